"""Learns when drivers leave and how much their cars take, from stays that began alike.

Each earlier stay is one thing that might happen again. It weighs more the nearer its hour, kind of
day and statement are to this arrival's, and more still if it is the same charger's or vehicle's.
"""

from datetime import timedelta
from math import isnan, nan
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from edge.site.model import Site
from edge.timeline import DAY, HOUR, MINUTE, Floats, stamp

LEAST_STAYS = 8
_FORMAT = 1
_MOST_STAYS, _STAYS_PER_CHARGER = 2000, 40
_SHORTEST_SECONDS, _LONGEST_SECONDS = 5 * MINUTE, 366 * DAY
_HALF_LIFE = 60 * DAY
# A stay counts a quarter as much if it began this much earlier or later in the day, or if what
# was stated differs by this much on a log scale.
_CLOCK_WIDTH, _STATEMENT_WIDTH = 2 * HOUR, 0.4
_OTHER_KIND_OF_DAY, _OTHER_STATEMENT = 0.25, 0.2
# A stay this long ends by the clock, and a brief one after its usual length.
_BY_THE_CLOCK_SECONDS = 10 * HOUR
# That this stay is like none before counts for as much as this many that are alike.
_DOUBT_STAYS = 0.25
_LEAST_DOUBT = 0.002
_ANY_TIME = np.array([0.25, 1, 2, 4, 8]) * HOUR
_WELL_SHORT = 0.8
_OUTCOMES = 200
_REFIT_STAYS = 20
_LEAST_POOLING, _MOST_POOLING = 1.0, 200.0

_FIELDS = (
    *("arrival", "time_of_day", "is_rest_day", "is_eve_of_rest", "charger", "vehicle"),
    *("stated_seconds", "stated_kwh", "seconds", "kwh"),
)
_ROW = np.dtype([(name, float) for name in _FIELDS])
Stays = NDArray[np.void]


class Arrival(NamedTuple):
    """What is known of a stay before it ends."""

    time: float
    charger: str
    vehicle: str | None = None
    stated_departure: float | None = None
    stated_kwh: float | None = None


class Spread(NamedTuple):
    """The ways in which a stay may end: when, with how much taken, and how likely each is."""

    departures: Floats
    kwh: Floats
    chances: Floats
    # The chance that it ends in none of these ways.
    doubt: float = 0.0

    def given(self, utc: float, delivered_kwh: float) -> "Spread":
        """For a car that is still there and not yet full. `kwh` is then what it still takes."""
        is_open = (self.departures > utc) & (self.kwh > delivered_kwh)
        usual_kwh = np.full(len(_ANY_TIME), self.kwh @ self.chances / self.chances.sum())
        doubts = np.full(len(_ANY_TIME), max(self.doubt, _LEAST_DOUBT) / len(_ANY_TIME))
        chances = np.concatenate([self.chances[is_open], doubts])
        return Spread(
            np.concatenate([self.departures[is_open], utc + _ANY_TIME]),
            np.concatenate([self.kwh[is_open] - delivered_kwh, usual_kwh]),
            chances / chances.sum(),
        )

    @property
    def mean_kwh(self) -> float:
        return float(self.kwh @ self.chances / self.chances.sum())

    def departure(self, share: float) -> float:
        """By when this share of such cars has left."""
        return self._quantile(self.departures, share)

    def energy(self, share: float) -> float:
        """With how many kWh this share of such cars is full."""
        return self._quantile(self.kwh, share)

    def _quantile(self, values: Floats, share: float) -> float:
        order = values.argsort()
        below = self.chances[order].cumsum()
        return float(values[order[below.searchsorted(share * below[-1])]])


class Habits:
    def __init__(self, site: Site) -> None:
        self._site, self._zone = site, site.zone
        self._most = max(_MOST_STAYS, _STAYS_PER_CHARGER * len(site.chargers))
        self.forget()

    def forget(self) -> None:
        self.stays: Stays = np.zeros(0, _ROW)
        self._pooling: dict[str, float] = {}
        self._since_fit = 0

    def learn_one(
        self, arrival: Arrival, departure: float, kwh: float, is_full: bool = True
    ) -> None:
        """Of a car that left before it was full, `kwh` is only the least that it wanted."""
        if departure - arrival.time < _SHORTEST_SECONDS:
            return
        if not is_full and (spread := self.predict_one(arrival)):
            # Or each stay that was cut short would suggest that less is needed.
            kwh += spread.given(arrival.time, kwh).mean_kwh
        row = self._described(arrival)
        row["seconds"], row["kwh"] = departure - arrival.time, kwh
        self.stays = np.concatenate([self.stays[1 - self._most :], row])
        self._since_fit += 1
        if self._since_fit >= min(_REFIT_STAYS, len(self.stays) // 10):
            self._pooling, self._since_fit = {}, 0

    def predict_one(self, arrival: Arrival) -> Spread | None:
        """None while too few stays are like this one."""
        this, stays = self._described(arrival)[0], self.stays
        if arrival.stated_departure is not None:
            # What drivers do unasked says nothing of a time that this one has chosen.
            stays = stays[~np.isnan(stays["stated_seconds"])]
        if len(stays) < LEAST_STAYS:
            return None
        likeness = _likeness(stays, this)
        doubt = _DOUBT_STAYS / (_DOUBT_STAYS + float(likeness.sum()))
        chances = likeness / likeness.sum()
        for owner in ("charger", "vehicle"):
            if this[owner]:
                own = likeness * (stays[owner] == this[owner])
                chances = own + self._pooled_stays(owner) * chances
                chances /= chances.sum()
        drawn, counts = _evenly_drawn(chances)
        seconds = np.minimum(_lengths(stays[drawn], this), _LONGEST_SECONDS)
        departures = self._on_the_clock(arrival.time, seconds)
        kwh, chances = _energies(stays[drawn], this), counts * (1 - doubt) / _OUTCOMES
        if arrival.stated_departure is None:
            return Spread(departures, kwh, chances, doubt)
        # With nothing better to go on, the driver is right.
        departures = np.append(departures, arrival.stated_departure)
        kwh = np.append(kwh, arrival.stated_kwh or kwh.max())
        return Spread(departures, kwh, np.append(chances, doubt))

    def are_amounts_rough(self) -> bool:
        """Whether most cars are full well short of the kWh that their drivers state. Those are
        then estimates, which may also be too low, and not limits."""
        stays = self.stays[self.stays["stated_kwh"] > 0]
        short = (stays["kwh"] < _WELL_SHORT * stays["stated_kwh"]).sum()
        return len(stays) >= LEAST_STAYS and bool(short > len(stays) / 2)

    def state(self) -> dict[str, Any]:
        return {"format": _FORMAT} | {name: self.stays[name].copy() for name in _FIELDS}

    def restore(self, state: dict[str, Any]) -> None:
        if state["format"] != _FORMAT:
            raise ValueError("the habits were saved by a newer release")
        stays = np.zeros(len(state["arrival"]), _ROW)
        for name in _FIELDS:
            stays[name] = state[name]
        self.forget()
        self.stays = stays

    def _described(self, arrival: Arrival) -> Stays:
        local, row = stamp(arrival.time, self._zone), np.zeros(1, _ROW)
        row["arrival"] = arrival.time
        row["time_of_day"] = local.hour * HOUR + local.minute * MINUTE + local.second
        row["is_rest_day"] = self._site.is_rest_day(local.date())
        row["is_eve_of_rest"] = self._site.is_rest_day(local.date() + timedelta(1))
        row["charger"], row["vehicle"] = _number(arrival.charger), _number(arrival.vehicle)
        stated = arrival.stated_departure
        row["stated_seconds"] = max(stated - arrival.time, _SHORTEST_SECONDS) if stated else nan
        row["stated_kwh"] = arrival.stated_kwh or nan
        return row

    def _on_the_clock(self, arrival: float, seconds: Floats) -> Floats:
        """Drivers keep to the wall clock when it changes."""

        def offset(utc: float) -> float:
            return (stamp(utc, self._zone).utcoffset() or timedelta()).total_seconds()

        departures, before = arrival + seconds, offset(arrival)
        if offset(float(departures.max())) == before:
            return departures
        shifted: Floats = departures + [before - offset(utc) for utc in departures.tolist()]
        return shifted

    def _pooled_stays(self, owner: str) -> float:
        """How many of its own stays an owner needs before they count as much as all the others'.

        Few where each has a bay, and many where drivers take whichever is free. It is the variance
        within owners over that between them (empirical Bayes).
        """
        if owner not in self._pooling:
            named = self.stays[self.stays[owner] != 0]
            owners = np.unique(named[owner], return_inverse=True)[1]
            traits = np.log(named["seconds"]), np.log1p(named["kwh"])
            self._pooling[owner] = min(_variance_ratio(trait, owners) for trait in traits)
        return self._pooling[owner]


def _number(name: str | None) -> float:
    return 1.0 + crc32(name.encode()) if name else 0.0


def _clock_gap(stays: Stays, this: np.void) -> Floats:
    seconds: Floats = (stays["time_of_day"] - this["time_of_day"] + DAY / 2) % DAY - DAY / 2
    return seconds


def _likeness(stays: Stays, this: np.void) -> Floats:
    def nearness(widths: Floats) -> Floats:
        return 1 / (1 + widths**2) ** 2

    # One stay that a wrong clock dated far ahead must not make all the others old.
    arrivals = stays["arrival"]
    newest = arrivals.max(where=arrivals < this["arrival"] + _HALF_LIFE, initial=arrivals.min())
    age = abs(newest - arrivals)
    likeness: Floats = nearness(_clock_gap(stays, this) / _CLOCK_WIDTH) * 0.5 ** (age / _HALF_LIFE)
    for day in ("is_rest_day", "is_eve_of_rest"):
        likeness *= np.where(stays[day] == this[day], 1, _OTHER_KIND_OF_DAY)
    for stated in ("stated_seconds", "stated_kwh"):
        is_silent = np.isnan(stays[stated])
        if isnan(this[stated]):
            likeness *= np.where(is_silent, 1, _OTHER_STATEMENT)
        else:
            near = nearness(np.log(stays[stated] / this[stated]) / _STATEMENT_WIDTH)
            likeness *= np.where(is_silent, _OTHER_STATEMENT**2, near)
    return np.maximum(likeness, 1e-12)


def _lengths(stays: Stays, this: np.void) -> Floats:
    """How long each stay would have been, had it begun as this one did."""
    seconds: Floats = stays["seconds"]
    if not isnan(this["stated_seconds"]):
        stated: Floats = stays["stated_seconds"]
        return seconds / stated * float(this["stated_seconds"])
    by_the_clock = np.minimum(seconds / _BY_THE_CLOCK_SECONDS, 1)
    shifted: Floats = seconds + by_the_clock * _clock_gap(stays, this)
    return np.maximum(shifted, seconds / 4)


def _energies(stays: Stays, this: np.void) -> Floats:
    kwh: Floats = stays["kwh"]
    if isnan(this["stated_kwh"]):
        return kwh
    shares: Floats = np.nan_to_num(kwh / stays["stated_kwh"], nan=1)
    return float(this["stated_kwh"]) * shares


def _evenly_drawn(chances: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A few outcomes that stand for all, and how many shares each has (systematic resampling)."""
    marks = (np.arange(_OUTCOMES) + 0.5) / _OUTCOMES
    return np.unique(chances.cumsum().searchsorted(marks), return_counts=True)


def _variance_ratio(values: Floats, groups: NDArray[np.intp]) -> float:
    counts = np.bincount(groups)
    if len(counts) < 2 or len(values) <= len(counts):
        return _LEAST_POOLING
    means = np.bincount(groups, values) / counts
    within = float(((values - means[groups]) ** 2).sum()) / (len(values) - len(counts))
    apart = float(counts @ (means - values.mean()) ** 2) / (len(counts) - 1)
    between = (apart - within) * len(counts) / len(values)
    return (
        min(max(within / between, _LEAST_POOLING), _MOST_POOLING) if between > 0 else _MOST_POOLING
    )
