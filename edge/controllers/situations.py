"""Gathers what the core knows into a Situation for the strategy."""

from datetime import timedelta
from math import inf, isnan

import numpy as np

from edge import topics
from edge.controllers.plan import Car, Order, Past, Situation
from edge.controllers.state.bay import Bay
from edge.controllers.state.site import SiteState
from edge.learners.forecaster import Outlook
from edge.series import resampled
from edge.timeline import DAY, HOUR, Now, Steps, midnight, stamp

MAX_HORIZON = 7 * DAY
PAST_DAYS = 35
# How long after its product's time a car with no departure may be quoted to finish.
_QUOTE_REACH = DAY


class Situations:
    def __init__(self, state: SiteState) -> None:
        self._state = state
        site = state.site
        # Whether anything ties a car's best hours to the rest of the site.
        self._needs_forecasts = bool(
            site.batteries
            or site.tariff.demand
            or "solar" in state.learning.signals
            or site.general.import_limit_kw
            or site.aggregator.forecast_ceiling
        )
        self._past: Past | None = None
        self._past_until = -inf
        self._no_prices = state.market.prices.copy()

    def at(self, now: Now) -> Situation:
        state, site = self._state, self._state.site
        cars = [car for bay in state.bays.values() if (car := self._car(bay, now.utc))]
        batteries = state.batteries.heard(now.mono)
        is_idle = not (cars or batteries or site.curtailable)
        looks_a_day_ahead = batteries or (
            cars and (len(site.chargers) > 1 or site.aggregator.forecast_ceiling)
        )
        end = max([now.utc + DAY * bool(looks_a_day_ahead), *(car.departure for car in cars)])
        steps = Steps.covering(now.utc, end, site.step_seconds)
        zeros = np.zeros(steps.count)
        nothing = Outlook(zeros, zeros, zeros)
        events = state.events.ahead(now.utc)
        forecasts = not is_idle and (self._needs_forecasts or bool(events))
        has_prices = site.tariff.market and not is_idle
        headroom = state.limiter.headroom
        return Situation(
            now=now.utc,
            steps=steps,
            cars=cars,
            batteries=batteries,
            flow_phases=state.batteries.flow_phases(now),
            prices=state.market.prices.copy() if has_prices else self._no_prices,
            market=nothing if is_idle else state.market.as_billed(steps),
            emissions_kg_per_kwh=zeros if is_idle else state.market.emissions_over(steps),
            load=(forecasts and self._outlook("load", steps, now)) or nothing,
            solar=(forecasts and self._outlook("solar", steps, now)) or nothing,
            rooms={limit: headroom.dependable_room(limit) for limit in headroom.limits},
            events=events,
            peaks_kw=state.demand.peaks_kw,
            past=self._past_at(now.utc),
        )

    def _car(self, bay: Bay, utc: float) -> Car | None:
        stay, charger = bay.stay, bay.charger
        if stay is None or stay.wishes.mode == "off" or not (remaining := bay.planned_kwh()):
            return None
        mode, departure = stay.wishes.mode, stay.wishes.departure
        if bay.uptake.is_done or (departure is None and mode == "solar"):
            return None
        order = self._order(bay, utc) if stay.wishes.product else None
        if order and departure is None:
            hours = self._state.site.aggregator.hours(order.product, remaining)
            mode, departure = "now", (order.finish or utc + hours * HOUR) + _QUOTE_REACH
        elif departure is None or departure <= utc:
            mode, departure, order = "now", utc + DAY, None
        # Planning for an earlier departure leaves the time that the tail will need.
        soonest = min(utc + remaining / bay.max_kw * HOUR, departure)
        ready_by = max(departure - bay.uptake.tail_delay_seconds, soonest)
        if order and order.finish is None:
            order = order._replace(tail_seconds=departure - ready_by)
        outlet, kw_per_amp = self._state.limiter.outlets[charger.id], bay.kw_per_amp
        _, first, second, third = outlet.per_level
        return Car(
            charger=charger,
            mode=mode,
            arrival=stay.arrival,
            departure=min(ready_by, utc + MAX_HORIZON),
            remaining_kwh=remaining,
            min_kw=min(charger.min_amps * kw_per_amp, bay.max_kw),
            max_kw=bay.max_kw,
            per_kw=(1, first / kw_per_amp, second / kw_per_amp, third / kw_per_amp),
            is_charging=bool(outlet.level),
            newest_price=self._state.market.verdict(stay, departure, utc),
            order=order,
        )

    def _order(self, bay: Bay, utc: float) -> Order:
        assert bay.stay and bay.stay.wishes.product
        quote, tail_seconds = bay.stay.quote, bay.uptake.tail_delay_seconds
        if quote is None:
            return Order(bay.stay.wishes.product)
        soonest = utc + bay.planned_kwh() / bay.max_kw * HOUR
        if (finish := quote.finish.timestamp()) <= utc:
            return Order(quote.product, soonest, is_overdue=True)
        ready_by = max(finish - tail_seconds, min(soonest, finish))
        return Order(quote.product, ready_by, tail_seconds, quote.shortfall_kwh)

    def _outlook(self, name: str, steps: Steps, now: Now) -> Outlook | None:
        learning = self._state.learning
        if (stream := learning.signals.get(name)) is None:
            return None
        own = Steps.covering(steps.start, steps.end, stream.seconds)
        outlook = np.array(stream.predict(own))
        if own != steps:
            outlook = resampled(outlook, own, steps)
        now_kw = learning.load_kw(now) if name == "load" else learning.total_kw(topics.SOLAR, now)
        if not isnan(now_kw):
            # An inverter that is held down shows only the least that the sun could give.
            is_hidden = name == "solar" and learning.is_curtailed(now)
            outlook[:, 0] = max(now_kw, outlook[0, 0]) if is_hidden else now_kw
        return Outlook(outlook[0], outlook[1], outlook[2])

    def _past_at(self, utc: float) -> Past:
        if self._past is None or not self._past_until - DAY - HOUR <= utc < self._past_until:
            zone, learning = self._state.site.zone, self._state.learning
            today = stamp(utc, zone).date()
            first, end = midnight(today - timedelta(PAST_DAYS), zone), midnight(today, zone)
            steps = Steps.covering(first, end, max(self._state.site.step_seconds, 900))
            nothing, solar = np.zeros(steps.count), learning.signals.get("solar")
            self._past = Past(
                steps,
                learning.past_base_kw(steps) if self._needs_forecasts else nothing,
                solar.history.over(steps) if solar else nothing,
                tuple(self._state.forget_stays_before(first)),
            )
            self._past_until = midnight(today + timedelta(1), zone)
        return self._past
