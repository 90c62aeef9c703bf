"""The report's HTML. Every text that is not ours passes through `escape`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files

import numpy as np

from edge.backtest.outcome import Outcome
from edge.backtest.replay import Row
from edge.backtest.report.charts import bar_chart, step_chart
from edge.backtest.report.comparison import Course, TypicalDay, course_by_itself, course_of
from edge.backtest.scenario import Scenario
from edge.logs import printable
from edge.timeline import DAY, stamp
from edge.units import money

_COLOURS = 6
_NOTABLE_KWH = 0.05
_HOURS = [(hour / 24, f"{hour:02}:00") for hour in range(0, 25, 6)]


def render_report(
    scenario: Scenario, runs: Sequence[tuple[Outcome, list[Row]]], notes: list[str]
) -> str:
    outcomes = [outcome for outcome, _ in runs]
    baseline, courses = course_by_itself(scenario), [course_of(scenario, *run) for run in runs]
    name, currency = escape(scenario.site.general.name), escape(outcomes[0].currency)
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    items = "".join(f"<li>{escape(printable(note))}</li>" for note in notes)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>What {name} would have saved</title><style>{style}</style></head><body><main>
<h1>What {name} would have saved</h1><p class="soft">{_period(scenario)}</p>
{_verdict(outcomes[0], currency)}
<section><h2>Saving, in {currency}</h2>{_savings(outcomes)}{_totals(outcomes, baseline)}
<p class="soft">By itself, the hardware charges cars on arrival within the site's limits, and any
battery holds the meter at zero, or is idle if that is cheaper. Bills include the battery's wear.
Hindsight knows the whole future, so no site can run it.</p></section>
{_months(baseline, courses, currency)}
<section><h2>A typical day</h2>{_typical_day(scenario, baseline, courses, currency)}</section>
<section><h2>Files and notes</h2><ul class="soft">{items}</ul></section>
</main></body></html>
"""


def _period(scenario: Scenario) -> str:
    steps, zone = scenario.steps, scenario.site.zone
    first, last = stamp(steps.start, zone), stamp(steps.end - 1, zone)
    days, stays = round((steps.end - steps.start) / DAY, 1), len(scenario.sessions)
    text = f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y} · {days:g} day{'s' * (days != 1)}"
    return text + (f" · {stays:,} charging stay{'s' * (stays != 1)}" if stays else "")


def _verdict(outcome: Outcome, currency: str) -> str:
    before = outcome.bill_by_itself
    share = f" ({abs(outcome.saving) / before:.0%})" if before >= 1 else ""
    short = f" Cars would have left {outcome.shortfall_kwh:,.1f} kWh short."
    return (
        f'<p class="verdict"><strong>{_money(abs(outcome.saving))} {currency}</strong> '
        f"{'more' if outcome.saving < -0.005 else 'less'}{share}</p><p>With "
        f"<b>{escape(outcome.strategy)}</b> the bill would have been {_money(outcome.bill)} "
        f"{currency}, against {_money(before)} with the hardware by itself."
        f"{short if outcome.shortfall_kwh >= _NOTABLE_KWH else ''}</p>"
    )


def _savings(outcomes: list[Outcome]) -> str:
    savings = [outcome.saving for outcome in outcomes]
    low = min(0, *savings)
    span = max(max(0, *savings) - low, 0.01)
    rows = (
        f'<span>{escape(outcome.strategy)}</span><svg height="22" aria-hidden="true">'
        f'<rect class="{_colour(number)}" x="{(min(outcome.saving, 0) - low) / span:.1%}" '
        f'width="{abs(outcome.saving) / span:.1%}" height="22" rx="3"/></svg>'
        f"<b>{_money(outcome.saving)}</b>"
        for number, outcome in enumerate(outcomes)
    )
    return f'<div class="bars">{"".join(rows)}</div>'


def _totals(outcomes: list[Outcome], baseline: Course) -> str:
    before, peak_kw = _money(outcomes[0].bill_by_itself), baseline.net_kw.max()
    rows = [[baseline.name, before, "–", f"{peak_kw:,.1f}", "–"]] + [
        [
            each.strategy,
            _money(each.bill),
            "–" if each.share_of_hindsight is None else f"{round(each.share_of_hindsight * 100)}%",
            f"{each.peak_kw:,.1f}",
            f"{each.shortfall_kwh:,.1f}",
        ]
        for each in outcomes
    ]
    header = ["Strategy", "Bill", "Of possible saving", "Peak kW", "Cars short kWh"]
    width = len(header) if outcomes[0].stays else len(header) - 1
    return _table(header[:width], (row[:width] for row in rows))


def _months(baseline: Course, courses: list[Course], currency: str) -> str:
    if len(baseline.monthly_bills) == 1:
        return ""  # it would only repeat the totals
    names = [f"{datetime.fromisoformat(f'{m}-01'):%b %Y}" for m in baseline.monthly_bills]
    before, *after = (np.array([*each.monthly_bills.values()]) for each in (baseline, *courses))
    bars = [(_colour(number), before - bills) for number, bills in enumerate(after)]
    keys = (_key(_colour(number), course.name) for number, course in enumerate(courses))
    rows = [[name, *map(_money, bills)] for name, *bills in zip(names, before, *after, strict=True)]
    return (
        f"<section><h2>Saving by month, in {currency}</h2>"
        f'<p class="keys">{" ".join(keys)}</p>{bar_chart("Saving by month", names, bars, 170)}'
        f"<h3>Bills</h3>{_table(['Month', *(each.name for each in (baseline, *courses))], rows)}"
        "</section>"
    )


def _typical_day(scenario: Scenario, baseline: Course, courses: list[Course], currency: str) -> str:
    day = TypicalDay(scenario)
    prices = day.of(scenario.rates.import_prices(scenario.steps, scenario.market_per_kwh))
    before, powers = day.of(baseline.net_kw), [day.of(course.net_kw) for course in courses]
    figures = [
        _figure(
            f"Price of a kWh, in {currency}",
            step_chart("Price by time of day", [("price", prices)], _HOURS, 110),
        )
    ]
    for number, (course, power_kw) in enumerate(zip(courses, powers, strict=True)):
        # Hidden lines give every chart the same scale.
        extremes = np.array([np.nanmin(powers), np.nanmax(powers)])
        lines = [("unseen", extremes), ("base", before), (_colour(number), power_kw)]
        keys = f"{_key(_colour(number), course.name)} {_key('base', baseline.name)}"
        chart = step_chart(f"Grid power by time of day with {course.name}", lines, _HOURS, 110)
        figures.append(_figure(f'Grid power in kW <span class="keys">{keys}</span>', chart))
    return f'<p class="soft">The mean over all days, by local time.</p>{"".join(figures)}'


def _figure(caption: str, chart: str) -> str:
    return f"<figure><figcaption>{caption}</figcaption>{chart}</figure>"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in header)
    body = "".join(
        f'<tr><th scope="row">{escape(first)}</th>'
        f"{''.join(f'<td>{escape(text)}</td>' for text in rest)}</tr>"
        for first, *rest in rows
    )
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def _key(colour: str, name: str) -> str:
    return f'<span><i class="{colour}"></i>{escape(name)}</span>'


def _colour(number: int) -> str:
    return f"c{number % _COLOURS}" + " pale" * (number >= _COLOURS)


def _money(amount: float) -> str:
    return money(amount).replace("-", "−")
