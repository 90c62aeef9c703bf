"""What every forecaster offers, and what it may know besides its own signal."""

from typing import Any, NamedTuple, Protocol

from edge.common.series import Series
from edge.timeline import DAY, MINUTE, Floats, Steps


class Forecast(NamedTuple):
    """The expected value in each step, and a band that should hold eight values in ten."""

    mean: Floats
    low: Floats
    high: Floats

    def shifted(self, by: Floats) -> "Forecast":
        return Forecast(self.mean + by, self.low + by, self.high + by)


class Surroundings:
    """Each series is NaN wherever nothing is known. Weather may reach days ahead."""

    def __init__(self) -> None:
        self.temp_c = Series(5 * MINUTE, 16 * DAY)
        self.ghi_w_m2 = Series(5 * MINUTE, 16 * DAY)
        self.cars_connected = Series(5 * MINUTE, 8 * DAY)


class Forecaster(Protocol):
    """Made from the site, the length in seconds of its intervals, and the Surroundings."""

    seconds: int
    model_name: str

    def learn(self, start: int, value: float) -> None:
        """The mean of one interval. Intervals come in order, with gaps of any length."""

    def predict(self, steps: Steps) -> Forecast:
        """For up to 8 days of its own intervals, from any time after the last one learned."""

    def state(self) -> dict[str, Any]:
        """A copy of all that it has learned, as plain values and arrays of floats."""

    def restore(self, state: dict[str, Any]) -> None:
        """Raises ValueError or KeyError if the state does not fit."""
