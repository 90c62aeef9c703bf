"""The demo in the terminal: a day as strips of bars, the devices now, and the bill."""

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from edge import topics
from edge.common.series import known_mean
from edge.demo.tally import Tally
from edge.timeline import DAY, HOUR, Floats, stamp
from edge.topics import Topic

_BARS = " ▁▂▃▄▅▆▇█"
_DAY_MINUTES = 1440
_LABEL_WIDTH = 11


def live_view(tally: Tally, width: int) -> RenderableType:
    local = stamp(tally.utc, tally.site.zone)
    return Panel(
        Group(_strips(tally, width), "", _devices(tally)),
        title=f"Tidewatt demo · {local:%a %H:%M} · generated prices",
        subtitle=f"{tally.heard:,} messages over {tally.broker_url}",
        expand=False,
    )


def bill_view(tally: Tally) -> RenderableType:
    ours, plain = tally.accounts()
    currency = tally.site.tariff.currency
    table = Table("", box=None)
    for title in (f"Tidewatt ({tally.site.strategy.name})", "Hardware by itself"):
        table.add_column(title, justify="right")
    table.add_row("Into the cars", *(f"{a.car_kwh:.1f} kWh" for a in (ours, plain)))
    table.add_row("At a mean of", *(f"{a.car_per_kwh * 100:.2f} ¢/kWh" for a in (ours, plain)))
    table.add_row("From the grid", *(f"{a.import_kwh:.1f} kWh" for a in (ours, plain)))
    table.add_row("Bill", *(f"{a.bill:.2f} {currency}" for a in (ours, plain)), style="bold")
    if (owed := plain.car_kwh - ours.car_kwh) > 1:
        verdict = f"The cars have {owed:.1f} kWh still to come, so the bills do not compare yet."
    else:
        verdict = f"Saved {plain.bill - ours.bill:.2f} {currency} on generated prices."
    return Group("", table, "", f" {verdict}")


def _strips(tally: Tally, width: int) -> RenderableType:
    """The simulated day so far, from its 17:00."""
    columns = next((n for n in (144, 96, 72, 48) if n + _LABEL_WIDTH + 5 <= width), 24)
    day = (len(tally.minutes) - 1) // _DAY_MINUTES

    def binned(name: str) -> Floats:
        minutes = np.full(_DAY_MINUTES, np.nan)
        today = tally.column(name)[day * _DAY_MINUTES :]
        minutes[: len(today)] = today
        return known_mean(minutes.reshape(columns, -1))

    most_kw = sum(charger.max_kw for charger in tally.site.chargers)
    prices = np.maximum(binned("price"), 0.001)
    grid = Table.grid(padding=(0, 1))
    grid.add_column(width=_LABEL_WIDTH)
    grid.add_row("price", _bars(prices / max(0.06, min(np.nanmax(prices), 0.12)), "yellow", 4))
    grid.add_row("cars", _bars(binned("cars") / most_kw, "green", 2))
    for label, colour, power_kw in (
        ("solar", "bright_yellow", binned("solar")),
        ("battery in", "cyan", binned("battery")),
        ("battery out", "magenta", -binned("battery")),
    ):
        grid.add_row(label, _bars(power_kw / 5, colour, 1))
    grid.add_row("on arrival", _bars(binned("cars_on_arrival") / most_kw, "red", 2))
    hours = range(0, 24, 3 if columns > 24 else 6)
    times = (stamp(tally.start + day * DAY + hour * HOUR, tally.site.zone) for hour in hours)
    grid.add_row("", Text("".join(f"{t:%H:%M}".ljust(columns // len(hours)) for t in times), "dim"))
    return grid


def _bars(fractions: Floats, colour: str, rows: int) -> Text:
    eighths = np.ceil(np.nan_to_num(fractions) * 8 * rows - 0.01).astype(int)
    lines = ["".join(_BARS[n] for n in (eighths - 8 * row).clip(0, 8)) for row in range(rows)]
    return Text("\n".join(reversed(lines)), colour, no_wrap=True)


def _devices(tally: Tally) -> RenderableType:
    grid, minute = Table.grid(padding=(0, 1)), tally.minutes[-1]
    grid.add_column(width=_LABEL_WIDTH)
    flows = f"grid {minute.grid:.1f} kW, house {minute.load:.1f}, solar {minute.solar:.1f}"
    grid.add_row("now", f"{minute.price * 100:.1f} ¢/kWh; {flows}")
    for charger in tally.site.chargers:
        reading = tally.latest.get(Topic(topics.CHARGER, charger.id))
        setpoint = tally.latest.get(Topic(topics.CHARGER_SETPOINT, charger.id))
        if reading and setpoint:
            soc = f"{reading.soc:.0%} full, " if reading.plugged else ""
            grid.add_row(charger.id, f"{soc}{setpoint.amps:g} A: {setpoint.reason}")
    for battery in tally.site.batteries:
        reading = tally.latest.get(Topic(topics.BATTERY, battery.id))
        setpoint = tally.latest.get(Topic(topics.BATTERY_SETPOINT, battery.id))
        if reading and setpoint:
            state = f"{reading.soc:.0%} full, {setpoint.power_kw:.1f} kW"
            grid.add_row(battery.id, f"{state}: {setpoint.reason}")
    return grid
