"""What the reports are made of. Every text that is not ours passes through `escape`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files

from edge.backtest.scenario import Scenario
from edge.common.units import money
from edge.runtime.logs import printable
from edge.timeline import DAY, stamp

HOURS = [(hour / 24, f"{hour:02}:00") for hour in range(0, 25, 6)]
NOTABLE_KWH = 0.05
_COLOURS = 6


def document(title: str, subtitle: str, body: str, notes: list[str]) -> str:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    items = "".join(f"<li>{escape(printable(note))}</li>" for note in notes)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{style}</style></head><body><main>
<h1>{escape(title)}</h1><p class="soft">{subtitle}</p>
{body}
<section><h2>Files and notes</h2><ul class="soft">{items}</ul></section>
</main></body></html>
"""


def period(scenario: Scenario) -> str:
    steps, zone = scenario.steps, scenario.site.zone
    first, last = stamp(steps.start, zone), stamp(steps.end - 1, zone)
    days = round((steps.end - steps.start) / DAY, 1)
    return f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y} · {days:g} day{'s' * (days != 1)}"


def month_name(month: str) -> str:
    return f"{datetime.fromisoformat(f'{month[:7]}-01'):%b %Y}"


def amount_bars(names: Sequence[str], amounts: Sequence[float]) -> str:
    low = min(0, *amounts)
    span = max(max(0, *amounts) - low, 0.01)
    rows = (
        f'<span>{escape(name)}</span><svg height="22" aria-hidden="true">'
        f'<rect class="{colour(number)}" x="{(min(amount, 0) - low) / span:.1%}" '
        f'width="{abs(amount) / span:.1%}" height="22" rx="3"/></svg>'
        f"<b>{signed_money(amount)}</b>"
        for number, (name, amount) in enumerate(zip(names, amounts, strict=True))
    )
    return f'<div class="bars">{"".join(rows)}</div>'


def figure(caption: str, chart: str) -> str:
    return f"<figure><figcaption>{caption}</figcaption>{chart}</figure>"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in header)
    body = "".join(
        f'<tr><th scope="row">{escape(first)}</th>'
        f"{''.join(f'<td>{escape(text)}</td>' for text in rest)}</tr>"
        for first, *rest in rows
    )
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def key(style: str, name: str) -> str:
    return f'<span><i class="{style}"></i>{escape(name)}</span>'


def colour(number: int) -> str:
    return f"c{number % _COLOURS}" + " pale" * (number >= _COLOURS)


def signed_money(amount: float) -> str:
    return money(amount).replace("-", "−")
