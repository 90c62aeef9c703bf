import json
import re
import tomllib
from datetime import datetime

import numpy as np
import pytest

from edge.errors import InputError
from edge.tariffs.bill import bill
from edge.tariffs.rates import Rates
from edge.tariffs.urdb.table import import_urdb
from edge.timeline import Steps
from tests.support.live import tidewatt
from tests.support.sites import CHICAGO, make_site


def schedule(*hours):
    return [[int(hour in hours) for hour in range(24)]] * 12


MADE_UP = {
    "name": "Made up",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.02, "sell": 0.04}], [{"rate": 0.3}]],
    "energyweekdayschedule": schedule(7, 17, 18),
    "energyweekendschedule": schedule(),
    "fueladjustmentsmonthly": [0] * 4 + [0.01] + [0] * 7,
    "demandratestructure": [[{"rate": 0}], [{"rate": 9, "adj": 1}]],
    "demandweekdayschedule": schedule(17, 18),
    "demandweekendschedule": schedule(12),
    "flatdemandstructure": [[{"rate": 2}], [{"rate": 5}]],
    "flatdemandmonths": [0] * 4 + [1] * 4 + [0] * 4,
    "fixedchargefirstmeter": 372,
    "fixedchargeunits": "$/year",
}


def imported(**changes):
    return import_urdb(json.dumps(MADE_UP | changes), "rate.json")


def test_an_imported_tariff_bills_a_friday_and_saturday_as_worked_out_by_hand():
    table, unsupported = imported()
    kw = np.zeros(48)
    kw[[7, 17, 20, 24 + 12, 24 + 13, 24 + 17]] = 1, 2, 8, 3, -10, 6
    steps = Steps(int(datetime(2026, 5, 8, tzinfo=CHICAGO).timestamp()), 3600, 48)
    result = bill(Rates(make_site(table)), steps, kw, np.zeros(48))
    assert result.energy == pytest.approx(3 * 0.31 + 17 * 0.11 - 10 * 0.04)
    assert (result.demand, result.fixed) == pytest.approx((8 * 5 + 3 * 10, 2))
    assert unsupported == []


@pytest.mark.parametrize("seed", range(3))
def test_any_schedule_keeps_every_hours_price(seed):
    weekdays, weekends = np.random.default_rng(seed).integers(0, 4, (2, 12, 24)).tolist()
    table, _ = imported(
        energyratestructure=[[{"rate": period}] for period in range(4)],
        energyweekdayschedule=weekdays,
        energyweekendschedule=weekends,
        fueladjustmentsmonthly=None,
    )
    rates = Rates(make_site(table))
    for month in range(1, 13):
        for day in (15, 17, 19, 20):
            start = datetime(2026, month, day, tzinfo=CHICAGO)
            expected = (weekdays if start.weekday() < 5 else weekends)[month - 1]
            prices = rates.energy.over(Steps(int(start.timestamp()), 3600, 24))
            assert prices.tolist() == expected


def test_net_metering_and_the_other_fixed_charges():
    def tariff(**changes):
        return make_site(imported(**changes).toml).tariff

    assert tariff(dgrules="Net Metering").net_metering
    assert tariff(fixedchargeunits="$/day").fixed_per_day == 372
    assert tariff(fixedchargefirstmeter=None, fixedmonthlycharge=9).fixed_per_month == 9


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"energyratestructure": [[{"rate": 1, "max": 9}, {"rate": 2}]] * 2}, "tiers (1, 2)"),
        ({"demandratchetpercentage": [0] * 11 + [0.8]}, "ratchet"),
        ({"lookbackpercent": 0.5}, "ratchet"),
        ({"mincharge": 10}, "minimum charge (10)"),
        ({"demandreactivepowercharge": 0.5}, "reactive power"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "grid's peak"),
        ({"flatdemandunit": "kVA"}, "2 per kVA"),
        ({"flatdemandstructure": [[{"rate": -2}]] * 2}, "a credit of 2"),
        ({"demandwindow": 30}, "30 minutes"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        ({"newcharge": 4}, "newcharge: an unknown field"),
    ],
)
def test_what_is_not_supported_is_named_and_the_rest_loads(changes, named):
    table, unsupported = imported(**changes)
    assert named in unsupported[0]
    assert f"# Not supported: {unsupported[0]}" in table
    assert make_site(table).tariff.energy


def test_charges_of_zero_are_not_worth_naming():
    assert not imported(mincharge=0, demandratchetpercentage=[0] * 12, demandwindow=15).unsupported


def test_text_from_the_file_stays_text():
    text = 'a"\\\n[mqtt]\r\x1b\x7f\ud800é🔌'
    table, _ = imported(name=text, description=text, energytoulabels=[text], **{text: text})
    assert list(tomllib.loads(table)) == ["tariff"]
    assert all(line.isprintable() for line in table.split("\n"))
    assert make_site(table).tariff.energy[0].name.endswith("é🔌")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ("{\n,", "rate.json, line 2: is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ({"items": []}, "holds no tariff"),
        (7, "holds no tariff"),
        ({"error": {"code": "API_KEY_MISSING"}}, "an error from the API"),
        ({"name": "Minimal"}, "detail=full"),
        ({"items": [MADE_UP] * 2}, "--item, from 1 to 2 (1: Made up; 2: Made up)"),
        (MADE_UP | {"energyweekendschedule": None}, "energyweekendschedule: is missing"),
        (MADE_UP | {"flatdemandmonths": [2] * 12}, "flatdemandstructure has no period 2"),
        (MADE_UP | {"demandweekdayschedule": [[0] * 23] * 12}, "demandweekdayschedule[0]: "),
        (MADE_UP | {"fixedchargefirstmeter": float("nan")}, "fixedchargefirstmeter: "),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(document, message):
    text = document if isinstance(document, str) else json.dumps(document)
    with pytest.raises(InputError, match=re.escape(message)):
        import_urdb(text, "rate.json")


def test_the_command_prints_one_of_the_apis_items(tmp_path):
    path = tmp_path / "rates.json"
    path.write_text(json.dumps({"items": [MADE_UP, MADE_UP | {"mincharge": 5}]}), "utf-16")
    result = tidewatt("tariff", path, "--item", 2)
    assert result.stdout == imported(mincharge=5).toml
    assert result.stderr == "not supported: mincharge: a minimum charge (5)\n"
