import pytest

from edge.gateway.plausibility import doubts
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
        (MAIN, MeterReading(NIGHT, -3), "sign"),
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
