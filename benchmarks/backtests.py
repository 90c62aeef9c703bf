"""Backtests on generated data: a year at a home and at a building, and how they scale."""

import os
import subprocess
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from edge.simulation import generated
from edge.timeline import DAY, HOUR
from tests.support.live import TIDEWATT
from tests.support.sites import (
    BATTERY,
    CHICAGO,
    EVENING,
    MARKET,
    charger,
    iso,
    site_text,
    write_nights,
    write_prices,
    write_series,
)

DEMAND = """[tariff]
energy = [{hours = "16:00-21:00", per_kwh = 0.17}, {per_kwh = 0.12}]
demand = [{per_kw = 28}, {hours = "16:00-21:00", days = "weekdays", per_kw = 20}]
"""


def run(folder, site, **files):
    """Seconds of CPU, and peak MB."""
    (folder / "site.toml").write_text(site)
    options = [word for flag, path in files.items() for word in (f"--{flag}", path)]
    command = [*TIDEWATT, "backtest", folder / "site.toml", *options]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def home(folder, days):
    prices, stays = write_prices(folder / "p.csv", 0, days), write_nights(folder / "s.csv", days)
    return run(folder, site_text(MARKET, charger()), prices=prices, sessions=stays)


def building(folder, days):
    def series(name, power_kw):
        return write_series(folder / f"{name}.csv", f"{name}_kw", power_kw, EVENING, end, 900)

    end = EVENING + days * DAY
    load = series("load", lambda utc: generated.load_kw(utc, CHICAGO, 10, 0))
    pv = series("pv", lambda utc: generated.solar_kw(utc, 42, -88, 8, 0))
    site = site_text(DEMAND, BATTERY, step_minutes=15, latitude=42, longitude=-88)
    return run(folder, site, load=load, pv=pv)


def garage(folder, count):
    random, rows = Random(0), ["id,charger,arrival,departure,energy_kwh"]
    for day in range(3):
        for n in range(1, count + 1):
            arrival = EVENING + day * DAY + 900 * random.randrange(16)
            rows.append(f"s{day}-{n},bay-{n},{iso(arrival)},{iso(arrival + 9 * HOUR)},12")
    (folder / "s.csv").write_text("\n".join(rows))
    site = site_text(DEMAND, charger("bay", count=count), step_minutes=15)
    return run(folder, site, sessions=folder / "s.csv")


def main():
    cases = (home, "days", 36, 365), (building, "days", 36, 365), (garage, "chargers", 50, 500)
    for backtest, unit, few, many in cases:
        with TemporaryDirectory() as folder:
            (small_s, small_mb), (large_s, large_mb) = (
                backtest(Path(folder), n) for n in (few, many)
            )
        print(
            f"{backtest.__name__}, {many} {unit}: {large_s:.0f} s of CPU and {large_mb:.0f} MB; "
            f"{large_s / small_s:.1f} and {large_mb / small_mb:.1f} times those of {few}",
            flush=True,
        )
