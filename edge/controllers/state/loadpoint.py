"""One charger's stay, kept up to date by its readings and its driver's requests."""

from collections.abc import Sequence
from datetime import tzinfo
from math import inf

from edge.controllers.state.device import DRAWING_AMPS
from edge.controllers.state.intake import admit_request
from edge.controllers.state.metering import ChargerMeter
from edge.controllers.state.stays import (
    MET_KWH,
    LoadpointRecord,
    Stay,
    StayForecast,
    StayRequest,
    Uptake,
    Vehicles,
)
from edge.messages import CarReading, ChargerReading, Request
from edge.site.devices import CAR_STALE_SECONDS, Charger, Routine, Vehicle, next_trip
from edge.timeline import HOUR, MINUTE, Now

# Low, so that the car is ready in most cases, but not the 0 % that no car arrives with.
ASSUMED_SOC = 0.25
# A car that is first heard this long after its departure has been away.
_AWAY_SECONDS = 2 * HOUR
# The phases of this many cars are remembered.
_LAST_CARS = 10


class Loadpoint:
    """One charger's side of things: the present stay, and a request that waits for the next."""

    def __init__(self, charger: Charger, zone: tzinfo, vehicles: Vehicles) -> None:
        self.charger = charger
        self.record = LoadpointRecord()
        self.uptake = Uptake()
        self.forecast: StayForecast | None = None
        self.finished: list[Stay] = []
        # Rises when a plan made before would no longer fit.
        self.revision = 0
        self.fault: str | None = None
        self._zone, self._vehicles = zone, vehicles
        self._meter = ChargerMeter(charger)
        self.device = self._meter.device
        # The car's own last reading, and when it came.
        self._car: CarReading | None = None
        self._car_heard = -inf
        self._report_seconds = 0.0

    @property
    def stay(self) -> Stay | None:
        return self.record.stay

    @property
    def volts(self) -> float:
        return self._meter.volts

    @property
    def has_learned_routine(self) -> bool:
        return self.routine_of(self.record.stay) == "learned"

    @property
    def vehicle(self) -> Vehicle | None:
        """The one that is here, if the site file has it."""
        stay = self.record.stay
        return self._vehicles.by_name.get(stay.vehicle) if stay and stay.vehicle else None

    @property
    def kwh_per_soc(self) -> float:
        """At the plug, from empty to full."""
        capacity_kwh = vehicle.capacity_kwh if (vehicle := self.vehicle) else None
        return (capacity_kwh or self.charger.car_capacity_kwh) / self.charger.car_efficiency

    @property
    def is_under_least_charge(self) -> bool:
        if (vehicle := self.vehicle) is None or (stay := self.record.stay) is None:
            return False
        if stay.soc is not None and vehicle.min_soc:
            return self._kwh_to(stay, vehicle.min_soc) > MET_KWH
        return stay.delivered_kwh < vehicle.min_kwh - MET_KWH

    def routine_of(self, stay: Stay | None) -> Routine:
        vehicle = self._vehicles.by_name.get(stay.vehicle) if stay and stay.vehicle else None
        return self._vehicles.routine(self.charger, vehicle)

    @property
    def is_on_one_phase(self) -> bool:
        return self.charger.switch_phases and self.record.is_switched_to_one_phase

    @property
    def kw_per_amp(self) -> float:
        """Until a car has drawn, it is taken to use as few phases as any before it did."""
        charger, stay, earlier = self.charger, self.record.stay, self.record.phases_of_last_cars
        if stay and stay.has_drawn:
            phases = len(stay.phases)
        else:
            phases = charger.car_phases or (min(earlier) if earlier else 1)
        return self._meter.volts * (phases if phases < charger.phases else charger.phases) / 1000

    @property
    def max_kw(self) -> float:
        takes, gives = self.uptake.most_amps, self.charger.max_amps
        return (takes if takes and takes < gives else gives) * self.kw_per_amp

    def seconds_needed(self) -> float:
        return self.planned_kwh() / self.max_kw * HOUR + self.uptake.tail_delay_seconds

    def remaining_kwh(self) -> float | None:
        """None when the car is to have all that it will take."""
        stay = self.record.stay
        if stay is None:
            return 0.0
        if stay.request.energy_kwh is not None:
            remaining = stay.request.energy_kwh - stay.delivered_kwh
        elif stay.request.target_soc is not None:
            remaining = self._kwh_to(stay, stay.request.target_soc)
        else:
            return None
        return remaining if remaining > MET_KWH else 0.0

    def planned_kwh(self) -> float:
        """What to plan for. With a departure and no amount, that is a full battery."""
        remaining, stay = self.remaining_kwh(), self.record.stay
        if remaining is not None or stay is None:
            return remaining or 0.0
        return max(self._kwh_to(stay, 1), 0.0)

    def _kwh_to(self, stay: Stay, soc: float) -> float:
        to_go = soc - (ASSUMED_SOC if stay.soc is None else stay.soc)
        return to_go * self.kwh_per_soc - (stay.delivered_kwh - stay.delivered_at_soc_kwh)

    def observe_request(self, request: Request, now: Now) -> None:
        admit_request(request, self.record, self._vehicles.by_name, now)
        self.record.last_request = request
        # A sender whose clock is fast must not shut out the next; and some give whole seconds.
        self.record.last_request_taken = min(request.time.timestamp(), now.utc) // 1
        # With the plug out, a request is for the next car.
        if self.stay and (self.stay.unplugged is not None or self._left_unseen(self.stay, now)):
            self._end(self.stay)
        if self.stay:
            self.stay.amend(request)
            self._identify(self.stay, now)
        else:
            self.record.waiting = self.waiting(now) or StayRequest(self.charger.mode)
            self.record.waiting.merge(request)
            # Nothing would show that the next car is to go without its routine.
            self.record.waiting.cleared = frozenset()
        self.revision += 1

    def observe(self, reading: ChargerReading, now: Now, taken: float, knows_date: bool) -> None:
        was_under = self.is_under_least_charge
        self.fault = reading.fault
        if self.stay and self._left_unseen(self.stay, now):
            self._end(self.stay)
        if (stay := self.stay) and stay.unplugged is not None and reading.plugged:
            self._replug(stay, reading, now)
        if self.stay:
            self._meter.count_energy(self.stay, reading, now)
            if not reading.plugged and self.stay.unplugged is None:
                self.stay.unplugged, self.stay.power_kw = now.utc, 0.0
                self._report_seconds = min(now.mono - (self._meter.heard or now.mono), MINUTE)
                self.revision += 1
            if reading.departed and not reading.plugged:
                self._end(self.stay)
            self.end_if_gone(now, is_reported=True)
        elif reading.plugged:
            self._begin(reading, now)
        if self.stay and reading.plugged:
            self._note(self.stay, reading, now)
            self._identify(self.stay, now)
            if self.stay.awaits_routine and knows_date:
                self._apply_routine(self.stay, now)
        self.revision += was_under != self.is_under_least_charge
        self._meter.heard = now.mono
        self._meter.note_draw(reading, self._phases_in_use(reading), taken)

    def end_if_gone(self, now: Now, is_reported: bool = False) -> None:
        """A charger that seldom reports must have its chance to say that the plug is back."""
        stay = self.stay
        if stay is None or stay.unplugged is None:
            return
        seconds = self.charger.unplug_seconds + (0 if is_reported else self._report_seconds)
        if not 0 <= now.utc - stay.unplugged < seconds:
            self._end(stay)

    def observe_car(self, reading: CarReading, now: Now) -> bool:
        """True if it changes what is known. A value that is only repeated may be a stale one."""
        self._car, self._car_heard, stay = reading, now.mono, self.stay
        if stay is None or not reading.soc or reading.soc == stay.soc:
            return False
        stay.soc, stay.delivered_at_soc_kwh = reading.soc, stay.delivered_kwh
        stay.reported_vehicle = reading.vehicle or stay.reported_vehicle
        self._identify(stay, now)
        return True

    def follow_routine(self, now: Now) -> None:
        """Again whenever the routine or the vehicle changes."""
        if (stay := self.stay) and not stay.awaits_routine:
            trip = next_trip(self.routine_of(stay), now.utc, self._zone)
            stay.request.follow(*(trip or (None, None)))
            self.revision += 1

    def _identify(self, stay: Stay, now: Now) -> None:
        if (name := self._vehicles.name_at(self.charger, stay)) != stay.vehicle:
            before, stay.vehicle = self.routine_of(stay), name
            self.revision += 1
            if self.routine_of(stay) != before:
                self.follow_routine(now)

    def _replug(self, stay: Stay, reading: ChargerReading, now: Now) -> None:
        self.end_if_gone(now)
        if self.stay and reading.vehicle and stay.reported_vehicle not in (None, reading.vehicle):
            self._end(stay)
        stay.unplugged = None
        self.revision += 1

    def _left_unseen(self, stay: Stay, now: Now) -> bool:
        """After hours unheard that span the departure, the car plugged in is on another stay."""
        departure = stay.request.departure
        return (
            self._meter.is_back_from_silence(now)
            and departure is not None
            and stay.last_seen < departure < now.utc - _AWAY_SECONDS
        )

    def waiting(self, now: Now) -> StayRequest | None:
        """What has been requested the next car. It lapses with its departure."""
        waiting = self.record.waiting
        return None if waiting and (waiting.departure or now.utc + 1) <= now.utc else waiting

    def _begin(self, reading: ChargerReading, now: Now) -> None:
        request = self.waiting(now) or StayRequest(self.charger.mode)
        phases = tuple(range(self.charger.phases))
        self.record.stay = Stay(self.charger.id, now.utc, now.utc, request, phases)
        self.record.stay.counter_kwh = reading.energy_kwh
        if self._car and now.mono - self._car_heard < CAR_STALE_SECONDS:
            self.observe_car(self._car, now)
        self.record.waiting = None
        self.revision += 1

    def _apply_routine(self, stay: Stay, now: Now) -> None:
        stay.awaits_routine, stay.arrival = False, now.utc
        self.follow_routine(now)

    def _end(self, stay: Stay) -> None:
        if stay.has_drawn:
            phases = [*self.record.phases_of_last_cars, len(stay.phases)]
            self.record.phases_of_last_cars = phases[-_LAST_CARS:]
        self.finished.append(stay)
        self.record.stay = self.forecast = None
        self._meter.end_stay()
        self.revision += 1

    def _note(self, stay: Stay, reading: ChargerReading, now: Now) -> None:
        stay.last_seen, stay.reported_vehicle = now.utc, reading.vehicle or stay.reported_vehicle
        stay.tag = reading.tag or stay.tag
        # Sources that have lost the car report 0, or repeat its last value.
        if reading.soc and reading.soc != stay.soc:
            stay.soc, stay.delivered_at_soc_kwh = reading.soc, stay.delivered_kwh
        self._meter.note_car(stay, reading, self.is_on_one_phase)

    def _phases_in_use(self, reading: ChargerReading) -> Sequence[int]:
        """The charger's own that the car may draw on."""
        if self.is_on_one_phase and max(reading.amps[1:], default=0) < DRAWING_AMPS:
            return (0,)
        return self.stay.phases if self.stay else range(self.charger.phases)
