"""Generated tails for a backtest's cars: over its last kWh, a car's power falls in a line."""

from random import Random
from typing import NamedTuple

from edge.files.stays.reading import RecordedStay

_MINUTE_HOURS = 1 / 60
_LEAST_TAIL_KWH = 0.1
# Drawn from these ranges: a tail's energy in hours at full power, and its last share of that.
_TAIL_HOURS, _LAST_SHARE = (0.3, 0.7), (0.1, 0.25)


class GeneratedTail(NamedTuple):
    kwh: float
    last_share: float
    max_kw: float

    def taken_kwh(self, needed_kwh: float, offered_kw: float, hours: float) -> float:
        if needed_kwh - offered_kw * hours >= self.kwh:
            return offered_kw * hours
        left_kwh = needed_kwh
        for _ in range(round(hours / _MINUTE_HOURS)):
            share = self.last_share + (1 - self.last_share) * left_kwh / self.kwh
            left_kwh -= min(offered_kw, share * self.max_kw, left_kwh * 60) * _MINUTE_HOURS
        return needed_kwh - left_kwh


def tail_of(stay: RecordedStay, max_kw: float, hours: float) -> GeneratedTail | None:
    """The same for the same id; shortened until the car could be filled if it were alone."""
    random = Random(stay.id)
    tail = GeneratedTail(
        random.uniform(*_TAIL_HOURS) * max_kw, random.uniform(*_LAST_SHARE), max_kw
    )
    while tail.kwh > _LEAST_TAIL_KWH:
        if tail.taken_kwh(stay.energy_kwh, max_kw, hours) >= stay.energy_kwh - 1e-6:
            return tail
        tail = tail._replace(kwh=tail.kwh / 2)
    return None
