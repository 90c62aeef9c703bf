"""A site and its data files, laid on the steps of a backtest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from math import ceil
from pathlib import Path

import numpy as np

from edge.backtest.markets import read_export_prices, read_prices
from edge.backtest.routines import has_routine
from edge.common.series import bridged
from edge.controllers.accounting.baseline import (
    BillInputs,
    Operation,
    by_itself,
    on_arrival_kw,
    operation_of,
)
from edge.controllers.plan import PastStay
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import Samples
from edge.files.stays.reading import RecordedStay
from edge.site.model import Site
from edge.tariffs.bill import Bill
from edge.tariffs.rates import Rates
from edge.timeline import DAY, Floats, Steps, midnight, stamp

MAX_STEPS = 1_100_000


@dataclass(frozen=True)
class Scenario:
    site: Site
    steps: Steps
    stays: list[RecordedStay]
    prices: Samples | None = None
    load: Samples | None = None
    pv: Samples | None = None
    emissions: Samples | None = None
    # Stays that ended before the window, for the learners.
    earlier_stays: tuple[RecordedStay, ...] = ()
    has_tails: bool = False
    export_market: Samples | None = None
    # Of the site file.
    name: str = ""
    # What had to be assumed where the files say nothing.
    notes: tuple[str, ...] = ()

    @cached_property
    def rates(self) -> Rates:
        return Rates(self.site)

    @cached_property
    def market_per_kwh(self) -> Floats:
        return self._for_billing(self.prices)

    @cached_property
    def base_kw(self) -> Floats:
        """What the site imports with no car and the battery idle."""
        return self._for_billing(self.load) - self.solar_kw

    @cached_property
    def bill_inputs(self) -> BillInputs:
        prices = self.market_per_kwh, self._for_billing(self.export_market)
        bill_inputs = BillInputs(self.rates, self.steps, self.base_kw, *prices)
        if self.load is None or self.load.counterflow_kw is None:
            return bill_inputs
        both_kw = replace(self.load, values=self.load.counterflow_kw).over(self.steps)
        return bill_inputs._replace(counterflow_kw=np.nan_to_num(both_kw))

    @property
    def has_nothing_to_control(self) -> bool:
        return not (self.stays or self.site.batteries or self.site.curtailable)

    def span(self, stay: RecordedStay) -> slice:
        """The steps that lie wholly within a stay."""
        first = ceil((stay.arrival - self.steps.start) / self.steps.seconds)
        return slice(first, max(first, self.steps.index(stay.departure)))

    def bill(self, operation: Operation) -> Bill:
        return self.bill_inputs.bill(operation)

    def operation(self, others_kw: Floats, batteries_kw: dict[str, Floats]) -> Operation:
        return operation_of(self.site, self.steps, others_kw, batteries_kw)

    @cached_property
    def by_itself(self) -> Operation:
        socs = {battery.id: battery.initial_soc for battery in self.site.batteries}
        return by_itself(self.site, self.bill_inputs, self.cars_by_themselves_kw, socs)

    @cached_property
    def cars_by_themselves_kw(self) -> Floats:
        return on_arrival_kw(self.site, self.steps, self.base_kw, self._stays())

    @property
    def bill_without_batteries(self) -> float:
        """With the chargers by themselves."""
        return self.bill(self.operation(self.cars_by_themselves_kw, {})).total

    def emissions_kg(self, controlled_kw: Floats) -> float | None:
        if self.emissions is None:
            return None
        imported_kwh = (self.base_kw + controlled_kw).clip(0) * self.steps.hours
        return float(self._for_billing(self.emissions) @ imported_kwh)

    @cached_property
    def on_arrival(self) -> Operation:
        """Every car at full power from its arrival, whatever the limits, and the batteries idle."""
        cars_kw = on_arrival_kw(self.site, self.steps, self.base_kw, self._stays(), limited=False)
        return self.operation(cars_kw, {})

    def gaps(self) -> list[str]:
        """A note on each file that leaves steps of the window without a value."""
        notes = (
            f"{samples.path} has no value for {missing} of {self.steps.count} steps; "
            "the bill interpolates them"
            for samples in (self.prices, self.export_market, self.load, self.pv)
            if samples and (missing := int(np.isnan(samples.over(self.steps)).sum()))
        )
        return list(dict.fromkeys(notes))

    def _stays(self) -> Iterator[PastStay]:
        max_kw = {charger.id: charger.max_kw for charger in self.site.chargers}
        for stay in self.stays:
            span, steps, name = self.span(stay), self.steps, stay.charger
            arrival, departure = (steps.start + n * steps.seconds for n in (span.start, span.stop))
            yield PastStay(arrival, departure, stay.energy_kwh, max_kw[name], name)

    @property
    def solar_kw(self) -> Floats:
        return self._for_billing(self.pv)

    def _for_billing(self, samples: Samples | None) -> Floats:
        if samples is None:
            return np.zeros(self.steps.count)
        return bridged(samples.over(self.steps))


def read_scenario(
    site: Site,
    *,
    prices: Path | None = None,
    export_prices: Path | None = None,
    load: Path | None = None,
    pv: Path | None = None,
    sessions: Path | None = None,
    emissions: Path | None = None,
    first: date | None = None,
    end: date | None = None,
    reader: Reader | None = None,
) -> Scenario:
    zone, reader = site.zone, reader or Reader()
    if not (sessions or load or pv or site.batteries or any(map(has_routine, site.chargers))):
        raise InputError(
            "there is nothing to run: give --sessions, --load or --pv, or a charger a routine"
        )
    chargers = [charger.id for charger in site.chargers]
    stays = reader.stays("sessions", sessions, chargers, zone) if sessions else []
    if clash := {stay.id for stay in stays} & {battery.id for battery in site.batteries}:
        raise InputError(f'{sessions}: the id "{clash.pop()}" is also a battery\'s')
    series = {
        "prices": read_prices(site, prices, reader),
        "export_market": read_export_prices(site, export_prices, reader),
        "load": reader.samples("load", load, "load", zone, "gross" if pv else "net")
        if load
        else None,
        "pv": reader.samples("pv", pv, "pv", zone) if pv else None,
        "emissions": reader.samples("emissions", emissions, "emissions", zone)
        if emissions
        else None,
    }
    steps = _window(site, [s for s in series.values() if s], stays, first, end)
    inside = [s for s in stays if steps.start <= s.arrival and s.departure <= steps.end]
    earlier = tuple(stay for stay in stays if stay.departure <= steps.start)
    return Scenario(
        site, steps, inside, earlier_stays=earlier, has_tails=False, name="", notes=(), **series
    )


def _window(
    site: Site,
    series: list[Samples],
    stays: list[RecordedStay],
    first: date | None,
    end: date | None,
) -> Steps:
    """A missing date is that of the data: what all series cover, or else all the stays."""
    spans = [(float(samples.starts[0]), samples.end) for samples in series]
    if stays and not spans:
        spans = [(stays[0].arrival, max(stay.departure for stay in stays))]
    if not spans and not (first and end):
        raise InputError("give --from and --to, or a file that has dates")
    start = midnight(first, site.zone) if first else max(start for start, _ in spans)
    stop = midnight(end, site.zone) if end else min(stop for _, stop in spans)
    if stop <= start:
        raise InputError(
            f"the backtest would start on {stamp(start, site.zone):%F} and end on "
            f"{stamp(stop, site.zone):%F}; check --from, --to and the files' dates"
        )
    for samples in series:
        inside = samples.starts[
            (samples.starts > start - samples.seconds) & (samples.starts < stop)
        ]
        if not len(inside) or inside[0] > start + DAY or inside[-1] + samples.seconds < stop - DAY:
            raise InputError(
                f"{samples.path}: does not cover {stamp(start, site.zone):%F} to "
                f"{stamp(stop, site.zone):%F}; it runs from "
                f"{stamp(samples.starts[0], site.zone):%F} to {stamp(samples.end, site.zone):%F}"
            )
    steps = Steps.covering(start, stop, site.step_seconds)
    if steps.count > MAX_STEPS:
        raise InputError(f"a backtest may have {MAX_STEPS:,} steps; narrow --from and --to")
    return steps
