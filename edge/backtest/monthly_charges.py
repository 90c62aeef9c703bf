"""Tiers and demand charges in hindsight's programme.

Capacity steps and falling tiers are not convex. For those the programme takes one convex form of
each month's cost at a time, and the forms are tried in turn.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np

from edge.backtest.scenario import Scenario
from edge.controllers.optimisation.programme import Indices
from edge.controllers.optimisation.site_model import SiteModel
from edge.tariffs.blocks import Blocks, convex_prices
from edge.tariffs.demand import DemandWindow, demand_windows, ratchet_sources

# Which form to take, by the charge and the month's number. It is the first where none is given.
Choices = Mapping[tuple[Hashable, int], int]
# So that a solver's rounding cannot pass a step.
_INSIDE = 1e-5


class MonthlyCharges:
    def __init__(
        self, model: SiteModel, scenario: Scenario, choices: Choices, steep: float
    ) -> None:
        """`steep` is a price for each kW that nothing would be worth."""
        self._model, self._scenario, self._choices, self._steep = model, scenario, choices, steep
        self._counterflow_kw = np.zeros(scenario.steps.count) + scenario.bill_inputs.counterflow_kw
        # By charge: the most forms that any month has.
        self.forms: dict[Hashable, int] = defaultdict(int)

    def add_tiers(self, bought: Indices, sold: Indices) -> None:
        """Tiers for some hours only are given the share of each limit that the baseline has."""
        scenario, model = self._scenario, self._model
        rates, steps = scenario.rates, scenario.steps
        for number, rate in enumerate(rates.tiered):
            plain_kw = (scenario.base_kw + scenario.by_itself.controlled_kw).clip(0)
            for month in rates.calendar.months(steps):
                if not (hours := rate.hours.over(month.steps) * steps.hours).any():
                    continue
                share = rate.share_in_hours(month, plain_kw[month.span]) or 1.0
                blocks = tuple(
                    b._replace(
                        low=share * b.low, high=share * b.high, price=b.price * rates.with_tax
                    )
                    for b in rate.blocks_in(month)
                )
                name = ("tiers", number), month.whole.number
                counted = model.equations((name, "counted"), 1)
                model.add(counted, bought[month.span], hours)
                if rates.tariff.net_metering:
                    model.add(counted, sold[month.span], -hours)
                    credit = model.variables(
                        (name, "net export"), 1, -self._prices(name, blocks)[0]
                    )
                    model.add(counted, credit)
                model.add(counted, self._slices(name, blocks), -1)

    def add_demand(self, bought: Indices) -> None:
        """The billed kW ≥ the metered ones, the least billed, and the ratchet's share of each."""
        model, rates = self._model, self._scenario.rates
        windows = {(w.charge, w.month): w for w in demand_windows(rates, self._scenario.steps)}
        metered = {key: self._metered(window, bought) for key, window in windows.items()}
        for key, window in windows.items():
            if (terms := window.terms).has_plain_peak:
                continue
            billed = self._slices((("demand", window.charge), window.month), window.blocks)
            model.add(model.constraints((key, "least"), 1, low=terms.least_kw), billed)
            shares = {key: 1.0}
            if terms.ratchet:
                earlier = (k for k in ratchet_sources(rates.tariff, *key) if k in metered)
                shares |= dict.fromkeys(earlier, terms.ratchet.share)
            for source, share in shares.items():
                covers = model.constraints((key, "covers", source), 1, low=0)
                model.add(covers, billed)
                model.add(covers, metered[source], -share)

    def _metered(self, window: DemandWindow, bought: Indices) -> Indices:
        """The mean of the n highest days is the least of: a level + Σ each day's excess / n."""
        model, name = self._model, (window.charge, window.month)
        # The meter also counts the import that export hides from the programme's net power.
        hidden_kw = window.metered_kw(self._counterflow_kw)
        if window.terms.peaks == 1:
            per_kw = window.per_kw * window.terms.has_plain_peak
            return model.peak(name, window.intervals, per_kw, excused_kw=-hidden_kw)
        days = window.by_day(self._scenario.rates, self._scenario.steps)
        level, mean = (model.variables((name, part), 1) for part in ("level", "mean"))
        excess = model.variables((name, "excess"), len(days))
        under = model.constraints((name, "under"), len(window.intervals), low=hidden_kw)
        model.add(under, level)
        model.add(under, np.repeat(excess, [len(day.intervals) for day in days]))
        model.add(under[:, None], bought[window.intervals], -1 / window.intervals.shape[1])
        summed = model.equations((name, "mean"), 1)
        model.add(summed, level)
        model.add(summed, excess, 1 / min(window.terms.peaks, len(days)))
        model.add(summed, mean, -1)
        return mean

    def _slices(self, name: tuple[Hashable, int], blocks: Blocks) -> Indices:
        widths = [block.high - block.low for block in blocks]
        widths[0] -= min(_INSIDE, widths[0]) * any(block.lump for block in blocks[1:])
        prices = self._prices(name, blocks)
        return self._model.variables((name, "slices"), len(blocks), prices, high=widths)

    def _prices(self, name: tuple[Hashable, int], blocks: Blocks) -> tuple[float, ...]:
        forms = list(dict.fromkeys(convex_prices(blocks, self._steep)))
        self.forms[name[0]] = max(self.forms[name[0]], len(forms))
        return forms[min(self._choices.get(name, 0), len(forms) - 1)]
