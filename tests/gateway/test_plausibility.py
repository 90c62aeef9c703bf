import pytest

from edge.gateway.check.plausibility import doubts, export_doubts
from edge.messages import BatteryReading, ChargerReading, MeterReading, Price
from edge.timeline import HOUR, stamp
from tests.support.sites import BATTERY, EVENING, GRID, charger, make_site

ROOF = '[[meters]]\nid = "roof"\nrole = "solar"\n'
SITE = make_site(charger(), GRID, ROOF, import_limit_kw=20, latitude=41.9, longitude=-87.6)
GARAGE, (MAIN, SOLAR), (STORE,) = SITE.chargers[0], SITE.meters, make_site(BATTERY).batteries
NOON, NIGHT = stamp(EVENING - 6 * HOUR), stamp(EVENING + 6 * HOUR)


@pytest.mark.parametrize(
    ("table", "reading", "doubt"),
    [
        (MAIN, MeterReading(NOON, -3), None),
        (MAIN, MeterReading(NOON, 850), "in W"),
        (MAIN, MeterReading(NOON, 0.004, (17,)), "check the unit"),
        (SOLAR, MeterReading(NOON, -3), "sign"),
        (SOLAR, MeterReading(NIGHT, 3), "dark"),
        (GARAGE, ChargerReading(NOON, True, (16,), 4), None),
        (GARAGE, ChargerReading(NOON, True, (16,), 4000), "in W"),
        (GARAGE, ChargerReading(NOON, True, (16000,), 4), "mA"),
        (STORE, BatteryReading(NOON, 4, 1), "sign"),
        (None, Price(NOON, 31.5, 5), "cents"),
    ],
)
def test_a_likely_wrong_sign_or_unit_is_named(table, reading, doubt):
    found = list(doubts(SITE, table, reading))
    assert [doubt in text for text in found] == [True] * (doubt is not None)


@pytest.mark.parametrize(
    ("time", "grid_kw", "solar_kw", "battery_kw", "car_kw", "is_doubted"),
    [
        (NOON, -15, 0, 0, 0, True),
        (NOON, -3, 3.1, 0, 0, False),
        (NOON, -3, 3.1, 0, 4, True),
        (NOON, -3, 0, -3, 0, False),
        (NOON, -3, 0, 3, 0, True),
        (NOON, -15, None, 0, 0, False),
        (NIGHT, -3, None, 0, 0, True),
        (NIGHT, -3, None, None, 0, False),
        (NIGHT, -9, None, None, 0, True),
        (NIGHT, 0.5, 0, 0, 0, False),
    ],
)
def test_export_beyond_what_the_site_gives_is_doubted(
    time, grid_kw, solar_kw, battery_kw, car_kw, is_doubted
):
    site = make_site(charger(), GRID, ROOF, BATTERY, latitude=41.9, longitude=-87.6)
    readings = {
        MAIN: MeterReading(time, grid_kw),
        SOLAR: MeterReading(time, solar_kw),
        STORE: BatteryReading(time, battery_kw, 0.5),
        GARAGE: ChargerReading(time, True, (car_kw * 4,), car_kw),
    }
    read = {table: each for table, each in readings.items() if each.power_kw is not None}
    assert [meter for meter, _ in export_doubts(site, read)] == [MAIN] * is_doubted
