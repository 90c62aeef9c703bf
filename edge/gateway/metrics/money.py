"""Records money and the plan, for the dashboard of them. Neither passes the broker."""

from collections.abc import Iterable
from math import isnan, lcm

import numpy as np

from edge import topics
from edge.common.series import resampled
from edge.controllers.accounting.savings import Savings
from edge.controllers.core import Core
from edge.controllers.plan import Schedule
from edge.gateway.accounting import Accounts
from edge.messages import Message, Time
from edge.runtime.clock import Clock
from edge.storage.lines import PLANNED
from edge.storage.recorder import Recorder
from edge.timeline import DAY, HOUR, MINUTE, Floats, Now, Steps, stamp
from edge.topics import Topic

MONEY = Topic("money", "site")
RECORD_SECONDS = 5 * MINUTE
_SAMPLE_SECONDS = 5
# A longer wait between two samples is a gap, in which nothing was seen.
_LONGEST_SECONDS = 2 * MINUTE
_PLANNED_SECONDS = 15 * MINUTE
# To the end of tomorrow, from when its prices come.
_PLANNED_AHEAD = 1.5 * DAY


class Money(Message, frozen=True):
    """The costs are those of the few minutes from `time`, at the rates per kWh."""

    import_cost: float
    cars_cost: float
    saved_this_month: float


class Planned(Message, frozen=True):
    """Each column has a value for each interval of `minutes` from `start`."""

    start: Time
    minutes: float
    columns: dict[str, list[float]]


async def record_money_and_plan(
    core: Core, accounts: Accounts, recorder: Recorder, clock: Clock
) -> None:
    savings = accounts.savings
    since = before = clock.now()
    import_kwh = cars_kwh = 0.0
    while True:
        await clock.sleep(_SAMPLE_SECONDS)
        now = clock.now()
        hours, before = min(now.mono - before.mono, _LONGEST_SECONDS) / HOUR, now
        import_kwh += _drawn_kw(core, topics.GRID, now) * hours
        cars_kwh += _drawn_kw(core, topics.CHARGER, now) * hours
        if now.utc // RECORD_SECONDS == since.utc // RECORD_SECONDS:
            continue
        if core.knows_date(since) and core.knows_date(now):
            slots = Steps.covering(since.utc, since.utc + 1, core.site.slot_seconds)
            per_kwh = float(savings.prices(slots)[0])
            month = await accounts.this_month()
            money = Money(
                stamp(since.utc),
                import_cost=round(import_kwh * per_kwh, 5),
                cars_cost=round(cars_kwh * per_kwh, 5),
                saved_this_month=round(month.saving, 3) if month else 0.0,
            )
            recorder.record(MONEY, money)
            recorder.record(Topic(PLANNED), _planned(core, savings, now.utc))
        since, import_kwh, cars_kwh = now, 0.0, 0.0


def _drawn_kw(core: Core, kind: str, now: Now) -> float:
    power_kw = core.learning.total_kw(kind, now)
    return 0.0 if isnan(power_kw) else max(power_kw, 0.0)


def _planned(core: Core, savings: Savings, utc: float) -> Planned:
    """From the next interval on, so that the past keeps what was planned just before it."""

    def total_kw(schedules: Iterable[Schedule]) -> Floats:
        plan_kw = np.zeros(plan.steps.count + 1)
        for schedule in schedules:
            plan_kw[: len(schedule.power_kw)] += schedule.power_kw
        index = (fine.starts - plan.steps.start) // plan.steps.seconds
        # The spare last step, which is idle, stands for all that lies beyond the plan.
        found: Floats = plan_kw.take(index.astype(int), mode="clip")
        return found

    plan, seconds = core.plan, lcm(_PLANNED_SECONDS, core.site.step_seconds)
    steps = Steps.covering(utc + seconds, utc + _PLANNED_AHEAD, seconds)
    fine = Steps.covering(steps.start, steps.end, core.site.step_seconds)
    columns = {
        "cars_kw": total_kw(plan.cars.values()),
        "batteries_kw": total_kw(plan.batteries.values()),
        "per_kwh": savings.prices(fine),
    }
    means = {name: resampled(row, fine, steps).round(4).tolist() for name, row in columns.items()}
    return Planned(stamp(utc), stamp(steps.start), seconds / MINUTE, means)
