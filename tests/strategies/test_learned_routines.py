"""The planner with `routine = "learned"`."""

import json

import numpy as np
import pytest

from edge import topics
from edge.controllers.core import persistence
from edge.gateway.persistence import restored_core
from edge.learners.habits import Arrival
from edge.messages import Reset
from edge.site.load import load_site
from edge.storage.database import Database
from edge.timeline import DAY, HOUR, Now, stamp
from tests.support.bench import Bench
from tests.support.live import tidewatt
from tests.support.sites import CHEAP_NIGHTS, EVENING, charger, iso, site_text

LEARNED = charger(routine='"learned"')


def home(stays, *tables, routine=LEARNED, **options):
    """`stays` are the hours and kWh of earlier evenings, and perhaps what was stated of them."""
    bench = Bench(CHEAP_NIGHTS, routine, *tables, step_minutes=15, **options)
    for day, (hours, kwh, *stated) in enumerate(stays, -len(stays)):
        time = EVENING + day * DAY
        said = (time + stated[0] * HOUR, stated[1]) if stated else ()
        bench.core.recall(Arrival(time, "garage", None, *said), time + hours * HOUR, kwh)
    return bench


def kwh_by_hour(bench, hours, wanted_kwh):
    """Of a car that draws what it is offered until it is full."""
    powers_kw = []
    bench.car()
    for _ in range(hours * 12):
        amps = bench.amps() if sum(powers_kw) / 12 < wanted_kwh - 1e-6 else 0 * bench.amps()
        for seconds in (0, 60, 60, 60, 60, 60):
            bench.wait(seconds)
            bench.car(amps)
        powers_kw.append(amps / 4)
    return np.reshape(powers_kw, (hours, 12)).mean(axis=1)


def test_a_car_that_stays_the_night_waits_for_cheap_power_with_nothing_stated():
    kwh = kwh_by_hour(home([(13, 16)] * 30), 13, 24)
    assert kwh[:5].sum() == 0 and kwh[5:12].sum() == pytest.approx(24)


@pytest.mark.parametrize(
    "bench",
    [
        lambda: home([(13, 16)] * 5),
        lambda: home([(13, 16)] * 30, routine=charger()),
        lambda: home([(13, 16)] * 30, "[learners]\ncertainty = 1\n"),
        lambda: home([(13, 16)] * 30, strategy="ccms"),
    ],
    ids=["little history", "without the key", "wholly certain", "another strategy"],
)
def test_otherwise_it_charges_at_once(bench):
    assert kwh_by_hour(bench(), 2, 16).tolist() == [8, 8]


@pytest.mark.parametrize("limit", [{}, {"import_limit_kw": 7}], ids=["alone", "limited"])
def test_a_car_that_may_leave_early_gets_its_first_kwh_early_and_the_rest_when_cheap(limit):
    kwh = kwh_by_hour(home([(3, 5), (13, 24), (13, 24)] * 12, **limit), 13, 24)
    assert 5 <= kwh[:3].sum() <= 8 and kwh[5:12].sum() >= 16


def test_a_site_that_is_less_sure_waits_more_readily():
    stays = [(3, 10), *[(13, 10)] * 3] * 9
    assert kwh_by_hour(home(stays), 3, 10).sum() == pytest.approx(10)
    assert kwh_by_hour(home(stays, "[learners]\ncertainty = 0.7\n"), 3, 10).sum() == 0


def test_a_stated_departure_is_kept_though_drivers_here_stay_longer_and_take_less():
    bench = home([(13, 5, 4, 24)] * 30)
    bench.request(hours=4, energy_kwh=24)
    assert kwh_by_hour(bench, 4, 24).sum() == pytest.approx(24, abs=0.1)


def test_a_stated_departure_is_kept_under_a_peak_that_many_share():
    chargers = "demand = [{per_kw = 15}]\n" + LEARNED + charger("bay", count=5)
    bench = home([(13, 5, 4, 24)] * 30, routine=chargers)
    bench.request(hours=4, energy_kwh=24)
    assert kwh_by_hour(bench, 4, 24).sum() == pytest.approx(24, abs=0.1)


def test_charging_is_brought_forward_where_drivers_leave_before_they_say():
    bench = home([(4, 16, 13, 16)] * 30)
    bench.request(hours=13, energy_kwh=16)
    assert kwh_by_hour(bench, 4, 16).sum() == pytest.approx(16)


def test_a_driver_overrules_the_guess_and_an_amount_is_still_a_limit():
    bench = home([(3, 30)] * 30)
    bench.request(hours=13, energy_kwh=10)
    kwh = kwh_by_hour(bench, 13, 30)
    assert kwh[:5].sum() == 0 and kwh.sum() == pytest.approx(10, abs=0.7)


def test_where_amounts_are_only_estimates_a_car_may_have_more():
    bench = home([(13, 8, 13, 20)] * 30)
    bench.request(hours=13, energy_kwh=10)
    assert kwh_by_hour(bench, 13, 16).sum() == pytest.approx(16)


def test_habits_are_learned_from_each_stay_and_survive_a_restart_until_reset():
    bench = home([(13, 16)] * 7)
    kwh_by_hour(bench, 3, 16)
    bench.car(plugged=False)
    assert bench.core.routines.habits.stays[-1][["seconds", "kwh"]].tolist() == (
        3 * HOUR,
        pytest.approx(16, abs=0.2),
    )
    again = home([])
    assert persistence.restore(again.core, persistence.save_learners(bench.core)) == []
    again.car()
    assert again.core.loadpoints["garage"].forecast
    again.send(topics.RESET, "habits", Reset(stamp(again.now.utc)))
    again.car()
    assert again.reason() == "no departure is known, so charging now"


def write_stays(path, rows):
    lines = (
        f"s{day},garage,{iso(t := EVENING + day * DAY)},{iso(t + hours * HOUR)},{kwh},"
        f"{iso(t + said * HOUR) if said else ''},{said_kwh}\n"
        for day, hours, kwh, said, said_kwh in rows
    )
    header = "id,charger,arrival,departure,energy_kwh,stated_departure,stated_kwh\n"
    path.write_text(header + "".join(lines))
    return path


def test_learn_warms_the_habits_from_a_stays_file_and_resets_them(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(LEARNED))
    stays = write_stays(tmp_path / "stays.csv", [(-day, 13, 9, 0, "") for day in range(1, 21)])

    def learned():
        database = Database(tmp_path / "state/home")
        core = restored_core(load_site(site), database, Now(EVENING, 0))
        database.close()
        return len(core.routines.habits.stays)

    assert "habits: learned 20 stays" in tidewatt("learn", site, "--sessions", stays).stdout
    assert learned() == 20
    assert tidewatt("learn", site, "--reset", "habits").returncode == 0
    assert learned() == 0


def test_a_backtest_knows_only_what_was_stated_and_reports_what_was_missed(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(CHEAP_NIGHTS, charger(), step_minutes=15))
    # One leaves before the cheap hours, one asks for too little, and one says nothing.
    rows = [(0, 3, 10, 13, 10), (1, 13, 10, 13, 4), (2, 13, 20, 0, "")]
    stays = write_stays(tmp_path / "stays.csv", rows)

    def backtest(*flags):
        return json.loads(tidewatt("backtest", site, "--sessions", stays, "--json", *flags).stdout)

    outcome = backtest()
    assert outcome["shortfall_kwh"] == pytest.approx(10 + 6, abs=0.01)
    assert outcome["missed_share"] == pytest.approx(0.4, abs=0.001)
    assert outcome["bill"] == pytest.approx(4 * 0.1 + 20 * 0.3, abs=0.01)
    assert backtest("--strategy", "hindsight")["shortfall_kwh"] == pytest.approx(0, abs=0.01)


def test_a_card_that_is_not_listed_still_tells_drivers_apart():
    bench = home([(3, 10)] * 30)
    for time in range(EVENING - 20 * DAY, EVENING, DAY):
        bench.core.recall(Arrival(time, "garage", "04A1B2C3"), time + 13 * HOUR, 10)
    bench.car(tag="04A1B2C3")
    assert bench.reason() == "waiting for cheaper power"
