"""Meter files laid on the steps of a bill, with a note on everything that had to be assumed."""

from datetime import date
from pathlib import Path

import numpy as np

from edge.common.series import bridged
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import Samples
from edge.site.model import Site
from edge.tariffs.demand import INTERVAL_NAMES
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, MINUTE, Floats, Steps, midnight, stamp

_FINE_SECONDS, _QUARTER_HOUR = 5 * MINUTE, 15 * MINUTE


def metered_seconds(load: Samples) -> int:
    return _FINE_SECONDS if load.seconds < _QUARTER_HOUR else _QUARTER_HOUR


class Metered:
    """The load file sets the steps, whatever the site's own step is."""

    def __init__(
        self, site: Site, samples: Samples, first: date | None, end: date | None, reader: Reader
    ) -> None:
        self._site, self._reader = site, reader
        self.notes: list[str] = []
        self.steps = Steps.covering(*self._window(samples, first, end), metered_seconds(samples))
        fix = reader.hints("load").ask("gaps", "zero", otherwise="write 0 in them")
        self.load_kw = self._filled(samples, f"; if nothing flowed in them, {fix}")
        self.counterflow_kw = samples.counterflow_over(self.steps)
        if samples.row_seconds > HOUR:
            netted = "; import and export within one are netted" * (samples.counterflow_kw is None)
            self.notes.append(
                f"{samples.path} has a value every {samples.row_seconds / HOUR:.3g} hours, so "
                f"rates by time of day are averaged over each{netted}"
            )
        row_seconds = max(samples.seconds, samples.row_seconds)
        if site.tariff.demand and row_seconds > (seconds := site.tariff.demand_seconds):
            self.notes.append(
                f"{samples.path} has a value every {row_seconds / MINUTE:g} minutes, which "
                f"hides {INTERVAL_NAMES[seconds]} peaks: demand charges may be too low"
            )
        self._note_part_months()

    def power_kw(self, address: str, path: Path, quantity: str, side: str = "") -> Floats:
        samples = self._reader.samples(address, path, quantity, self._site.zone, side)
        if samples.row_seconds > HOUR:
            self.notes.append(
                f"{path} has a value every {samples.row_seconds / HOUR:.3g} hours, which is spread "
                "evenly over day and night and netted against the load"
            )
        return self._filled(samples)

    def per_kwh(self, prices: Samples | None) -> Floats:
        return np.zeros(self.steps.count) if prices is None else self._filled(prices)

    def _window(self, load: Samples, first: date | None, end: date | None) -> tuple[float, float]:
        if first and end and end <= first:
            raise InputError("--to is the day after the last, so it must be later than --from")
        zone, earliest = self._site.zone, float(load.starts[0])
        asked = (
            midnight(first, zone) if first else earliest,
            midnight(end, zone) if end else load.end,
        )
        start, stop = max(asked[0], earliest), min(asked[1], load.end)
        if stop <= start:
            raise InputError(f"{load.path}: {self._runs(load)}, outside --from and --to")
        if (start, stop) != asked:
            self.notes.append(f"{load.path} {self._runs(load)}; nothing outside that is billed")
        return start, stop

    def _filled(self, samples: Samples, fix: str = "") -> Floats:
        steps, values = self.steps, samples.over(self.steps)
        missing = np.isnan(values)
        if missing.all() or samples.starts[0] > steps.start + DAY or samples.end < steps.end - DAY:
            raise InputError(
                f"{samples.path}: has no values for some or all of {self._time(steps.start)} to "
                f"{self._time(steps.end)}; it {self._runs(samples)}; narrow --from and --to"
            )
        if missing.any():
            edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
            firsts, lengths = edges[::2], edges[1::2] - edges[::2]
            self.notes.append(
                f"{samples.path} has no value for {missing.sum() * steps.hours:,.2f} of "
                f"{(steps.end - steps.start) / HOUR:,.2f} hours; gaps are interpolated, and the "
                f"longest is {lengths.max() * steps.hours:,.2f} hours from "
                f"{self._time(steps.starts[firsts[lengths.argmax()]])}{fix}"
            )
        return bridged(values)

    def _note_part_months(self) -> None:
        for month in Rates(self._site).calendar.months(self.steps):
            if month.share < 1:
                self.notes.append(
                    f"{month.name} is a part month, {month.days:.3g} of "
                    f"{month.days / month.share:.0f} days: fixed charges are prorated, and "
                    "demand charges are in full on the peaks of those days"
                )

    def _runs(self, samples: Samples) -> str:
        return f"runs from {self._time(samples.starts[0])} to {self._time(samples.end)}"

    def _time(self, moment: float) -> str:
        return f"{stamp(moment, self._site.zone):%F %H:%M}"
