"""Learns what each plugged-in car really takes, and tells its loadpoint."""

from typing import NamedTuple

from edge.common.tails import TailTemplate
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.stays import Stay, Uptake
from edge.learners.tails.detector import TailDetector
from edge.learners.tails.library import TailLibrary, VehicleProfile, delay_seconds
from edge.messages import ChargerReading
from edge.site.model import FEW_CHARGERS, Site
from edge.timeline import HOUR, MINUTE, Now

_UPDATE_SECONDS = MINUTE
_WHOLE_SHARE = 0.99
# A trial ends when the current has been steady for a minute, or else after this long.
_TRIAL_SECONDS = 4 * MINUTE
# A stay that lacks less than this has had what was requested.
_SATISFIED_KWH = 0.05
# No tail begins below this state of charge.
_TAIL_SOC = 0.8
# The rest of a tail is taken to be at most this many times slower than now.
_MOST_SLOWING = 3


class ToGo(NamedTuple):
    kwh: float
    seconds: float


class UptakeLearner:
    def __init__(self, site: Site) -> None:
        self.library = TailLibrary()
        self.detectors: dict[str, TailDetector] = {}
        self._is_used = site.strategy.tail_aware
        # At a home, a car that gives no name is most likely the same as the last.
        self._is_private = len(site.chargers) <= FEW_CHARGERS
        # By charger: when its uptake was last worked out, and from what.
        self._updated: dict[str, tuple[float, object]] = {}

    def load(self, templates: tuple[TailTemplate, ...]) -> None:
        """What has been learned from a loaded template since is kept."""
        if templates and not self.library.templates:
            self.library.tail_share = 1.0
        self.library.templates = {t.name: t for t in templates} | self.library.templates

    def observe(self, loadpoint: Loadpoint, reading: ChargerReading, now: Now) -> bool:
        """True if the car's phase or ceiling has changed enough to act on."""
        if loadpoint.stay is None:
            return False
        name, before, offered = loadpoint.charger.id, loadpoint.uptake, loadpoint.device.level
        if (detector := self.detectors.get(name)) is None:
            detector = self.detectors[name] = TailDetector()
            loadpoint.stay.is_on_trial = loadpoint.charger.try_new_cars and not self._is_known(
                loadpoint, loadpoint.stay
            )
        amps = max(reading.amps, default=0) or reading.power_kw / loadpoint.kw_per_amp
        detector.learn_one(now.mono, amps, amps if offered is None else offered)
        if loadpoint.stay.is_on_trial and (
            detector.full_amps or now.utc - loadpoint.stay.arrival > _TRIAL_SECONDS
        ):
            loadpoint.stay.is_on_trial = False
            loadpoint.revision += 1
        facts = (
            detector.phase,
            detector.ceiling_amps and round(detector.ceiling_amps),
            loadpoint.revision,
        )
        when, known = self._updated.get(name, (0, None))
        if self._is_used and (facts != known or now.mono - when >= _UPDATE_SECONDS):
            self._updated[name] = now.mono, facts
            loadpoint.uptake = self._uptake(loadpoint, loadpoint.stay, detector)
        return (before.ceiling_amps is None, before.is_done) != (
            loadpoint.uptake.ceiling_amps is None,
            loadpoint.uptake.is_done,
        )

    def is_satisfied(self, stay: Stay) -> bool:
        """Whether it has had all that was requested, or takes no more."""
        wanted, detector = stay.request.energy_kwh, self.detectors.get(stay.charger)
        was_met = wanted is not None and stay.delivered_kwh >= wanted - _SATISFIED_KWH
        return was_met or (detector is not None and detector.phase == "done")

    def finish(self, loadpoint: Loadpoint, stay: Stay) -> None:
        if detector := self.detectors.get(stay.charger):
            self.library.learn(stay.vehicle or stay.charger, detector, self.is_satisfied(stay))
            del self.detectors[stay.charger]
        loadpoint.uptake = Uptake()

    def to_go(self, loadpoint: Loadpoint) -> ToGo | None:
        """What is left of its charge, if the car is offered all that it takes."""
        detector = self.detectors.get(loadpoint.charger.id)
        stay, remaining = loadpoint.stay, loadpoint.remaining_kwh()
        if detector and detector.phase == "done":
            return ToGo(0, 0)
        if detector and stay and detector.phase == "tail":
            amp_hours, seconds = self.library.remainder(detector.tail, self._expected(stay))
            kwh = amp_hours * loadpoint.kw_per_amp
            if remaining is None or kwh <= remaining:
                return ToGo(kwh, seconds)
        return None if remaining is None else ToGo(remaining, loadpoint.seconds_needed())

    def _is_known(self, loadpoint: Loadpoint, stay: Stay) -> bool:
        has_name = self._has_name(stay)
        has_phases = (
            loadpoint.charger.phases == 1
            or loadpoint.charger.car_phases
            or loadpoint.record.phases_of_last_cars
        )
        return bool(
            has_name and has_phases and (stay.vehicle or stay.charger) in self.library.vehicles
        )

    def _expected(self, stay: Stay) -> TailTemplate | None:
        return self.library.expected(stay.vehicle or stay.charger, self._has_name(stay))

    def _has_name(self, stay: Stay) -> bool:
        """Its own, or at a private site its charger's."""
        return stay.vehicle is not None or self._is_private

    def _most_amps(self, loadpoint: Loadpoint, stay: Stay, detector: TailDetector) -> float | None:
        """What the car takes of a full offer: as seen, or until then as in its last stay."""
        most_amps = detector.ceiling_amps if detector.phase == "tail" else detector.own_limit_amps
        share = detector.pilot_share
        if not detector.full_amps and (stay.vehicle or self._is_private):
            known = self.library.vehicles.get(stay.vehicle or stay.charger, VehicleProfile())
            most_amps, share = known.most_amps, known.pilot_share
        if most_amps is None and share and share < _WHOLE_SHARE:
            return share * loadpoint.charger.max_amps
        return most_amps

    def _uptake(self, loadpoint: Loadpoint, stay: Stay, detector: TailDetector) -> Uptake:
        if detector.phase == "done":
            return Uptake(ceiling_amps=detector.ceiling_amps, is_done=True)
        most_amps = self._most_amps(loadpoint, stay, detector)
        amps = min(most_amps or loadpoint.charger.max_amps, loadpoint.charger.max_amps)
        amp_hours, delay = loadpoint.planned_kwh() / loadpoint.kw_per_amp, 0.0
        if detector.phase == "tail":
            left = self.library.remainder(detector.tail, self._expected(stay))
            # It slows further; at worst, as if the whole request were in this tail.
            mean_amps = min(left.amp_hours * HOUR / max(left.seconds, 1), amps)
            delay = amp_hours * HOUR * (1 / max(mean_amps, amps / _MOST_SLOWING) - 1 / amps)
        elif (stay.request.target_soc or 1) > _TAIL_SOC and (template := self._expected(stay)):
            delay = delay_seconds(template, amp_hours, amps)
        return Uptake(most_amps, detector.ceiling_amps, delay)
