"""The tails that a site has seen, and which vehicle has which. Both are bounded."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from edge.common.tails import SHAPE_POINTS, TailTemplate
from edge.learners.tails.criteria import CLEARLY_FALLEN, LIVE
from edge.learners.tails.detector import TailDetector, TailPoint
from edge.timeline import HOUR, Floats

MAX_TEMPLATES = 24
MAX_VEHICLES = 1000
# Tails within this distance share a template. Duration and current count less in it than shape.
_SAME_TAIL, _SIZE_WEIGHT = 0.1, 0.4
# How many stays a template remembers, and the site's share of stays with a tail.
_MEMORY_STAYS, _SITE_MEMORY_STAYS = 20, 5
# Of a vehicle's `tail_share`, after each stay without one; and the share that is planned for.
_FORGETTING, _LIKELY_SHARE = 0.7, 0.2
# One low sample may be no more than the mean of an interval in which the car stopped.
_LEAST_POINTS = 3
# A stranger is expected to taper more slowly than this share of the stays did.
_STRANGER_QUANTILE = 0.8
# The misfit, as a fraction of full current, up to which a template fits; and the expected one's
# head start.
_MOST_MISFIT, _EXPECTED_BONUS = 0.08, 0.03
_LEAST_PACE, _MOST_PACE = 0.1, 10
# A tail that was cut short is carried on to this fraction of full current, by this many points.
_END_FRACTION, _ADDED_POINTS = 0.15, 5
# Until one has been seen: the current falls to a tenth in three quarters of an hour.
_GUESS = TailTemplate("guess", 1, 32, 2700, tuple(np.logspace(0, -1, SHAPE_POINTS).tolist()))


class VehicleProfile(Struct, frozen=True):
    template: str | None = None
    # How often its recent stays ended in a tail, of those that could have.
    tail_share: float = 0.0
    # The current that it keeps to when offered more.
    most_amps: float | None = None
    pilot_share: float | None = None


class Remainder(NamedTuple):
    amp_hours: float
    seconds: float


class _Curve(NamedTuple):
    seconds: Floats
    amp_hours: Floats
    amps: Floats


class TailLibrary(Struct):
    templates: dict[str, TailTemplate] = {}
    vehicles: dict[str, VehicleProfile] = {}
    tail_share: float = 0.0
    _named: int = 0

    def learn(self, vehicle_id: str, detector: TailDetector, is_complete: bool) -> None:
        """From a finished stay. One that was cut short cannot show that a car has no tail."""
        vehicle = self.vehicles.pop(vehicle_id, VehicleProfile(tail_share=self.tail_share))
        has_tail = len(detector.tail) >= _LEAST_POINTS
        if has_tail or is_complete:
            self.tail_share += (has_tail - self.tail_share) / _SITE_MEMORY_STAYS
            share = max(float(has_tail), vehicle.tail_share * _FORGETTING)
            vehicle = replace(vehicle, tail_share=share)
        if has_tail and (
            is_complete or detector.tail[-1].amps < CLEARLY_FALLEN * detector.tail[0].amps
        ):
            tail = detector.tail if is_complete else _carried_on(detector.tail)
            vehicle = replace(vehicle, template=self._absorb(_template_of(tail)))
        if detector.full_amps:
            vehicle = replace(
                vehicle, most_amps=detector.own_limit_amps, pilot_share=detector.pilot_share
            )
        self.vehicles[vehicle_id] = vehicle
        if len(self.vehicles) > MAX_VEHICLES:
            del self.vehicles[next(iter(self.vehicles))]

    def expected(self, vehicle_id: str, is_known_vehicle: bool) -> TailTemplate | None:
        """The tail to plan for. For a stranger it is one of the slower, to be safe."""
        vehicle = self.vehicles.get(vehicle_id) if is_known_vehicle else None
        if vehicle and vehicle.template in self.templates:
            return self.templates[vehicle.template] if vehicle.tail_share > _LIKELY_SHARE else None
        if (
            not self.templates
            or (vehicle.tail_share if vehicle else self.tail_share) <= _LIKELY_SHARE
        ):
            return None
        by_length = sorted(self.templates.values(), key=lambda template: template.seconds)
        stays = np.cumsum([template.stays for template in by_length])
        return by_length[int(np.searchsorted(stays, _STRANGER_QUANTILE * stays[-1]))]

    def remainder(self, tail: list[TailPoint], expected: TailTemplate | None) -> Remainder:
        """What is left of a tail under way, by the template that fits it best so far."""
        amp_hours, amps = np.transpose(tail)

        def misfit(template: TailTemplate) -> float:
            curve = _curve(template)
            gap = np.interp(amp_hours, curve.amp_hours, curve.amps, right=0) - amps
            bonus = _EXPECTED_BONUS * (template is expected)
            return float(np.sqrt(np.mean(gap**2)) / amps[0]) - bonus

        best = min(self.templates.values() or [_GUESS], key=misfit)
        seconds, so_far, currents = _curve(best)
        if misfit(best) < _MOST_MISFIT and amp_hours[-1] < so_far[-1]:
            at, pace = float(amp_hours[-1]), 1.0
        else:
            # No template fits: take the place from the current, and the pace from the fall so far.
            at = float(np.interp(-amps[-1] / amps[0], -currents / currents[0], so_far))
            pace = float(np.clip(amp_hours[-1] / max(at, 1e-3), _LEAST_PACE, _MOST_PACE))
            seconds = seconds * pace * currents[0] / amps[0]
        passed = float(np.interp(at, so_far, seconds))
        return Remainder(pace * (so_far[-1] - at), seconds[-1] - passed)

    def _absorb(self, tail: TailTemplate) -> str:
        """Into the nearest template, unless it is unlike them all and there is room."""
        nearest = min(self.templates.values(), key=lambda t: _distance(t, tail), default=None)
        is_new = nearest is None or _distance(nearest, tail) > _SAME_TAIL
        if nearest is None or (is_new and len(self.templates) < MAX_TEMPLATES):
            self._named += 1
            name = f"learned-{self._named}"
            self.templates[name] = replace(tail, name=name)
            return name
        rate = 1 / min(nearest.stays + 1, _MEMORY_STAYS)
        old, new = (np.array([t.full_amps, t.seconds, *t.shape]) for t in (nearest, tail))
        full_amps, seconds, *shape = (old + rate * (new - old)).tolist()
        name = nearest.name
        self.templates[name] = TailTemplate(
            name, nearest.stays + 1, full_amps, seconds, tuple(shape)
        )
        return name


def delay_seconds(template: TailTemplate, amp_hours: float, most_amps: float) -> float:
    """How much longer the last `amp_hours` take than they would at `most_amps` throughout."""
    _, so_far, currents = _curve(template)
    slices = np.diff(np.maximum(so_far, so_far[-1] - amp_hours))
    slowness = 1 / np.minimum((currents[1:] + currents[:-1]) / 2, most_amps) - 1 / most_amps
    return float(slices @ slowness) * HOUR


@lru_cache(maxsize=4 * MAX_TEMPLATES)
def _curve(template: TailTemplate) -> _Curve:
    falling = np.minimum.accumulate(template.shape) * template.full_amps
    amps = np.maximum(falling, LIVE.least_idle_amps)
    seconds = np.linspace(0, template.seconds, SHAPE_POINTS)
    slices = (amps[1:] + amps[:-1]) / 2 * np.diff(seconds) / HOUR
    return _Curve(seconds, np.append(0, np.cumsum(slices)), amps)


def _carried_on(tail: list[TailPoint]) -> list[TailPoint]:
    """A car that leaves in its tail is the very one to learn from. Its fall would have gone on."""
    full_amps, last = tail[0].amps, tail[-1]
    end_amps, fall_amps = min(_END_FRACTION * full_amps, last.amps), full_amps - last.amps
    rest = np.linspace(last.amps, end_amps, _ADDED_POINTS + 1)[1:].tolist()
    return tail + [TailPoint(last.amp_hours * (full_amps - a) / fall_amps, a) for a in rest]


def _template_of(tail: list[TailPoint]) -> TailTemplate:
    """A tail runs on energy, so this is its course in time had the pilot never held it."""
    amp_hours, amps = np.transpose(tail)
    seconds = np.append(0, np.cumsum(np.diff(amp_hours) * HOUR * 2 / (amps[1:] + amps[:-1])))
    shape = np.interp(np.linspace(0, seconds[-1], SHAPE_POINTS), seconds, amps) / amps[0]
    return TailTemplate("", 1, float(amps[0]), float(seconds[-1]), tuple(shape.clip(0, 1).tolist()))


def _distance(one: TailTemplate, other: TailTemplate) -> float:
    shapes = float(np.sqrt(np.mean(np.subtract(one.shape, other.shape) ** 2)))
    sizes = abs(np.log([one.seconds / other.seconds, one.full_amps / other.full_amps]))
    return shapes + _SIZE_WEIGHT * float(sizes.sum())
