import json
import re
import tomllib
from datetime import date, datetime

import numpy as np
import pytest

from edge.errors import InputError
from edge.tariffs.bill import bill, monthly_bills
from edge.tariffs.rates import Rates
from edge.tariffs.urdb.table import import_urdb
from edge.timeline import Steps, midnight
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

BY_DEMAND = [{"rate": 1, "max": 9, "unit": "kWh/kW"}, {"rate": 2}]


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
        ({"energyratestructure": [BY_DEMAND] * 2}, "tiers by kWh/kW (1 up to 9, 2)"),
        ({"energyratestructure": [[{"rate": 1}, {"rate": 2}]] * 2}, "tiers by kWh (1, 2)"),
        ({"mincharge": 10}, "minimum charge (10)"),
        ({"demandreactivepowercharge": 0.5}, "reactive power"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "grid's peak"),
        ({"flatdemandunit": "kVA"}, "2 per kVA"),
        ({"flatdemandstructure": [[{"rate": -2}]] * 2}, "a credit of 2"),
        ({"demandwindow": 5}, "5 minutes"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        ({"newcharge": 4}, "newcharge: an unknown field"),
    ],
)
def test_what_is_not_supported_is_named_and_the_rest_loads(changes, named):
    table, unsupported = imported(**changes)
    assert named in unsupported[0]
    assert f"# Not supported: {unsupported[0]}" in table
    assert make_site(table).tariff.energy


def bills(peaks_kw, **changes):
    """Of 1 kW from April, with each month's peak in the last hour of its first day."""
    table, unsupported = imported(fueladjustmentsmonthly=None, **changes)
    starts = [midnight(date(2026, 4 + n, 1), CHICAGO) for n in range(len(peaks_kw) + 1)]
    steps = Steps.covering(starts[0], starts[-1], 3600)
    kw = np.ones(steps.count)
    kw[[steps.index(start) + 23 for start in starts[:-1]]] = peaks_kw
    assert unsupported == []
    return [one for _, one in monthly_bills(Rates(make_site(table)), steps, kw, 0 * kw)]


def test_tiers_by_the_day_change_with_the_season():
    summer, winter = (
        [{"max": most, "unit": "kWh daily", "rate": 0.3}, {"rate": 0.35, "adj": 0.05}]
        for most in (20, 10)
    )
    seasons = [[int(month == 4)] * 24 for month in range(12)]
    schedules = {"energyweekdayschedule": seasons, "energyweekendschedule": seasons}
    april, may = bills([1, 1], energyratestructure=[winter, summer], **schedules)
    assert april.energy == pytest.approx(300 * 0.3 + 420 * 0.4)
    assert may.energy == pytest.approx(620 * 0.3 + 124 * 0.4)


def test_periods_with_tiers_of_their_own_share_the_months_energy():
    off_peak, peak = ([{"max": 180, "rate": low}, {"rate": high}] for low, high in ((1, 2), (3, 7)))
    (april,) = bills([1], energyratestructure=[off_peak, peak])
    peak_kwh = 22 * 3  # A quarter of each period's energy is in the first tier.
    assert april.energy == pytest.approx((720 - peak_kwh) * 1.75 + peak_kwh * 6)


@pytest.mark.parametrize(
    ("changes", "flat"),
    [
        ({}, [20 * 2, 4 * 5, 5]),
        ({"lookbackpercent": 0.5, "lookbackrange": 1}, [20 * 2, 10 * 5, 2 * 5]),
        ({"lookbackpercent": 50, "lookbackmonths": [n == 4 for n in range(12)]}, [40, 20, 2 * 5]),
        ({"demandratchetpercentage": [0] * 5 + [0.8] * 7}, [20 * 2, 4 * 5, 16 * 5]),
        ({"flatdemandunit": "kW daily"}, [20 * 2 * 30, 4 * 5 * 31, 5 * 30]),
        ({"flatdemandstructure": [[{"max": 3}, {"rate": 7}]] * 2}, [17 * 7, 7, 0]),
    ],
)
def test_ratchets_and_tiers_of_demand(changes, flat):
    assert [one.demand - 10 for one in bills([20, 4, 1], **changes)] == pytest.approx(flat)


def test_the_demand_window_is_kept():
    assert {c.minutes for c in make_site(imported(demandwindow=30).toml).tariff.demand} == {30}


def test_a_record_of_the_bulk_download_gives_the_same_table():
    def strux(key, wrapper):
        return [{wrapper: tiers} for tiers in MADE_UP[key]]

    record = {
        "_id": {"$oid": "0123"},
        "eiaId": {"$numberInt": "7"},
        "effectiveDate": {"$date": {"$numberLong": "1700000000000"}},
        "rateName": "Made up",
        "energyRateStrux": strux("energyratestructure", "energyRateTiers"),
        "energyWeekdaySched": MADE_UP["energyweekdayschedule"],
        "energyWeekendSched": MADE_UP["energyweekendschedule"],
        "fuelAdjustmentsMonthly": MADE_UP["fueladjustmentsmonthly"],
        "demandRateStrux": strux("demandratestructure", "demandRateTiers"),
        "demandWeekdaySched": MADE_UP["demandweekdayschedule"],
        "demandWeekendSched": MADE_UP["demandweekendschedule"],
        "demandRateUnits": "kW",
        "flatDemandStrux": strux("flatdemandstructure", "flatDemandTiers"),
        "flatDemandMonths": MADE_UP["flatdemandmonths"],
        "flatDemandUnits": "kW",
        "lookbackPercent": {"$numberDouble": "0.5"},
        "fixedChargeFirstMeter": 372,
        "fixedChargeUnits": "$/year",
    }
    assert import_urdb(json.dumps([record]), "rate.json") == imported(lookbackpercent=0.5)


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
