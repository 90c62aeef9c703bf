"""Generated prices, weather and household load: functions of time and a seed, for simulations."""

from datetime import tzinfo
from functools import lru_cache
from math import cos, exp, pi, radians, sin

import numpy as np
from astral import Observer
from astral.sun import elevation

from edge.timeline import DAY, HOUR, MINUTE, Floats, stamp

PRICE_SECONDS = 5 * MINUTE
_SLOTS = DAY // PRICE_SECONDS

# ComEd's five-minute price in spring 2026, in cents per kWh, at the normal scores of its
# lowest value, its 1, 5, 25, 50, 75, 95 and 99 % quantiles, and its highest.
_SCORES = (-4.0, -3.1, -2.326, -1.645, -0.674, 0, 0.674, 1.645, 2.326, 3.1, 4.0)
_CENTS = (-47, -10, -3.8, -1.1, 1.6, 2.4, 3.5, 8.6, 26.9, 100, 376)
_HOURS = (0, 3, 5, 7, 9, 12, 15, 17, 19, 21, 24)
_DAILY_SCORES = (-0.38, -0.52, -0.35, 0.08, -0.1, -0.08, -0.02, 0.4, 0.96, 0.3, -0.38)
# Each kind of noise: its standard deviation, and the hours in which it fades.
_PRICE_NOISES = ((0.38, 0.0), (0.7, 1.75), (0.47, 40.0))


def price_per_kwh(moment: float, zone: tzinfo, seed: int = 0) -> float:
    """Has the spread, daily shape and persistence of ComEd's price."""
    score = float(np.interp(_hour(moment, zone), _HOURS, _DAILY_SCORES))
    for kind, (size, hours) in enumerate(_PRICE_NOISES):
        score += size * _noise(moment, hours, seed, kind)
    return round(float(np.interp(score, _SCORES, _CENTS)), 1) / 100


def solar_kw(moment: float, latitude: float, longitude: float, peak_kw: float, seed: int) -> float:
    height = elevation(Observer(latitude, longitude), stamp(moment))
    cloud = 0.7 * _noise(moment, 20, seed, 3) + 0.7 * _noise(moment, 0.7, seed, 4)
    clearness = 0.15 + 0.85 / (1 + exp(2 * cloud - 1.5))
    return peak_kw * float(max(sin(radians(height)), 0) ** 1.15) * clearness


def cloud_share(moment: float, seed: int) -> float:
    """What broken cloud lets through: all for minutes, then a quarter, with edges of seconds."""
    hour, second = divmod(int(moment), HOUR)
    return float(_clouds_of_hour(hour, seed)[second])


def ghi_w_m2(moment: float, latitude: float, longitude: float, seed: int) -> float:
    """The sunlight behind `solar_kw`: panels give their peak at 1,000 W/m²."""
    return solar_kw(moment, latitude, longitude, 1000, seed)


def temp_c(moment: float, latitude: float, longitude: float, seed: int) -> float:
    """Warmest in mid-afternoon, a month after midsummer and near the equator."""
    solar_hour = moment % DAY / HOUR + longitude / 15
    season = cos(2 * pi * (moment / DAY - 200) / 365.25)
    climate = 28 - 0.4 * abs(latitude) + 0.25 * latitude * season
    return climate + 4 * cos(2 * pi * (solar_hour - 15) / 24) + 3 * _noise(moment, 40, seed, 6)


def load_kw(moment: float, zone: tzinfo, mean_kw: float, seed: int) -> float:
    """A home, with a small peak at breakfast and a large one in the evening."""
    angle = 2 * pi * _hour(moment, zone) / 24
    shape = 1 + 0.4 * cos(angle - 2 * pi * 17 / 24) + 0.35 * cos(2 * (angle - 2 * pi * 19.5 / 24))
    return mean_kw * shape * exp(0.3 * _noise(moment, 0.5, seed, 5) - 0.045)


def _hour(moment: float, zone: tzinfo) -> float:
    local = stamp(moment, zone)
    return local.hour + local.minute / 60


def _noise(moment: float, hours: float, seed: int, kind: int) -> float:
    day, slot = divmod(int(moment // PRICE_SECONDS), _SLOTS)
    return float(_noise_of_day(day, hours, seed, kind)[slot])


@lru_cache(maxsize=8)
def _clouds_of_hour(hour: int, seed: int) -> Floats:
    spells = 20 + np.random.default_rng([seed, abs(hour)]).exponential([240, 120], (HOUR // 40, 2))
    is_shaded = np.searchsorted(spells.cumsum(), np.arange(HOUR + 14)) % 2
    return 1 - 0.75 * np.convolve(is_shaded, np.ones(15) / 15, "valid")


@lru_cache(maxsize=64)
def _noise_of_day(day: int, hours: float, seed: int, kind: int) -> Floats:
    """Standard normal and autocorrelated. Each day has its own draws, so any day can be asked."""
    days = range(day - 1 - int(hours / 6), day + 1)
    draws = np.concatenate(
        [np.random.default_rng([seed, kind, abs(d)]).normal(size=_SLOTS) for d in days]
    )
    lags = np.arange(len(draws) - _SLOTS + 1) * PRICE_SECONDS / HOUR
    fading = np.exp(-lags / max(hours, 1e-6))
    return np.convolve(draws, fading / np.linalg.norm(fading), "valid")
