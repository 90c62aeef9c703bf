"""A day's plan for a home, beside EMHASS (set EMHASS_PYTHON), and for 500 cars."""

import json
import os
import subprocess
import time
from datetime import datetime
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np

from edge import topics
from edge.controllers.core import Core
from edge.controllers.optimisation.programme import Unsolved
from edge.controllers.plan import Plan, Snapshot
from edge.controllers.strategies.planner.strategy import Planner
from edge.messages import BatteryReading, ChargerReading, MeterReading, Price, Request
from edge.simulation import generated
from edge.site.load import parse_site
from edge.site.model import Site
from edge.timeline import DAY, HOUR, Now, stamp
from edge.topics import Topic

ZONE = ZoneInfo("America/Chicago")
EVENING = int(datetime(2026, 5, 4, 18, tzinfo=ZONE).timestamp())
RUNS, CARS = 3, 500
HOME = """
site = {name = "home", timezone = "America/Chicago", latitude = 41.9, longitude = -87.6}
tariff = {energy = [{per_kwh = 0.1}], export_per_kwh = 0.02, market = {}}
meters = [{id = "house", role = "load"}, {id = "roof", role = "solar"}]
chargers = [{id = "garage", max_amps = 32}]
[[batteries]]
id = "battery"
capacity_kwh = 10
max_charge_kw = 5
max_discharge_kw = 5
wear_per_kwh = 0.01
"""
DEPOT = f"""
site = {{name = "depot", timezone = "America/Chicago", step_minutes = 15, import_limit_kw = 900}}
tariff = {{energy = [{{per_kwh = 0.1}}], demand = [{{per_kw = 20}}], market = {{}}}}
chargers = [{{id = "bay", count = {CARS}, max_amps = 32}}]
"""
# Run by EMHASS's own interpreter. Like ours, its first plan is cold and its second is warm.
EMHASS = """
import json, logging, sys, time
from importlib import metadata, resources
import pandas as pd
from emhass.optimization import Optimization

defaults = json.loads((resources.files("emhass") / "data/config_defaults.json").read_text())
job, runs = json.load(sys.stdin), []
for _ in range(job["runs"]):
    optimiser, seconds = None, []
    for problem in job["problems"]:
        conf = defaults | job["settings"]
        conf |= {"optimization_time_step": pd.Timedelta("5min"), "time_zone": "UTC"}
        index = pd.date_range(problem["start"], periods=288, freq="5min")
        data = pd.DataFrame(problem["series"], index)
        began = time.process_time()
        optimiser = optimiser or Optimization(
            conf, conf, conf, "unit_load_cost", "unit_prod_price", "profit", {}, logging.getLogger()
        )
        plan = optimiser.perform_optimization(data, *data.to_numpy().T, **problem["arguments"])
        seconds.append(time.process_time() - began)
        assert optimiser.optim_status == "Optimal", optimiser.optim_status
    runs.append(seconds)
powers = {"car_w": plan["P_deferrable0"].tolist(), "battery_w": (-plan["P_batt"]).tolist()}
print(json.dumps({"version": metadata.version("emhass"), "runs": runs, **powers}))
"""


def main() -> None:
    home = parse_site(HOME, Path("home.toml"))
    snapshots = _snapshots(home, {"garage": (13, 30)})
    (cold, warm), plans = _timed(home, snapshots)
    print(f"home, {_size(plans[-1])}: {cold * 1e3:.1f} ms of CPU cold, {warm * 1e3:.1f} ms warm")
    if python := os.environ.get("EMHASS_PYTHON"):
        _compare(python, home, snapshots, plans, cold, warm)
    else:
        print("EMHASS was skipped: set EMHASS_PYTHON to a Python that has it installed")

    depot, random = parse_site(DEPOT, Path("depot.toml")), np.random.default_rng(0)
    needs = {c.id: (random.uniform(8, 24), random.uniform(10, 45)) for c in depot.chargers}
    try:
        (cold, warm), plans = _timed(depot, _snapshots(depot, needs), runs=1)
    except Unsolved as reason:
        print(f"depot, {CARS} cars: no plan, {reason} (target 1 s)")
        return
    short_kwh = sum(schedule.shortfall_kwh for schedule in plans[-1].cars.values())
    print(
        f"depot, {_size(plans[-1])}: {cold:.2f} s of CPU cold, {warm:.2f} s warm (target 1 s); "
        f"peak {plans[-1].peak_target_kw:.0f} kW, {short_kwh:.1f} kWh short"
    )


def _size(plan: Plan) -> str:
    return f"{len(plan.cars)} car{'s' * (len(plan.cars) > 1)} over {plan.steps.count} steps"


def _snapshots(site: Site, needs: dict[str, tuple[float, float]]) -> list[Snapshot]:
    """Two steps in a row, after a week of history. Each car needs (hours, kWh)."""
    first, snapshots = EVENING - 7 * DAY, []
    core = Core(site, Now(first, first))
    for utc in range(first, EVENING + site.step_seconds + 1, 300):
        now, at = Now(utc, utc), stamp(utc)
        core.observe(
            Topic(topics.PRICE, "feed"), Price(at, generated.price_per_kwh(utc, ZONE), 5), now
        )
        for meter in site.meters:
            if meter.role == "solar":
                power_kw = generated.solar_kw(utc, 41.9, -87.6, 6, seed=0)
            else:
                power_kw = generated.load_kw(utc, ZONE, 1, seed=0)
            core.observe(Topic(meter.kind, meter.id), MeterReading(at, power_kw), now)
        if utc < EVENING or utc % site.step_seconds:
            continue
        for battery in site.batteries:
            core.observe(Topic(topics.BATTERY, battery.id), BatteryReading(at, 0, 0.5), now)
        for name, (hours, kwh) in needs.items():
            core.observe(Topic(topics.CHARGER, name), ChargerReading(at, True, (0,), 0), now)
            if utc == EVENING:
                request = Request(at, "smart", stamp(utc + hours * HOUR), energy_kwh=kwh)
                core.observe(Topic(topics.REQUEST, name), request, now)
        snapshots.append(core.ask(now).snapshot)
    return snapshots


def _timed(
    site: Site, snapshots: list[Snapshot], runs: int = RUNS
) -> tuple[list[float], list[Plan]]:
    """The median CPU seconds for each situation, by a planner that is new at the first."""
    seconds = []
    for _ in range(runs):
        planner, plans, clock = Planner(site), [], [time.process_time()]
        for snapshot in snapshots:
            plans.append(planner.plan(snapshot))
            clock.append(time.process_time())
        seconds.append(np.diff(clock))
    return np.median(seconds, axis=0).tolist(), plans


def _compare(
    python: str,
    site: Site,
    snapshots: list[Snapshot],
    plans: list[Plan],
    cold: float,
    warm: float,
) -> None:
    problems = [_emhass_problem(site, *pair) for pair in zip(snapshots, plans, strict=True)]
    job = {"runs": RUNS, "settings": _emhass_settings(site), "problems": problems}
    output = subprocess.check_output([python, "-c", EMHASS], input=json.dumps(job), text=True)
    answer = json.loads(output.splitlines()[-1])
    their_cold, their_warm = map(median, zip(*answer["runs"], strict=True))
    print(
        f"EMHASS {answer['version']}: {their_cold * 1e3:.0f} ms cold, {their_warm * 1e3:.0f} ms "
        f"warm; we take {cold / their_cold:.1%} and {warm / their_warm:.1%} of that (target 20%)"
    )
    snapshot, plan = snapshots[-1], plans[-1]
    ours = _cost(site, snapshot, plan.cars["garage"].power_kw, plan.batteries["battery"].power_kw)
    theirs = _cost(site, snapshot, *np.divide([answer["car_w"], answer["battery_w"]], 1000))
    print(
        f"on the forecast, energy and wear cost {ours:.3f} by our plan and {theirs:.3f} by theirs"
    )
    # Ours is a mean over many paths, so it is not the cheapest on the forecast alone.
    if abs(ours - theirs) > 0.1 * abs(theirs):
        raise SystemExit("the costs differ by over 10%, so the times are not of the same problem")


def _emhass_settings(site: Site) -> dict[str, object]:
    """The car's power is continuous, as in our programme and quickest for EMHASS."""
    battery = site.batteries[0]
    return {
        "num_threads": 1,
        "set_use_pv": True,
        "set_use_battery": True,
        "maximum_power_from_grid": 20_000,
        "number_of_deferrable_loads": 1,
        "nominal_power_of_deferrable_loads": [site.chargers[0].max_kw * 1000],
        "treat_deferrable_load_as_semi_cont": [False],
        "battery_nominal_energy_capacity": battery.capacity_kwh * 1000,
        "battery_charge_power_max": battery.max_charge_kw * 1000,
        "battery_discharge_power_max": battery.max_discharge_kw * 1000,
        "battery_charge_efficiency": battery.charge_efficiency,
        "battery_discharge_efficiency": battery.discharge_efficiency,
        "battery_minimum_state_of_charge": battery.min_soc,
        "battery_maximum_state_of_charge": battery.max_soc,
        "weight_battery_discharge": battery.wear_per_kwh,
    }


def _emhass_problem(site: Site, snapshot: Snapshot, plan: Plan) -> dict[str, object]:
    """EMHASS must be told where the battery ends, and so is told where our plan leaves it."""
    car, (battery, soc), steps = snapshot.cars[0], snapshot.batteries[0], snapshot.steps
    final_soc = soc
    for power_kw in plan.batteries[battery.id].power_kw.tolist():
        final_soc = battery.soc_after(final_soc, power_kw, steps.hours)
    return {
        "start": stamp(steps.start).isoformat(),
        "series": {
            "solar": (snapshot.solar.mean * 1000).tolist(),
            "load": (snapshot.load.mean * 1000).tolist(),
            "unit_load_cost": _prices(site, snapshot).tolist(),
            "unit_prod_price": [site.tariff.export_per_kwh] * steps.count,
        },
        "arguments": {
            "soc_init": soc,
            "soc_final": final_soc,
            "def_total_hours": [car.remaining_kwh / car.max_kw],
            "def_start_timestep": [0],
            "def_end_timestep": [steps.index(car.departure)],
        },
    }


def _prices(site: Site, snapshot: Snapshot) -> np.ndarray:
    return snapshot.market.mean + site.tariff.energy[0].per_kwh


def _cost(site: Site, snapshot: Snapshot, car_kw: np.ndarray, battery_kw: np.ndarray) -> float:
    grid_kw = snapshot.base_kw + battery_kw
    grid_kw[: len(car_kw)] += car_kw
    per_kwh = np.where(grid_kw > 0, _prices(site, snapshot), site.tariff.export_per_kwh)
    wear = site.batteries[0].wear_per_kwh * (-battery_kw).clip(0).sum()
    return float(per_kwh @ grid_kw + wear) * snapshot.steps.hours
