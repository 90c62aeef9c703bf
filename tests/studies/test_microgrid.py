import json
from dataclasses import replace
from datetime import date

import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import read_samples
from edge.studies.microgrid import buildings, run, weights
from edge.timeline import DAY, HOUR
from tests.support.sites import CHICAGO, EVENING, write_nights, write_series


def study(*arguments):
    command = ["study", "microgrid", *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def saving(bills, without, with_):
    return sum(bills[without][part] - bills[with_][part] for part in ("energy", "demand"))


def battery_share(bills):
    return saving(bills, "solar", "battery") / saving(bills, "alone", "battery")


@pytest.fixture
def short(monkeypatch):
    """Three days stand for a month, and two pairs of weights for the sweep."""

    def span(month, zone):
        start = buildings.midnight(month, zone)
        return start, start + 3 * DAY

    monkeypatch.setattr(buildings, "_span", span)
    monkeypatch.setattr(buildings, "_HISTORY", 8 * DAY)
    monkeypatch.setattr(weights, "_WEEK", 2 * DAY)
    monkeypatch.setattr(weights, "WEIGHTS", ((0.0, 0.0), (0.0, 1.0)))


def test_the_study_on_generated_data(short, monkeypatch):
    results = run.run_study(
        dict.fromkeys(("load", "pv", "sessions", "emissions")), CHICAGO, Reader(), 1, 0
    )
    monkeypatch.setattr(run, "run_study", lambda *_: results)
    assert "load generated" in study()
    printed = json.loads(study("--json"))

    (month,), (week,) = printed["months"], printed["weeks"]
    hall, usual, critical = (month["bills"][case] for case in ("hall", "updated", "critical_peak"))
    assert hall["alone"]["demand"] > hall["solar"]["demand"] > hall["battery"]["demand"]
    assert critical["alone"]["energy"] > usual["alone"]["energy"] > usual["solar"]["energy"]
    assert critical["alone"]["demand"] < usual["alone"]["demand"]
    assert [len(best["meters"]) for best in month["aggregations"]["solar"]] == [*range(1, 8)]
    free, shaved = week["points"]
    assert shaved["peak_kw"] < free["peak_kw"] / 2
    assert shaved["shortfall_kwh"] < 0.05

    # As in the paper, the updated periods favour the flow battery, and the legacy ones solar.
    legacy, halved = (month["bills"][case] for case in ("legacy", "updated_half_solar"))
    assert saving(usual, "solar", "battery") > max(saving(legacy, "solar", "battery"), 0)
    assert saving(legacy, "alone", "solar") > saving(usual, "alone", "solar")
    # Unlike in the paper, it does worse with less sun. Under the legacy periods energy costs more.
    assert legacy["battery"]["energy"] > legacy["solar"]["energy"]
    assert battery_share(halved) < battery_share(usual)


def test_a_file_of_solar_output_is_scaled_to_the_papers_proportion(short):
    july = date(2025, 7, 1)
    made = buildings.building(july, CHICAGO, (None, None), 100, 6, 0)
    small = made.pv.scaled(0.01)
    scaled = buildings.building(july, CHICAGO, (made.load, small), 100, 6, 0)
    assert scaled.pv.values.max() == pytest.approx(6 * made.mean_kw, rel=0.02)
    dark = replace(small, values=0 * small.values)
    with pytest.raises(InputError, match="no solar output"):
        buildings.building(july, CHICAGO, (made.load, dark), 100, 6, 0)


def test_files_choose_the_months_and_weeks(tmp_path):
    path = write_series(tmp_path / "l.csv", "kw", lambda _: 5, EVENING, EVENING + 95 * DAY, HOUR)
    months = buildings.covered_months([read_samples(path, "load", CHICAGO)], CHICAGO, 9)
    assert [month.month for month in months] == [7, 6]
    stays = weights.read_garage(write_nights(tmp_path / "stays.csv", 9), CHICAGO, Reader())
    assert len(weights.weeks_of(months, CHICAGO, stays, None)) == 1


def test_files_that_are_too_short_and_unknown_zones_are_refused(tmp_path):
    path = write_series(tmp_path / "s.csv", "kw", lambda _: 5, EVENING, EVENING + 3 * DAY, HOUR)
    zone = "--site-timezone", "America/Chicago"
    for arguments, message in (
        (["--load", path], "--load needs --site-timezone"),
        (["--load", path, *zone], "whole calendar month"),
        (["--load", path, "--column", "solar", *zone], "solar"),
        (["--sessions", write_nights(tmp_path / "stays.csv", 2), *zone], "whole week"),
        (["--sessions", path, *zone], "an arrival, a departure and an energy"),
        (["--site-timezone", "Mars"], "unknown"),
    ):
        with pytest.raises(InputError, match=message):
            study(*arguments)
