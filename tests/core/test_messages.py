import numpy as np
import pytest

from edge import topics
from edge.errors import Refusal
from edge.messages import MeterReading
from edge.timeline import DAY, stamp
from tests.support.bench import Bench
from tests.support.sites import EVENING, GRID, MARKET, charger

TIME = '"time": "2026-05-04T23:00:00Z"'


@pytest.mark.parametrize(
    "time", ["2026-05-04T23:00:00Z", "2026-05-04T18:00-05:00", "20260504T180000-0500"]
)
def test_any_iso_time_with_an_offset_is_read_and_unknown_fields_are_ignored(time):
    payload = f'{{"time": "{time}", "power_kw": 2, "firmware": [1]}}'.encode()
    assert topics.decode(topics.GRID, payload) == MeterReading(stamp(EVENING), 2.0)


@pytest.mark.parametrize(
    ("kind", "payload"),
    [
        (topics.GRID, b"\xff\xfe"),
        (topics.GRID, b"12.5"),
        (topics.GRID, b'{"x":' + b"[" * 10_000),
        (topics.GRID, f'{{{TIME}, "power_kw": NaN}}'.encode()),
        (topics.GRID, f'{{{TIME}, "power_kw": 1e999}}'.encode()),
        (topics.GRID, f'{{{TIME}, "power_kw": null}}'.encode()),
        (topics.GRID, b'{"time": "2026-05-04T23:00:00", "power_kw": 1}'),
        (topics.BATTERY, f'{{{TIME}, "power_kw": 1, "soc": 80}}'.encode()),
        (topics.REQUEST, f'{{{TIME}, "mode": "turbo"}}'.encode()),
        (topics.REQUEST, f'{{{TIME}, "energy_kwh": -1}}'.encode()),
        (topics.REQUEST, f'{{{TIME}, "energy_kwh": 1, "target_soc": 1}}'.encode()),
        (topics.REQUEST, f"{{{TIME}}}".encode()),
    ],
)
def test_a_malformed_payload_is_refused(kind, payload):
    with pytest.raises(Refusal) as refusal:
        topics.decode(kind, payload)
    assert refusal.value.cause == "malformed"


@pytest.mark.parametrize("seconds", [-31, -1, 61])
def test_an_old_overtaken_or_future_reading_changes_nothing(seconds):
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.car()
    bench.meter(1)
    with pytest.raises(Refusal):
        bench.send(topics.GRID, "main", MeterReading(stamp(EVENING + seconds), 99))
    assert bench.amps() == 32


def test_readings_are_taken_again_after_the_clock_is_set_back():
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.meter(1)
    bench.now = bench.now._replace(utc=EVENING - 3600)
    bench.car()
    bench.meter(6)
    assert bench.amps() == 16


def test_unknown_devices_and_far_off_prices_are_refused():
    bench = Bench(MARKET, charger())
    for act in (
        lambda: bench.car(name="shed"),
        lambda: bench.request("now", name="shed"),
        lambda: bench.price(1, EVENING + 400 * DAY),
        lambda: bench.request(hours=-1),
    ):
        with pytest.raises(Refusal):
            act()


def test_a_figure_from_numpy_is_sent_as_a_number():
    reading = MeterReading(stamp(EVENING), np.float64(1.5))
    assert topics.decode(topics.GRID, topics.encode(reading)) == reading


def test_one_reading_stamped_ahead_does_not_delay_a_cut():
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.car()
    bench.send(topics.GRID, "main", MeterReading(stamp(EVENING + 55), 1))
    bench.meter(6)
    assert bench.amps() == 16
