"""Fits the price model to recent weeks: daily profiles, and a regression for each horizon.

Prices are heavy-tailed, so all of it works on scores: the inverse hyperbolic sine of the price's
distance from its median, which is linear for usual prices and logarithmic for spikes.
"""

from dataclasses import dataclass

import numpy as np

from edge.learners.price.ccms import exponential_smoothing, moving_average
from edge.timeline import DAY, HOUR, Floats, Mask

# The surprises against the profile are averaged over each of these times.
LEVEL_HOURS = np.array([0, 0.5, 3, 24])
_HORIZON_HOURS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 14, 22])
_FAST_DAYS, _SLOW_DAYS = 2.0, 10.0
_SMOOTHING_HOURS = 1.0
# The coefficients start from a plain guess, which counts for this many days of data.
_PRIOR_DAYS = 4.0
_BAND = (10, 90)
# The plain guess: each level's weight and the hours in which it fades; the profiles' weights.
_LEVEL_WEIGHTS, _LEVEL_FADE_HOURS = np.array([0.5, 0.3, 0.15, 0.1]), np.array([1, 3, 12, 48])
_PROFILE_WEIGHTS = (0.2, 0.3)
# The median and the spread that make scores of prices are those of this many days.
_SCALE_DAYS = 14
# A row of `by_slot`, and one of `by_lead`.
SLOW_PROFILE, _ERROR_SIZE = 0, -3


@dataclass(frozen=True)
class PriceFit:
    """Arrays run over two days from the fit's end (`by_slot`), or over steps ahead (`by_lead`)."""

    centre: float
    scale: float
    levels: Floats
    # The slow profile; two other profiles less it; the error's size and its two tails.
    by_slot: Floats
    # A weight for each level and for the two other profiles; the error's size and its band.
    by_lead: Floats


def level_rates(seconds: int) -> Floats:
    rates: Floats = 1 - np.exp(-seconds / HOUR / np.maximum(LEVEL_HOURS, 1e-9))
    return rates


def fit_prices(prices: Floats, is_rest_day: Floats, seconds: int) -> PriceFit:
    """`prices` is whole days with some value known; `is_rest_day` runs two days further."""
    per_day = DAY // seconds
    known = ~np.isnan(prices)
    recent = prices[known][-_SCALE_DAYS * per_day :]
    low, centre, high = _percentiles(recent, (25, 50, 75))
    scale = max(high - low, 0.5 * float(np.abs(recent - centre).mean()), 1e-9)
    scores = np.arcsinh((prices - centre) / scale)

    slow, fast, alike = _profiles(scores, is_rest_day, per_day)
    count = len(prices)
    surprises = np.where(known, scores - slow[:count], 0)
    levels = np.array([_level(surprises, known, rate) for rate in level_rates(seconds)])
    others = np.array([fast - slow, alike - slow])

    leads = np.unique(np.maximum((_HORIZON_HOURS * HOUR / seconds).round(), 1).astype(int))
    # The first day has no profile to be surprised by.
    usable = known & (np.arange(count) >= known.argmax() + per_day)
    by_lead, errors = [], np.zeros(count)
    for lead in leads:
        weights, lead_errors = _regress(levels, others, surprises, usable, lead, seconds)
        by_lead.append([*weights, *_spread(lead_errors[usable], lead * seconds / HOUR, per_day)])
        errors = lead_errors if lead * seconds <= 4 * HOUR else errors
    ahead = np.arange(per_day + 1)
    table = np.array([np.interp(ahead, leads, column) for column in np.transpose(by_lead)])
    size_at_4_hours = table[_ERROR_SIZE, min(4 * HOUR // seconds, per_day)]
    table[_ERROR_SIZE] /= size_at_4_hours
    daily = np.tile(_errors_by_slot(errors, usable, size_at_4_hours, per_day), 2)
    by_slot = np.vstack([slow[count:], others[:, count:], daily])
    return PriceFit(float(centre), float(scale), levels[:, -1], by_slot, table)


def _percentiles(values: Floats, percents: tuple[int, ...]) -> Floats:
    """As numpy's, in a fifth of the time."""
    places = np.multiply(percents, (len(values) - 1) / 100)
    return np.interp(places, np.arange(len(values)), np.sort(values))


def _profiles(scores: Floats, is_rest_day: Floats, per_day: int) -> tuple[Floats, Floats, Floats]:
    """For each slot, means of that time on earlier days: over a long memory, over a short one,
    and over days of the same kind."""
    known = (~np.isnan(scores)).astype(float)
    window = _SMOOTHING_HOURS * per_day / 24
    sums = moving_average(np.nan_to_num(scores), window).reshape(-1, per_day)
    counts = moving_average(known, window).reshape(-1, per_day)
    rest = is_rest_day.reshape(-1, per_day)
    days = len(sums)
    age = np.minimum(np.arange(days + 2), days)[:, None] - np.arange(days)

    def profile(memory_days: float, prior: Floats | float, weight: float, mask: Floats) -> Floats:
        fading = np.where(age > 0, np.exp((1 - np.maximum(age, 1)) / memory_days), 0)
        means: Floats = (fading @ (sums * mask) + weight * prior) / (
            fading @ (counts * mask) + weight
        )
        return means

    every = np.ones_like(sums)
    slow = profile(_SLOW_DAYS, 0.0, 0.1, every)
    fast = profile(_FAST_DAYS, slow, 0.01, every)
    resting, working = (profile(2 * _SLOW_DAYS, slow, 1, m) for m in (rest[:days], 1 - rest[:days]))
    return slow.ravel(), fast.ravel(), np.where(rest > 0, resting, working).ravel()


def _level(surprises: Floats, known: Floats, rate: float) -> Floats:
    """In a gap the newest surprise is held, and the averages fade."""
    if rate < 1:
        return exponential_smoothing(surprises, rate)
    return surprises[np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))]


def _regress(
    levels: Floats, others: Floats, surprises: Floats, usable: Mask, lead: int, seconds: int
) -> tuple[Floats, Floats]:
    """The weights for one horizon, and the error of each forecast by its target's slot."""
    count, hours = len(surprises), lead * seconds / HOUR
    inputs = np.vstack([levels[:, : count - lead], others[:, lead:count]]) * usable[lead:]
    targets = surprises[lead:] * usable[lead:]
    guess = np.append(_LEVEL_WEIGHTS * np.exp(-hours / _LEVEL_FADE_HOURS), _PROFILE_WEIGHTS)
    gram = inputs @ inputs.T
    # Errors a few slots apart are much the same, and more so the longer the horizon.
    penalty = _PRIOR_DAYS * DAY / seconds * 0.05 * min(0.1 + hours / 2, 1)
    weights = guess + np.linalg.solve(
        gram + penalty * np.eye(len(guess)), inputs @ targets - gram @ guess
    )
    return weights, np.append(np.zeros(lead), targets - weights @ inputs)


def _spread(errors: Floats, hours: float, per_day: int) -> tuple[float, float, float]:
    """The errors' mean size, and their band in units of it."""
    trust = len(errors) / (len(errors) + per_day)
    guess = 0.5 - 0.3 * np.exp(-hours / 2)
    size = max(trust * float(abs(errors).mean()) + (1 - trust) * guess, 0.01) if trust else guess
    band = _percentiles(errors[::3], _BAND) / size if trust else np.zeros(2)
    low, high = trust * band + (1 - trust) * np.array([-1.6, 1.6])
    return size, low, high


def _errors_by_slot(errors: Floats, usable: Mask, size: float, per_day: int) -> Floats:
    """By time of day: the errors' size, and the logarithms of the means of exp(±error), which
    turn an expected score into an expected price with its spikes and plunges."""
    counts = usable.reshape(-1, per_day).sum(axis=0).astype(float)

    def by_slot(values: Floats, guess: float) -> Floats:
        totals = (values * usable).reshape(-1, per_day).sum(axis=0)
        overall = (totals.sum() + guess * per_day) / (counts.sum() + per_day)
        around = moving_average(np.tile([totals, counts], 3), per_day / 8)[:, per_day : 2 * per_day]
        means: Floats = (around[0] + _PRIOR_DAYS * overall) / (around[1] + _PRIOR_DAYS)
        return means

    tails = [np.log(by_slot(np.exp(np.minimum(sign * errors, 5)), 1.2)) for sign in (1, -1)]
    return np.array([by_slot(abs(errors), size), *tails])
