"""The site as the API shows it."""

from dataclasses import dataclass
from functools import reduce
from math import isnan
from operator import or_
from typing import Any

import numpy as np

from edge import topics
from edge.controllers import reports
from edge.controllers.core import Core
from edge.controllers.plan import Plan
from edge.controllers.savings import Savings
from edge.controllers.state.bay import Bay
from edge.messages import Message
from edge.timeline import DAY, HOUR, MINUTE, Floats, Now, Steps, stamp
from edge.topics import Topic

Json = dict[str, Any]
_FLOWS = {"grid": topics.GRID, "solar": topics.SOLAR, "battery": topics.BATTERY}


@dataclass
class View:
    core: Core
    savings: Savings
    # The newest message that the gateway has taken or sent on each topic.
    latest: dict[Topic, Message]
    # Of the parts outside the core, which keep them up to date.
    other_alerts: list[dict[str, str]]
    _priced: tuple[Plan, Floats] | None = None
    _saved: tuple[float, float] | None = None

    def state(self, now: Now) -> Json:
        core, site = self.core, self.core.site
        if self._saved is None or now.mono - self._saved[0] >= MINUTE:
            self._saved = now.mono, self.savings.this_month(now.utc)
        stays = reports.stays(core, now)
        has_prices = bool(site.tariff.energy or site.tariff.market)
        slot = Steps.covering(now.utc, now.utc, site.slot_seconds)
        return {
            "time": stamp(now.utc),
            "site": site.name,
            "timezone": site.general.timezone,
            "currency": site.tariff.currency,
            "strategy": core.plan.made_by or site.strategy.name,
            "per_kwh": self.savings.prices(slot)[0] if has_prices else None,
            "saved_this_month": self._saved[1] if has_prices or site.tariff.demand else None,
            "power_kw": self._flows(now),
            "chargers": [
                self._charger(bay, now) | {"stay": stays.get(name)}
                for name, bay in core.bays.items()
            ],
            "batteries": [
                {"id": b.id, "soc": core.batteries.soc.get(b.id)}
                | self._command(Topic(topics.BATTERY_SETPOINT, b.id))
                for b in site.batteries
            ],
            "alerts": reduce(or_, self.other_alerts, reports.alerts(core, now)),
            "devices": self._devices(now),
        }

    def outlook(self, now: Now) -> Json:
        """From six hours ago to a day ahead."""
        core, site = self.core, self.core.site
        steps = Steps.covering(now.utc - 6 * HOUR, now.utc + DAY, site.step_seconds)
        market, prices = core.market.as_billed(steps), self.savings.prices(steps)
        planned = {"cars_kw": np.zeros(steps.count), "battery_kw": np.zeros(steps.count)}
        first = steps.index(core.plan.steps.start)
        for total, tracks in zip(
            planned.values(), (core.plan.cars, core.plan.batteries), strict=True
        ):
            for track in tracks.values() if 0 <= first < steps.count else ():
                total[first : first + len(track.power_kw)] += track.power_kw[: steps.count - first]
        series = planned | {
            "per_kwh": prices,
            "low": prices - market.mean + market.low,
            "high": prices - market.mean + market.high,
        }
        head = {"time": stamp(now.utc), "start": stamp(steps.start), "minutes": steps.seconds / 60}
        return head | {name: values.round(4).tolist() for name, values in series.items()}

    def _charger(self, bay: Bay, now: Now) -> Json:
        name, device = bay.charger.id, self.core.limiter.devices[bay.charger.id]
        watch, waiting = self.core.cars.watches.get(name), bay.record.waiting
        wishes = bay.stay.wishes if bay.stay else waiting
        ready, to_pay = self._prospect(bay, now.utc)
        waker, is_silent = self.core.cars.wakers.get(name), device.is_silent(now.mono)
        return {
            "id": name,
            "is_silent": is_silent,
            "is_asleep": bool(waker and waker.has_given_up),
            "power_kw": None if is_silent else device.measured[0],
            "offered_amps": device.level,
            "soc": bay.stay and bay.stay.soc,
            "phase": watch and watch.phase,
            "mode": wishes.mode if wishes else bay.charger.mode,
            "departure": stamp(wishes.departure) if wishes and wishes.departure else None,
            "energy_kwh": wishes and wishes.energy_kwh,
            "target_soc": wishes and wishes.target_soc,
            "ready": ready and stamp(ready),
            "cost": self.savings.stay_cost(name) + to_pay if bay.stay else None,
        } | self._command(Topic(topics.CHARGER_SETPOINT, name))

    def _prospect(self, bay: Bay, utc: float) -> tuple[float | None, float]:
        """When the car will have what it wants, and what the rest of that will cost."""
        plan, remaining = self.core.plan, bay.remaining_kwh()
        track = self.core.prospects.get(bay.charger.id)
        if not (remaining and track and bay.stay) or bay.stay.wishes.mode == "off":
            return None, 0.0
        if self._priced is None or self._priced[0] is not plan:
            self._priced = plan, self.savings.prices(plan.steps)
        count = len(track.power_kw)
        hours = plan.steps.hours_between(utc, plan.steps.end)[:count]
        so_far = np.minimum(np.cumsum(track.power_kw * hours), remaining)
        cost = float(np.diff(so_far, prepend=0) @ self._priced[1][:count])
        last = int(np.argmax(so_far >= so_far[-1] - 1e-6))
        ready = plan.steps.start + (last + 1) * plan.steps.seconds + bay.uptake.tail_delay_seconds
        if track.shortfall_kwh > 0 and so_far[-1]:
            ready += track.shortfall_kwh / bay.max_kw * HOUR
        return (ready if so_far[-1] else None), cost

    def _command(self, topic: Topic) -> Json:
        return {"reason": getattr(self.latest.get(topic), "reason", None)}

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
            devices = [self.core.limiter.devices[name] for name in self.core.bays]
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
                "last_heard": getattr(self.latest.get(topic), "time", None),
            }
            for topic in known
        ]
