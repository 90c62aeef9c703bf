"""The price models of Dávila Rojas and Trujillo Rodríguez: a day's trend plus its seasonality.

Arrays have time on their last axis, so one call can model many reference days.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from edge.common.series import Series, bridged
from edge.timeline import DAY, Floats, Steps, stamp

FOLDS = 4
FITTING_DAYS = 28
_VARIANCE_WINDOW = 15
_TUESDAY, _WEDNESDAY = 1, 2


def equal_weights(prices: Floats) -> Floats:
    return np.ones_like(prices)


def inverse_variances(prices: Floats) -> Floats:
    """Equation 9, floored so that a flat stretch does not take all the weight."""
    mean = moving_average(prices, _VARIANCE_WINDOW)
    variance = moving_average(prices**2, _VARIANCE_WINDOW) - mean**2
    floor = 0.01 * np.median(variance, axis=-1, keepdims=True)
    weights: Floats = 1 / np.maximum(variance, np.maximum(floor, 1e-12))
    return weights


def trend(prices: Floats, weights: Floats) -> Floats:
    """The weighted least-squares line, over the reference day and the day after it."""
    count = prices.shape[-1]
    k = np.arange(2 * count)
    weights = weights / weights.sum(axis=-1, keepdims=True)

    def mean(values: Floats) -> Floats:
        total: Floats = (weights * values).sum(axis=-1, keepdims=True)
        return total

    centred = k - mean(k[:count].astype(float))
    slope = mean(centred[..., :count] * prices) / mean(centred[..., :count] ** 2)
    return mean(prices) + slope * centred


def moving_average(values: Floats, window: float) -> Floats:
    """Equation 11, with the window centred."""
    k, count = np.arange(values.shape[-1]), values.shape[-1]
    first, end = np.maximum(k - int(window) // 2, 0), np.minimum(k + int(window) // 2 + 1, count)
    sums = np.cumulative_sum(values, axis=-1, include_initial=True)
    means: Floats = (sums[..., end] - sums[..., first]) / (end - first)
    return means


def exponential_smoothing(values: Floats, discount: float) -> Floats:
    """Equation 15; `discount` is the paper's λ."""
    smooth = discount * values
    smooth[..., 0] = values[..., 0]
    # The recursion as a scan that doubles its reach, which takes nine passes rather than 288.
    reach = 1
    while reach < values.shape[-1]:
        smooth[..., reach:] += (1 - discount) ** reach * smooth[..., :-reach]
        reach *= 2
    return smooth


@dataclass(frozen=True)
class PriceModel:
    weights: Callable[[Floats], Floats] | None
    smoother: Callable[[Floats, float], Floats]
    # The first serves until there are enough days to fit on.
    candidates: tuple[float, ...]

    def next_days(self, reference: Floats, parameters: Sequence[float]) -> list[Floats]:
        """The day after the reference day, for each setting of the smoother."""
        if self.weights is None:
            return [reference for _ in parameters]
        count = reference.shape[-1]
        line = trend(reference, self.weights(reference))
        detrended = reference - line[..., :count]
        return [line[..., count:] + self.smoother(detrended, p) for p in parameters]


_WINDOWS = (25, 7, 13, 49, 97)
_DISCOUNTS = (0.1, 0.02, 0.05, 0.2, 0.5)
MODELS = {
    "wls-sma": PriceModel(inverse_variances, moving_average, _WINDOWS),
    "wls-es": PriceModel(inverse_variances, exponential_smoothing, _DISCOUNTS),
    "ols-sma": PriceModel(equal_weights, moving_average, _WINDOWS),
    "ols-es": PriceModel(equal_weights, exponential_smoothing, _DISCOUNTS),
    "seasonal-naive": PriceModel(None, moving_average, (1,)),
}


def mase(actual: Floats, forecast: Floats, naive: Floats) -> Floats:
    """Equation 16: absolute error as a multiple of the seasonal naive forecast's."""
    scale = np.maximum(abs(actual - naive).sum(axis=-1), 1e-12)
    ratio: Floats = abs(actual - forecast).sum(axis=-1) / scale
    return ratio


def cross_validate(model: PriceModel, references: Floats, actuals: Floats, naives: Floats) -> float:
    """The parameter that the four folds choose most often."""
    errors = mase(actuals, np.array(model.next_days(references, model.candidates)), naives)
    folds = np.array_split(np.arange(len(actuals)), FOLDS)
    chosen = [int(np.delete(errors, fold, axis=1).mean(axis=1).argmin()) for fold in folds]
    return model.candidates[int(np.bincount(chosen).argmax())]


def forecast_day(
    name: str, prices: Series, start: int, seconds: int, zone: tzinfo
) -> Floats | None:
    """The 24 hours from `start`, by the prices before it; None without a reference day."""
    days_back = FITTING_DAYS + 7
    per_day = DAY // seconds
    past = prices.over(Steps(start - days_back * DAY, seconds, days_back * per_day))
    usable = np.isnan(past).reshape(days_back, per_day).mean(axis=1) < 0.5
    days = bridged(past).reshape(days_back, per_day)

    def reference_for(day: int) -> int:
        """Equation 2, falling back on the day before."""
        weekday = stamp(start - (days_back - day) * DAY, zone).weekday()
        return day - 7 if weekday in (_TUESDAY, _WEDNESDAY) and usable[day - 7] else day - 1

    if not usable[reference_for(days_back)]:
        return None
    model = MODELS[name]
    parameter = model.candidates[0]
    scored = [day for day in range(7, days_back) if usable[day] and usable[day - 1]]
    if len(scored) >= FOLDS:
        references, naives = days[[reference_for(d) for d in scored]], days[np.array(scored) - 1]
        parameter = cross_validate(model, references, days[scored], naives)
    return model.next_days(days[reference_for(days_back)], [parameter])[0]
