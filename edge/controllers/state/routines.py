"""For `routine = "learned"`: forecasts how each stay will end, and learns from how it did."""

from math import inf

from edge.controllers.plan import PastStay
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.stays import Stay, StayForecast
from edge.learners.habits import Arrival, Habits, Spread
from edge.site.model import Site
from edge.timeline import HOUR, MINUTE

# With no departure stated, a plan reaches until this share of such cars has left, or this far.
_PLANNED_SHARE, _FARTHEST = 0.8, 30 * HOUR
_LEAST_KWH = 0.5
# A peak is raised ahead of need only for the energy that all but this share of such cars take.
_SURE_SHARE = 0.15
# The share of a stay's spare time that a plan dares to use when the departure is a forecast.
_TRUSTED = 0.9
_UPDATE_SECONDS, _UPDATE_KWH = 5 * MINUTE, 0.25


class LearnedRoutines:
    def __init__(self, site: Site) -> None:
        self.habits = Habits(site)
        self.is_used = site.learns_routines
        # No other strategy weighs the risk of a forecast.
        self._is_planned = site.strategy.name == "planner" and not site.fleet.name
        self._shares_a_peak = site.cars_share_a_peak
        # By charger: its last arrival, and what the habits predicted for it.
        self._spreads: dict[str, tuple[Arrival, Spread | None]] = {}
        self._facts: dict[str, object] = {}

    def update(self, loadpoint: Loadpoint, utc: float) -> bool:
        """True if a forecast has come or gone."""
        stay, name, had_forecast = (
            loadpoint.stay,
            loadpoint.charger.id,
            loadpoint.forecast is not None,
        )
        if not (stay and loadpoint.has_learned_routine and self._is_planned) or stay.awaits_routine:
            loadpoint.forecast = None
            return had_forecast
        progress = utc // _UPDATE_SECONDS, stay.delivered_kwh // _UPDATE_KWH
        facts = loadpoint.revision, stay.vehicle, stay.soc, loadpoint.remaining_kwh() == 0, progress
        if facts != self._facts.get(name):
            self._facts[name] = facts
            is_free = stay.request.mode == "smart" and not stay.request.product
            spread = self._spread(stay) if is_free else None
            loadpoint.forecast = spread and self._forecast(loadpoint, stay, spread, utc)
        return had_forecast != (loadpoint.forecast is not None)

    def finish(self, stay: Stay, is_full: bool) -> None:
        if self.is_used and not stay.awaits_routine:
            self.habits.learn_one(arrival_of(stay), stay.last_seen, stay.delivered_kwh, is_full)

    def forget(self) -> None:
        self.habits.forget()
        self._spreads.clear()
        self._facts.clear()

    def _spread(self, stay: Stay) -> Spread | None:
        arrival = arrival_of(stay)
        predicted_for, spread = self._spreads.get(stay.charger, (None, None))
        if predicted_for != arrival:
            spread = self.habits.predict_one(arrival)
            self._spreads[stay.charger] = arrival, spread
        return spread

    def _forecast(
        self, loadpoint: Loadpoint, stay: Stay, before: Spread, utc: float
    ) -> StayForecast | None:
        requested_kwh, stated = loadpoint.remaining_kwh(), stay.request.departure
        if requested_kwh == 0 and not (stay.request.energy_kwh and self.habits.are_amounts_rough()):
            return None
        if stay.request.target_soc is not None and requested_kwh:
            # The car itself says what it needs.
            before = before._replace(kwh=before.kwh * 0 + stay.delivered_kwh + requested_kwh)
        spread = before.given(utc, stay.delivered_kwh)
        is_promised = stated is not None and requested_kwh != 0
        owed_kwh = loadpoint.planned_kwh() if is_promised else requested_kwh
        kwh = owed_kwh or max(spread.mean_kwh, _LEAST_KWH)
        if self._shares_a_peak:
            # A raised peak is paid for all month, and most cars take far less than was stated.
            kwh = min(max(spread.energy(_SURE_SHARE), _LEAST_KWH), kwh)
        if stated is not None and is_promised:
            # The time for the rest is kept free, in case this car does take it.
            deadline = stated - max((owed_kwh or 0) - kwh, 0) / loadpoint.max_kw * HOUR
        else:
            deadline = min(spread.departure(_PLANNED_SHARE), utc + _FARTHEST)
        deadline = max(deadline, utc + kwh / loadpoint.max_kw * HOUR)
        return StayForecast(spread, kwh, deadline, is_promised)


def due(arrival: Arrival, stay: PastStay) -> float:
    """By when a stay with a learned routine had to be served, for learning the month's peak."""
    kwh, max_kw, departure = stay.kwh, stay.max_kw, stay.departure
    soonest = arrival.time + kwh / max_kw * HOUR
    unused_kwh = max((arrival.stated_kwh or 0) - kwh, 0)
    promised = (arrival.stated_departure or inf) - unused_kwh / max_kw * HOUR
    return min(max(min(soonest + _TRUSTED * (departure - soonest), promised), soonest), departure)


def arrival_of(stay: Stay) -> Arrival:
    request = stay.request
    # A card that the site file does not list still tells one driver from another.
    vehicle = stay.vehicle or stay.tag
    return Arrival(stay.arrival, stay.charger, vehicle, request.departure, request.energy_kwh)
