"""The aggregator's sensitivity study."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.errors import InputError
from edge.studies.aggregator import day, feeder
from edge.studies.aggregator.feeder import Case
from edge.studies.aggregator.run import SWEEPS, run_study


@pytest.mark.parametrize("room", [1, 0.3, 0.05])
@pytest.mark.parametrize("case", [Case(60), Case(60, green_kw=0.5), Case(60, green_percent=0)])
def test_the_schedule_is_feasible_and_costs_what_the_whole_programme_does(case, room):
    fleet, prices = feeder.draw_fleet(case, 0, 0), feeder.prices_per_kwh()
    hours = feeder.hours_plugged(fleet)
    assert hours.sum(1) == pytest.approx(fleet.end_hour - fleet.start_hour)
    room_kwh = room * feeder.ceiling_kw(case.cars) * feeder.STEP_HOURS
    given = feeder.MAX_KW * hours, fleet.kwh, prices, room_kwh

    def cost(kwh):
        return kwh.sum(0) @ prices + feeder.PENALTY_PER_KWH * (kwh.sum(0) - room_kwh).clip(0).sum()

    kwh = day.schedule(*given)
    assert kwh.sum(1) == pytest.approx(fleet.kwh)
    assert np.all((kwh >= -1e-6) & (kwh <= given[0] + 1e-6))
    assert cost(kwh) == pytest.approx(cost(day.solve(*given)))


def test_each_cost_moves_the_way_it_does_in_the_paper():
    for analysis in run_study(runs=2, seed=1, cars=60).analyses.values():
        assert analysis.change_percent * analysis.paper_change_percent > 0, analysis.label
        assert analysis.r2 > 0.8, analysis.label


def test_the_command_prints_and_draws_each_analysis(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.runtime.parallel._cores", lambda: 1)
    monkeypatch.setattr(
        "edge.studies.aggregator.run.SWEEPS", {"green_percent": SWEEPS["green_percent"]}
    )
    options = ["study", "aggregator", "--runs", "2", "--cars", "10", "--seed", "3"]
    printed = json.loads(CliRunner().invoke(app, [*options, "--json"]).stdout)
    (analysis,) = run_study(runs=2, seed=3, cars=10).analyses.values()
    assert (printed["data"]["prices"], printed["runs"], printed["seed"]) == ("generated", 2, 3)
    assert printed["analyses"]["green_percent"]["coefficients"] == analysis.coefficients
    assert analysis.formula in CliRunner().invoke(app, [*options, "--plots", str(tmp_path)]).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["green_percent.png"]


@pytest.mark.parametrize("name", ["aggregator", "sparse"])
def test_a_folder_that_cannot_hold_the_plots_is_an_error(tmp_path, name):
    (path := tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot hold the plots"):
        CliRunner().invoke(app, ["study", name, "--plots", str(path)], catch_exceptions=False)
