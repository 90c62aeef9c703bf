"""The coordinator and its members with the messages between them, but no broker."""

import re

import msgspec
import numpy as np
import pytest

from edge.controllers.strategies.fleet.coordinator import Negotiation
from edge.controllers.strategies.fleet.member import FleetMember
from edge.controllers.strategies.fleet.messages import (
    Answer,
    Open,
    PriceRound,
    read_answer,
    read_call,
)
from edge.errors import InputError, Refusal
from edge.site.load import load_fleet
from edge.timeline import HOUR, stamp
from tests.fleet.support import FLEET_FILES, garage, make_fleet, snapshot_of
from tests.support.sites import EVENING

STAYS = {"a": [(13, 30), (12, 20)], "b": [(11, 25)], "c": [(13, 12), (40, 30)], "d": []}
CEILING_KW = 13


class Town:
    def __init__(self, folder, method, stays=STAYS, ceiling_kw=CEILING_KW):
        quoted = f'"{method}"'
        self.fleet = make_fleet(folder, sites=list(stays), method=quoted, ceiling_kw=ceiling_kw)
        self.benches = {name: garage(own) for name, own in stays.items()}
        self.members = {name: FleetMember(bench.site) for name, bench in self.benches.items()}
        self.promises = {}

    def hold(self, now=EVENING, is_heard=lambda site, number: True):
        negotiation = Negotiation(self.fleet, now, self.promises)
        for calls in negotiation.rounds():
            for site, call in calls.items():
                answer = self.answer(site, read_call(msgspec.json.encode(call)))
                if answer and is_heard(site, negotiation.round):
                    negotiation.hear(site, read_answer(msgspec.json.encode(answer)))
        calls, self.promises = negotiation.close()
        for site, call in calls.items():
            self.members[site].close(call)
        return negotiation

    def answer(self, site, call):
        if isinstance(call, Open):
            return self.members[site].open(call, snapshot_of(self.benches[site]))
        return self.members[site].answer(call)

    def total_kw(self):
        return sum(member.schedule.power_kw.sum(axis=0) for member in self.members.values())


@pytest.fixture(params=["admm", "game"])
def town(tmp_path, request):
    return Town(tmp_path, request.param)


def test_sites_share_the_ceiling_and_every_car_is_served(town):
    assert town.hold().is_settled
    assert town.total_kw().max() <= CEILING_KW + 0.01
    # The car that stays for 40 hours takes the first day's share.
    assert town.total_kw().sum() / 4 == pytest.approx(30 + 20 + 25 + 12 + 30 * 24 / 40)
    assert town.total_kw()[20:48].sum() / 4 > 80


def test_the_plans_that_follow_a_game_keep_to_its_ceiling(tmp_path):
    town = Town(tmp_path, "game", {"a": [(13, 10.7)], "b": [(10, 24.5)], "c": [(11, 10)]}, 6)
    town.hold()
    total_kw = np.zeros(96)
    for name, member in town.members.items():
        (track,) = member.schedule.schedules(snapshot_of(town.benches[name]), None).values()
        total_kw[: len(track.power_kw)] += track.power_kw
    assert total_kw.max() == pytest.approx(6, abs=0.002)


def test_a_site_is_not_believed_above_what_any_site_can_draw(tmp_path):
    negotiation = Negotiation(make_fleet(tmp_path, method='"game"', max_site_kw=50), EVENING, {})
    rounds = negotiation.rounds()
    time = next(rounds)["a"].time
    with pytest.raises(Refusal, match="51 kW is over max_site_kw, 50"):
        negotiation.hear("a", Answer(time, 0, (51.0,) * 96))
    negotiation.hear("b", Answer(time, 0, (50.0,) * 96, baseline_kw=(1e6,) * 96))
    ((site, turn),) = next(rounds).items()
    assert (site, max(turn.target_kw), negotiation.total_kw.max()) == ("b", 50, 50)


def test_a_late_site_keeps_the_profile_that_the_others_made_room_for(town):
    negotiation = town.hold(is_heard=lambda site, number: site != "b" or number < 2)
    assert negotiation.is_settled
    assert negotiation.present == ["a", "c", "d"]
    assert town.total_kw() == pytest.approx(negotiation.total_kw, abs=1e-3)
    assert town.total_kw().max() <= CEILING_KW + 0.01


def test_a_site_that_restarts_is_back_in_the_next_negotiation(town):
    def restart(site, number):
        if (site, number) == ("b", 0):
            town.members["b"] = FleetMember(town.benches["b"].site)
        return True

    assert "b" not in town.hold(is_heard=restart).present
    assert "b" in town.hold(EVENING + 60).present


def test_room_is_kept_for_a_silent_site_until_its_schedule_lapses(town):
    town.hold()
    negotiation = town.hold(EVENING + 60, lambda site, _: site != "b")
    assert negotiation.total_kw[:96] @ negotiation.supply.hours[:96] > 100
    assert not Negotiation(town.fleet, EVENING + HOUR, town.promises).total_kw.any()


def test_messages_that_do_not_fit_the_session_change_nothing(town):
    negotiation = Negotiation(town.fleet, EVENING, {})
    opening = next(negotiation.rounds())["a"]
    negotiation.hear("a", Answer(stamp(EVENING - 1), 0, (5.0,) * 96))
    negotiation.hear("stranger", Answer(opening.time, 0, (5.0,) * 96))
    with pytest.raises(Refusal, match="96 steps"):
        negotiation.hear("a", Answer(opening.time, 0, (5.0,)))
    assert not np.any(negotiation.total_kw)
    town.answer("a", opening)
    with pytest.raises(Refusal, match="96 steps"):
        town.answer("a", PriceRound(opening.time, 1, (0.1,), 1))
    with pytest.raises(Refusal, match="clocks"):
        town.answer("a", Open(stamp(EVENING - HOUR), 0, 96))


@pytest.mark.parametrize(
    "power", ["[-1]", "[NaN]", "[1e999]", "[]", "7", [1] * 300, [1] * 20_000], ids=range(7)
)
def test_an_answer_is_bounded(power):
    answer = '{"kind": "answer", "time": "2026-05-04T23:00:00Z", "round": 0, "power_kw": %s}'
    assert read_answer((answer % [1]).encode())
    with pytest.raises(Refusal):
        read_answer((answer % power).encode())


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"celing_kw": 5}, 'did you mean "ceiling_kw"?'),
        ({"ceiling_kw": -5}, "line 4: ceiling_kw"),
        ({"method": '"gam"'}, 'did you mean "game"?'),
        ({"method": '"game"', "per_kwh": [1]}, "not prices"),
        ({"sites": ["a", "a"]}, "listed twice"),
        ({"sites": ["a", "coordinator"]}, "coordinator's login"),
        ({"sites": ["a/#"]}, "letters"),
        ({"timezone": '"Mars"'}, "unknown"),
        ({"every_seconds": 2}, "twice deadline_seconds"),
        ({"base_kw": "[nan]"}, "base_kw"),
        ({"name": ""}, "line 1"),
    ],
)
def test_a_bad_fleet_file_is_explained(tmp_path, keys, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        make_fleet(tmp_path, **keys)


def test_the_example_file_loads():
    assert load_fleet(FLEET_FILES / "fleet.toml").name == "town"
