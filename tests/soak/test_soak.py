from tests.soak.run import FAULTS, Soak


async def test_an_evening_with_every_kind_of_fault(tmp_path, mosquitto, influxdb):
    found = await Soak(tmp_path, mosquitto, influxdb, seed=1).run(7 * 60, 2 * len(FAULTS))
    assert set(found.faults) == set(FAULTS)
    assert (found.lasting, found.unmet, found.lost, found.tracebacks) == ([], [], [], 0)
    assert any(stay.is_feasible for stay in found.stays)
    assert found.recorded > 1500
    assert list(tmp_path.glob("state/home/damaged-*.sqlite"))
