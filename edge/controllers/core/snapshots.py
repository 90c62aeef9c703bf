"""Gathers what the core knows into a Snapshot for the strategy."""

from datetime import timedelta
from math import inf, isnan

import numpy as np

from edge import topics
from edge.common.series import resampled
from edge.controllers.limiting.estimate import OtherLoad
from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.peak import RECENT_SECONDS, margin_kw, swing_kw
from edge.controllers.limiting.steering import BatterySteering
from edge.controllers.limits import Draw, Limit, draw
from edge.controllers.plan import Car, Past, ProductOrder, Snapshot
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.site import SiteState
from edge.learners.forecaster import Forecast
from edge.timeline import DAY, HOUR, MINUTE, Floats, Now, Steps, midnight, stamp

MAX_HORIZON = 7 * DAY
PAST_DAYS = 35
# How long after its product's time a car with no departure may be quoted to finish.
_QUOTE_REACH = DAY
# Real cars start late, and those under a limit also lose time in making way for other loads.
_SPARE_SECONDS, _SPARE_WHEN_SHARING = MINUTE, 15 * MINUTE
# The row of a forecast's mean, when its fields are stacked.
_MEAN = Forecast._fields.index("mean")


class Snapshots:
    def __init__(self, state: SiteState, limiter: Limiter, steering: BatterySteering) -> None:
        self._state, self._limiter, self._steering = state, limiter, steering
        site = state.site
        # Whether anything ties a car's best hours to the rest of the site.
        self._needs_forecasts = bool(
            site.batteries
            or site.tariff.demand
            or "solar" in state.learning.signals
            or site.general.import_limit_kw
            or site.aggregator.forecast_ceiling
        )
        self._shares_a_limit = bool(site.tariff.demand) or any(
            limit.capacity < inf for limit in limiter.headroom.limits
        )
        self._past: Past | None = None
        self._past_until = -inf
        self._no_prices = state.market.prices.copy()

    def at(self, now: Now) -> Snapshot:
        state, site = self._state, self._state.site
        headroom = self._limiter.headroom
        rooms = {limit: headroom.dependable_room(limit) for limit in headroom.limits}
        cars = [
            car
            for loadpoint in state.loadpoints.values()
            if (car := self._car(loadpoint, rooms, now))
        ]
        batteries = state.batteries.heard(now.mono)
        is_idle = not (cars or batteries or site.curtailable)
        looks_a_day_ahead = batteries or (
            cars and (len(site.chargers) > 1 or site.aggregator.forecast_ceiling)
        )
        ends = [car.departure + car.spare_seconds for car in cars]
        end = max([now.utc + DAY * bool(looks_a_day_ahead), *ends])
        steps = Steps.covering(now.utc, end, site.step_seconds)
        zeros = np.zeros(steps.count)
        nothing = Forecast(zeros, zeros, zeros)
        events = state.events.ahead(now.utc)
        forecasts = not is_idle and (self._needs_forecasts or bool(events))
        has_prices = site.tariff.market and not is_idle
        return Snapshot(
            now=now.utc,
            steps=steps,
            cars=cars,
            batteries=batteries,
            flow_phases=self._steering.flow_phases(now),
            prices=state.market.prices.copy() if has_prices else self._no_prices,
            market=nothing if is_idle else state.market.as_billed(steps),
            export_market=nothing if is_idle else state.market.exports_as_billed(steps),
            tier_per_kwh=state.consumption.tier_prices(steps),
            emissions_kg_per_kwh=zeros if is_idle else state.market.emissions_over(steps),
            load=(forecasts and self._forecast("load", steps, now)) or nothing,
            solar=(forecasts and self._forecast("solar", steps, now)) or nothing,
            rooms=rooms,
            events=events,
            swing_kw=swing_kw(headroom.base_load(now.mono)) if site.tariff.demand else 0,
            peaks=state.demand.so_far(now),
            past=self._past_at(now.utc),
        )

    def _car(self, loadpoint: Loadpoint, rooms: dict[Limit, float], now: Now) -> Car | None:
        stay, charger, utc = loadpoint.stay, loadpoint.charger, now.utc
        if stay is None or stay.unplugged is not None:
            return None
        mode, departure, forecast = stay.request.mode, stay.request.departure, loadpoint.forecast
        if mode == "off" or not (
            remaining := forecast.kwh if forecast else loadpoint.planned_kwh()
        ):
            return None
        if forecast:
            # A forecast may be some minutes old.
            departure = max(forecast.deadline, utc + remaining / loadpoint.max_kw * HOUR)
        if loadpoint.uptake.is_done or (departure is None and mode == "solar"):
            return None
        order = self._order(loadpoint, utc) if stay.request.product else None
        if order and departure is None:
            hours = self._state.site.aggregator.hours(order.product, remaining)
            mode, departure = "now", (order.finish or utc + hours * HOUR) + _QUOTE_REACH
        elif departure is None or departure <= utc:
            mode, departure, order = "now", utc + DAY, None
        # Planning for an earlier departure leaves the time for the tail, and some to spare.
        soonest = min(utc + remaining / loadpoint.max_kw * HOUR, departure)
        spare_seconds = loadpoint.uptake.tail_delay_seconds
        if charger.response_seconds and not order:
            spare_seconds += _SPARE_WHEN_SHARING if self._shares_a_limit else _SPARE_SECONDS
        ready_by = max(departure - spare_seconds, soonest)
        if order and order.finish is None:
            order = order._replace(tail_seconds=departure - ready_by)
        device, kw_per_amp = loadpoint.device, loadpoint.kw_per_amp
        per_kw = draw(charger, 1, [(n in stay.phases) / kw_per_amp for n in range(charger.phases)])
        min_kw = min(charger.min_amps * kw_per_amp, loadpoint.max_kw)
        is_firm = charger.id in self._state.prompted or mode == "now" or ready_by <= soonest
        switching = self._limiter.switching[charger.id]
        wait_seconds = switching.wait(is_firm, now.mono).seconds if device.level == 0 else 0
        return Car(
            charger=charger,
            mode=mode,
            arrival=stay.arrival,
            departure=min(ready_by, utc + MAX_HORIZON),
            remaining_kwh=remaining,
            min_kw=min_kw,
            max_kw=max(min(loadpoint.max_kw, _under_fuses_kw(charger.id, per_kw, rooms)), min_kw),
            per_kw=per_kw,
            is_charging=bool(device.level),
            spare_seconds=max(departure - loadpoint.uptake.tail_delay_seconds - ready_by, 0),
            paused_until=utc + wait_seconds,
            newest_price=self._state.market.verdict(stay, departure, utc),
            order=order,
            spread=forecast and forecast.spread,
        )

    def _order(self, loadpoint: Loadpoint, utc: float) -> ProductOrder:
        assert loadpoint.stay and loadpoint.stay.request.product
        quote, tail_seconds = loadpoint.stay.quote, loadpoint.uptake.tail_delay_seconds
        if quote is None:
            return ProductOrder(loadpoint.stay.request.product)
        soonest = utc + loadpoint.planned_kwh() / loadpoint.max_kw * HOUR
        if (finish := quote.finish.timestamp()) <= utc:
            return ProductOrder(quote.product, soonest, is_overdue=True)
        ready_by = max(finish - tail_seconds, min(soonest, finish))
        return ProductOrder(quote.product, ready_by, tail_seconds, quote.shortfall_kwh)

    def _forecast(self, name: str, steps: Steps, now: Now) -> Forecast | None:
        learning = self._state.learning
        if (stream := learning.signals.get(name)) is None:
            return None
        own = Steps.covering(steps.start, steps.end, stream.seconds)
        rows = np.array(stream.predict(own))
        if own != steps:
            rows = resampled(rows, own, steps)
        now_kw = learning.load_kw(now) if name == "load" else learning.total_kw(topics.SOLAR, now)
        if not isnan(now_kw):
            # An inverter that is held down shows only the least that the sun could give.
            is_hidden = name == "solar" and learning.is_curtailed(now)
            rows[:, 0] = max(now_kw, rows[_MEAN, 0]) if is_hidden else now_kw
        if name == "load" and (base_load := self._limiter.headroom.base_load(now.mono)):
            self._steady(rows, base_load, now)
        return Forecast(*rows)

    def _steady(self, rows: Floats, base_load: OtherLoad, now: Now) -> None:
        """What is switched on for minutes must not set the night's plan, or the month's peak."""
        site, signals = self._state.site, self._state.learning.signals
        yesterday = Steps.covering(now.utc - 2 * DAY, now.utc - DAY, HOUR)
        if "solar" not in signals and np.isnan(signals["load"].history.over(yesterday)).all():
            # On its first day, a forecaster takes the first hours for the usual.
            rows[:, 1:] += max(base_load.usual, 0) - rows[_MEAN, 1:]
        if site.tariff.demand:
            rows[:, 0] += base_load.recent.mean(RECENT_SECONDS) - base_load.now
            rows += margin_kw(base_load) * bool(site.chargers)

    def _past_at(self, utc: float) -> Past:
        if self._past is None or not self._past_until - DAY - HOUR <= utc < self._past_until:
            zone, learning = self._state.site.zone, self._state.learning
            today = stamp(utc, zone).date()
            first, end = midnight(today - timedelta(PAST_DAYS), zone), midnight(today, zone)
            steps = Steps.covering(first, end, max(self._state.site.step_seconds, 15 * MINUTE))
            nothing, solar = np.zeros(steps.count), learning.signals.get("solar")
            self._past = Past(
                steps,
                learning.past_base_kw(steps) if self._needs_forecasts else nothing,
                solar.history.over(steps) if solar else nothing,
                tuple(stay.as_needed() for stay in self._state.forget_stays_before(first)),
            )
            self._past_until = midnight(today + timedelta(1), zone)
        return self._past


def _under_fuses_kw(charger: str, per_kw: Draw, rooms: dict[Limit, float]) -> float:
    """The most that a car could have with no other charging."""
    fuses = (limit for limit in rooms if not (limit.is_power or limit.less_axis))
    uses = {limit: limit.of(per_kw) for limit in fuses if charger in limit.members}
    return min((rooms[limit] / use for limit, use in uses.items() if use), default=inf)
