"""The site as the API shows it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from math import inf, isnan
from operator import or_
from typing import Any, Protocol, TypeVar

import numpy as np

from edge import topics
from edge.common.records import MonthRecord
from edge.controllers import reports
from edge.controllers.accounting.savings import Savings
from edge.controllers.core import Core
from edge.controllers.plan import Plan
from edge.controllers.state.loadpoint import Loadpoint
from edge.messages import StayStatus
from edge.site.devices import Battery
from edge.storage.recorder import Recorder
from edge.storage.sessions import History
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, MINUTE, Floats, Now, Steps, stamp
from edge.topics import Topic
from edge.web.links import Link

T = TypeVar("T")
Json = dict[str, Any]
_FLOWS = {"grid": topics.GRID, "solar": topics.SOLAR, "battery": topics.BATTERY}
# A card is a key, so only enough of it is shown to tell two apart.
_SHOWN_OF_TAG = 4
_GUESSED_TO = 5 * MINUTE


class Accounts(Protocol):
    savings: Savings

    async def this_month(self) -> MonthRecord | None: ...

    async def history(self, query: Callable[[History], T]) -> T: ...


@dataclass
class View:
    core: Core
    accounts: Accounts
    recorder: Recorder
    # Of the parts outside the core, which keep them up to date.
    other_alerts: list[dict[str, str]]
    _priced: tuple[Plan, Floats] | None = None

    async def state(self, now: Now, link: Link | None = None) -> Json:
        """A driver's link is shown its own car, and nothing of the rest of the site."""
        month = None if link else await self.accounts.this_month()
        core, site = self.core, self.core.site
        stays, slot = reports.stays(core, now), Steps.covering(now.utc, now.utc, site.slot_seconds)
        per_kwh = self.accounts.savings.prices(slot)[0] if site.tariff.prices_energy else None
        state: Json = {
            "time": stamp(now.utc),
            "site": site.name,
            "timezone": site.general.timezone,
            "currency": site.tariff.currency,
            "per_kwh": per_kwh,
            "chargers": [
                self._charger(loadpoint, stays.get(name), now)
                for name, loadpoint in core.loadpoints.items()
                if link is None or self.is_open_to(link, loadpoint)
            ],
        }
        if link:
            return state | {"link": {"kind": link.kind, "name": link.name}}
        has_bill = site.tariff.prices_energy or bool(site.tariff.demand)
        market_per_kwh = core.market.in_force(now.utc)
        verdict = (
            None if market_per_kwh is None else core.market.adjuster.predict_one(market_per_kwh)
        )
        limit_kw = min(site.general.import_limit_kw or inf, core.events.import_limit_kw(now.utc))
        return state | {
            "strategy": core.plan.made_by or site.strategy.name,
            "verdict": verdict,
            "saved_this_month": (month.saving if month else 0.0) if has_bill else None,
            "bill_this_month": month.bill if month and has_bill else None,
            "peak_this_month_kw": month and month.peak_kw,
            "import_limit_kw": None if limit_kw == inf else limit_kw,
            "power_kw": self._flows(now),
            "vehicles": list(core.vehicles.by_name),
            "batteries": [self._battery(battery) for battery in site.batteries],
            "alerts": reduce(or_, self.other_alerts, reports.alerts(core, now)),
            "devices": self._devices(now),
            "has_password": site.web.has_password,
        }

    def is_open_to(self, link: Link, loadpoint: Loadpoint) -> bool:
        """With the plug out a request is for the next car, which may be anyone's."""
        if link.kind == "charger":
            return loadpoint.charger.id == link.name
        return (
            loadpoint.stay is not None
            and loadpoint.stay.unplugged is None
            and loadpoint.stay.vehicle == link.name
        )

    def outlook(self, now: Now) -> Json:
        """From six hours ago to a day ahead."""
        core, site = self.core, self.core.site
        steps = Steps.covering(now.utc - 6 * HOUR, now.utc + DAY, site.step_seconds)
        market, prices = core.market.as_billed(steps), self.accounts.savings.prices(steps)
        rates = Rates(site)
        factor = rates.with_tax * rates.market_factor
        planned = {"cars_kw": np.zeros(steps.count), "battery_kw": np.zeros(steps.count)}
        first = steps.index(core.plan.steps.start)
        for total, schedules in zip(
            planned.values(), (core.plan.cars, core.plan.batteries), strict=True
        ):
            for schedule in schedules.values() if 0 <= first < steps.count else ():
                total[first : first + len(schedule.power_kw)] += schedule.power_kw[
                    : steps.count - first
                ]
        series = planned | {
            "per_kwh": prices,
            "low": prices + factor * (market.low - market.mean),
            "high": prices + factor * (market.high - market.mean),
        }
        head = {"time": stamp(now.utc), "start": stamp(steps.start), "minutes": steps.seconds / 60}
        return head | {name: values.round(4).tolist() for name, values in series.items()}

    def _charger(self, loadpoint: Loadpoint, stay: StayStatus | None, now: Now) -> Json:
        name, device = loadpoint.charger.id, self.core.devices[loadpoint.charger.id]
        detector, waiting = self.core.uptakes.detectors.get(name), loadpoint.waiting(now)
        request = loadpoint.stay.request if loadpoint.stay else waiting
        tag = (loadpoint.stay and loadpoint.stay.tag) or ""
        ready, to_pay = self._prospect(loadpoint, now.utc)
        is_silent = device.is_silent(now.mono)
        return {
            "id": name,
            "is_silent": is_silent,
            "is_asleep": self.core.targets.is_asleep(name),
            "power_kw": None if is_silent else device.measured[0],
            "offered_amps": device.level,
            "soc": loadpoint.stay and loadpoint.stay.soc,
            "phase": detector and detector.phase,
            "mode": request.mode if request else loadpoint.charger.mode,
            "departure": stamp(request.departure) if request and request.departure else None,
            "energy_kwh": request and request.energy_kwh,
            "target_soc": request and request.target_soc,
            "ready": ready and stamp(ready),
            "cost": self.accounts.savings.stay_cost(name) + to_pay if loadpoint.stay else None,
            "reason": self._latest(Topic(topics.CHARGER_SETPOINT, name), "reason"),
            "stay": stay,
            "vehicle": loadpoint.stay.vehicle if loadpoint.stay else waiting and waiting.vehicle,
            "is_vehicle_chosen": bool(request and request.vehicle),
            "tag_ending": tag[-min(_SHOWN_OF_TAG, len(tag) // 2) :] if len(tag) > 1 else None,
            "soc_at_departure": _soc_at_departure(loadpoint, stay),
            "usual_departure": _usual_departure(loadpoint),
            "is_learning": loadpoint.has_learned_routine,
            "fault": loadpoint.fault,
            "takes_commands": loadpoint.charger.driver == "ocpp",
        }

    def _battery(self, battery: Battery) -> Json:
        batteries, setpoint = self.core.batteries, Topic(topics.BATTERY_SETPOINT, battery.id)
        is_steered = self.core.devices[battery.id].level is not None
        return {
            "id": battery.id,
            "soc": batteries.soc.get(battery.id),
            "reason": self._latest(setpoint, "reason"),
            "mode": self._latest(setpoint, "mode") if is_steered else None,
            "setpoint_kw": self._latest(setpoint, "power_kw") if is_steered else None,
            "reserve_soc": batteries.reserve_soc(battery.id),
            "max_soc": battery.max_soc,
            "keeps_reserve": battery.control != "read_only" and battery.chemistry != "flow",
        }

    def _prospect(self, loadpoint: Loadpoint, utc: float) -> tuple[float | None, float]:
        """When the car will have what it wants, and what the rest of that will cost."""
        plan, forecast = self.core.plan, loadpoint.forecast
        remaining = loadpoint.remaining_kwh() or (forecast and forecast.kwh)
        schedule = self.core.expected_schedules.get(loadpoint.charger.id)
        if not (remaining and schedule and loadpoint.stay) or loadpoint.stay.request.mode == "off":
            return None, 0.0
        if self._priced is None or self._priced[0] is not plan:
            self._priced = plan, self.accounts.savings.prices(plan.steps)
        count = len(schedule.power_kw)
        hours = plan.steps.hours_between(utc, plan.steps.end)[:count]
        so_far = np.minimum(np.cumsum(schedule.power_kw * hours), remaining)
        cost = float(np.diff(so_far, prepend=0) @ self._priced[1][:count])
        last = int(np.argmax(so_far >= so_far[-1] - 1e-6))
        ready = (
            plan.steps.start + (last + 1) * plan.steps.seconds + loadpoint.uptake.tail_delay_seconds
        )
        # What the plan leaves out follows at full power.
        unplanned_kwh = max(schedule.shortfall_kwh, 0) + (
            remaining - forecast.kwh if forecast else 0
        )
        ready += unplanned_kwh / loadpoint.max_kw * HOUR
        if unplanned_kwh > 0:
            cost += unplanned_kwh * float(self._priced[1][last])
        return (ready if so_far[-1] else None), cost

    def _latest(self, topic: Topic, field: str) -> Any:
        """Of the newest message that the gateway has taken or sent on a topic."""
        return getattr(self.recorder.latest.get(topic), field, None)

    def _flows(self, now: Now) -> dict[str, float | None]:
        """What the site has no meter for is left out; what is silent is null."""
        learning, site = self.core.learning, self.core.site
        kinds = {meter.kind for meter in site.meters} | (
            {topics.BATTERY} if site.batteries else set()
        )
        flows = {
            name: learning.total_kw(kind, now) for name, kind in _FLOWS.items() if kind in kinds
        }
        if "load" in learning.signals:
            flows["load"] = learning.load_kw(now)
        if site.chargers:
            devices = [self.core.devices[name] for name in self.core.loadpoints]
            flows["cars"] = sum(o.measured[0] for o in devices if not o.is_silent(now.mono))
        return {name: None if isnan(power_kw) else power_kw for name, power_kw in flows.items()}

    def _devices(self, now: Now) -> list[Json]:
        site, silent = self.core.site, set(self.core.intake.silent(now, -np.inf))
        known = [Topic(meter.kind, meter.id) for meter in site.meters]
        known += [Topic(topics.BATTERY, battery.id) for battery in site.batteries]
        known += [Topic(topics.CHARGER, charger.id) for charger in site.chargers]
        return [
            {
                "id": topic.id,
                "kind": topic.kind.removeprefix("telemetry/"),
                "is_silent": topic in silent,
                "last_heard": self._latest(topic, "time"),
            }
            for topic in known
        ]


def _soc_at_departure(loadpoint: Loadpoint, status: StayStatus | None) -> float | None:
    if not (status and status.departure and loadpoint.stay and loadpoint.stay.soc is not None):
        return None
    since_soc_kwh = loadpoint.stay.delivered_kwh - loadpoint.stay.delivered_at_soc_kwh
    to_come_kwh = loadpoint.planned_kwh() - status.shortfall_kwh
    return min(loadpoint.stay.soc + (since_soc_kwh + to_come_kwh) / loadpoint.kwh_per_soc, 1)


def _usual_departure(loadpoint: Loadpoint) -> datetime | None:
    if loadpoint.forecast is None or loadpoint.stay is None or loadpoint.stay.request.departure:
        return None
    return stamp(round(loadpoint.forecast.spread.departure(0.5) / _GUESSED_TO) * _GUESSED_TO)
