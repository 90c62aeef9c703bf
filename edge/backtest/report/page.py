"""The report that compares strategies on one site."""

from collections.abc import Sequence
from html import escape

import numpy as np

from edge.backtest.outcome import Outcome, Run
from edge.backtest.report.charts import bar_chart, step_chart
from edge.backtest.report.comparison import Course, TypicalDay, course_by_itself, course_of
from edge.backtest.report.elements import (
    HOURS,
    NOTABLE_KWH,
    amount_bars,
    colour,
    document,
    figure,
    key,
    month_name,
    period,
    signed_money,
    table,
)
from edge.backtest.scenario import Scenario


def render_strategies(runs: Sequence[Run], notes: list[str]) -> str:
    scenario, outcomes = runs[0].scenario, [run.outcome for run in runs]
    baseline, courses = course_by_itself(scenario), [course_of(*run) for run in runs]
    currency, stays = escape(outcomes[0].currency), len(scenario.stays)
    savings = amount_bars([each.strategy for each in outcomes], [each.saving for each in outcomes])
    body = f"""{_verdict(scenario, outcomes[0], currency)}
<section><h2>Saving, in {currency}</h2>{savings}{_totals(outcomes, baseline)}
<p class="soft">By itself, the hardware charges cars on arrival within the site's limits, and any
battery holds the meter at zero, or is idle if that is cheaper. Bills include the battery's wear.
Hindsight knows the whole future, so no site can run it.</p></section>
{_months(baseline, courses, currency)}
<section><h2>A typical day</h2>{_typical_day(scenario, baseline, courses, currency)}</section>"""
    subtitle = period(scenario) + f" · {stays:,} charging stay{'s' * (stays != 1)}" * bool(stays)
    return document(f"What {scenario.site.general.name} would have saved", subtitle, body, notes)


def _verdict(scenario: Scenario, outcome: Outcome, currency: str) -> str:
    before, without = outcome.bill_by_itself, ""
    if scenario.has_nothing_to_control:
        return (
            f"<p>The bill would have been <b>{signed_money(before)} {currency}</b>. There is no "
            "car or battery to control, so nothing is saved; the notes below say what to add.</p>"
        )
    if scenario.site.batteries:
        without = f", and {signed_money(scenario.bill_without_batteries)} with no battery"
    share = f" ({abs(outcome.saving) / before:.0%})" if before >= 1 else ""
    short = (
        f" Cars would have left {outcome.shortfall_kwh:,.1f} kWh short. No strategy could have "
        f"avoided {outcome.unavoidable_shortfall_kwh:,.1f} kWh of that, for lack of time or power."
    )
    return (
        f'<p class="verdict"><strong>{signed_money(abs(outcome.saving))} {currency}</strong> '
        f"{'more' if outcome.saving < -0.005 else 'less'}{share}</p><p>With "
        f"<b>{escape(outcome.strategy)}</b> the bill would have been {signed_money(outcome.bill)} "
        f"{currency}, against {signed_money(before)} with the hardware by itself{without}."
        f"{short if outcome.shortfall_kwh >= NOTABLE_KWH else ''}</p>"
    )


def _totals(outcomes: list[Outcome], baseline: Course) -> str:
    before, peak_kw = signed_money(outcomes[0].bill_by_itself), baseline.net_kw.max()
    rows = [[baseline.name, before, "–", f"{peak_kw:,.1f}", "–"]] + [
        [
            each.strategy,
            signed_money(each.bill),
            "–" if each.share_of_hindsight is None else f"{round(each.share_of_hindsight * 100)}%",
            f"{each.peak_kw:,.1f}",
            f"{each.shortfall_kwh:,.1f}",
        ]
        for each in outcomes
    ]
    header = ["Strategy", "Bill", "Of possible saving", "Peak kW", "Cars short kWh"]
    width = len(header) if outcomes[0].stays else len(header) - 1
    return table(header[:width], (row[:width] for row in rows))


def _months(baseline: Course, courses: list[Course], currency: str) -> str:
    if len(baseline.monthly_bills) == 1:
        return ""  # it would only repeat the totals
    names = [month_name(month) for month in baseline.monthly_bills]
    before, *after = (np.array([*each.monthly_bills.values()]) for each in (baseline, *courses))
    bars = [(colour(number), before - bills) for number, bills in enumerate(after)]
    keys = (key(colour(number), course.name) for number, course in enumerate(courses))
    rows = [
        [name, *map(signed_money, bills)]
        for name, *bills in zip(names, before, *after, strict=True)
    ]
    return (
        f"<section><h2>Saving by month, in {currency}</h2>"
        f'<p class="keys">{" ".join(keys)}</p>{bar_chart("Saving by month", names, bars, 170)}'
        f"<h3>Bills</h3>{table(['Month', *(each.name for each in (baseline, *courses))], rows)}"
        "</section>"
    )


def _typical_day(scenario: Scenario, baseline: Course, courses: list[Course], currency: str) -> str:
    day = TypicalDay(scenario)
    prices = day.of(scenario.rates.import_prices(scenario.steps, scenario.market_per_kwh))
    before, powers = day.of(baseline.net_kw), [day.of(course.net_kw) for course in courses]
    figures = [
        figure(
            f"Price of a kWh, in {currency}",
            step_chart("Price by time of day", [("price", prices)], HOURS, 110),
        )
    ]
    for number, (course, power_kw) in enumerate(zip(courses, powers, strict=True)):
        # Hidden lines give every chart the same scale.
        extremes = np.array([np.nanmin(powers), np.nanmax(powers)])
        lines = [("unseen", extremes), ("base", before), (colour(number), power_kw)]
        keys = f"{key(colour(number), course.name)} {key('base', baseline.name)}"
        chart = step_chart(f"Grid power by time of day with {course.name}", lines, HOURS, 110)
        figures.append(figure(f'Grid power in kW <span class="keys">{keys}</span>', chart))
    return f'<p class="soft">The mean over all days, by local time.</p>{"".join(figures)}'
