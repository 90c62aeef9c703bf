"""The report that compares site files, for choosing a tariff or a battery."""

from collections import defaultdict
from collections.abc import Sequence
from html import escape

from edge.backtest.outcome import Outcome, Run
from edge.backtest.report.charts import step_chart
from edge.backtest.report.comparison import Course, TypicalDay, course_of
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
from edge.timeline import Floats


def render_comparison(runs: Sequence[Run], notes: list[str]) -> str:
    outcomes, names = [run.outcome for run in runs], run_names(runs)
    courses, currency = [course_of(*run) for run in runs], escape(outcomes[0].currency)
    body = f"""{_verdict(outcomes, names, currency)}
<section><h2>Bill, in {currency}</h2>{amount_bars(names, [each.bill for each in outcomes])}
{_totals(runs, names)}
<p class="soft">Each bill is with the gateway in control, and includes the battery's wear but not
its price. By itself, the hardware charges cars on arrival, and any battery holds the meter at zero.
</p></section>
{_months(courses, names, currency)}
<section><h2>A typical day</h2>{_typical_day(runs, courses, names, currency)}</section>"""
    return document("Which would have cost least", period(runs[0].scenario), body, notes)


def run_names(runs: Sequence[Run]) -> list[str]:
    """The site file's, and the strategy's where a file was run with several."""
    are_distinct = len({run.outcome.site for run in runs}) == len(runs)
    return [run.outcome.site + f", {run.outcome.strategy}" * (not are_distinct) for run in runs]


def _verdict(outcomes: list[Outcome], names: list[str], currency: str) -> str:
    # Hindsight is a bound, which nobody can choose.
    order = sorted(
        range(len(names)), key=lambda n: (outcomes[n].strategy == "hindsight", outcomes[n].bill)
    )
    best, other = order[0], order[1] if order[0] == 0 else 0
    cheapest, margin = outcomes[best], outcomes[other].bill - outcomes[best].bill
    fewer_kwh = outcomes[other].charged_kwh - cheapest.charged_kwh
    return (
        f'<p class="verdict"><strong>{escape(names[best])}</strong></p>'
        f"<p>Its bill would have been {signed_money(cheapest.bill)} {currency}, which is "
        f"<b>{signed_money(abs(margin))} {currency} {'more' if margin < 0 else 'less'}</b> than "
        f"with {escape(names[other])}."
        + f" But its cars would have had {fewer_kwh:,.1f} kWh less." * (fewer_kwh >= NOTABLE_KWH)
        + "</p>"
    )


def _totals(runs: Sequence[Run], names: list[str]) -> str:
    outcomes = [run.outcome for run in runs]
    batteries = [sum(each.capacity_kwh for each in run.scenario.site.batteries) for run in runs]
    columns = {
        "Site file": names,
        "Battery kWh": [f"{kwh:,g}" if kwh else "–" for kwh in batteries] * any(batteries),
        "Bill": [signed_money(each.bill) for each in outcomes],
        "Against the first": ["–", *(_change(e.bill - outcomes[0].bill) for e in outcomes[1:])],
        "Hardware by itself": [signed_money(each.bill_by_itself) for each in outcomes],
        "Peak kW": [f"{each.peak_kw:,.1f}" for each in outcomes],
    }
    if any(each.stays for each in outcomes):
        columns["Cars kWh"] = [f"{each.charged_kwh:,.0f}" for each in outcomes]
        columns["Cars short kWh"] = [f"{each.shortfall_kwh:,.1f}" for each in outcomes]
        columns["Unavoidable kWh"] = [f"{e.unavoidable_shortfall_kwh:,.1f}" for e in outcomes]
    shown = {title: cells for title, cells in columns.items() if cells}
    return table(list(shown), map(list, zip(*shown.values(), strict=True)))


def _change(amount: float) -> str:
    return "+" * (round(amount, 2) > 0) + signed_money(amount)


def _months(courses: list[Course], names: list[str], currency: str) -> str:
    bills = [course.monthly_bills for course in courses]
    if len(months := sorted({month for each in bills for month in each})) == 1:
        return ""  # it would only repeat the totals
    rows = (
        [
            month_name(month),
            *(signed_money(each[month]) if month in each else "–" for each in bills),
        ]
        for month in months
    )
    return (
        f"<section><h2>Bills by month, in {currency}</h2>{table(['Month', *names], rows)}</section>"
    )


def _typical_day(
    runs: Sequence[Run], courses: list[Course], names: list[str], currency: str
) -> str:
    prices, powers = [], []
    for (scenario, _, _), course in zip(runs, courses, strict=True):
        day = TypicalDay(scenario)
        prices.append(day.of(scenario.rates.import_prices(scenario.steps, scenario.market_per_kwh)))
        powers.append(day.of(course.net_kw))
    return (
        '<p class="soft">The mean over all days, by local time.</p>'
        + _chart(f"Price of a kWh, in {currency}", prices, names, 110)
        + _chart("Grid power in kW", powers, names, 190)
    )


def _chart(title: str, series: list[Floats], names: list[str], height: int) -> str:
    """Sites with the same values share a line, which would otherwise hide all but one."""
    alike = defaultdict(list)
    for number, values in enumerate(series):
        alike[values.round(6).tobytes()].append(number)
    lines = [(colour(first), series[first]) for first, *_ in alike.values()]
    keys = " ".join(key(colour(same[0]), names[n]) for same in alike.values() for n in same)
    caption = f'{title} <span class="keys">{keys}</span>'
    return figure(caption, step_chart(title, lines, HOURS, height))
