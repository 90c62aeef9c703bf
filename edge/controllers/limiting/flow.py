"""The rules of a flow battery, which hold whatever the strategy plans (Xue, 4.3.3)."""

import msgspec

from edge.controllers.plan import FlowPhase
from edge.messages import Fraction
from edge.site.devices import Battery
from edge.site.values import NonNegative
from edge.timeline import HOUR, MINUTE, Now

# For a charging rate, and for the refresh.
HOLD_SECONDS = 2 * HOUR
# A gauge seldom shows the very end of its range.
EMPTY_MARGIN, FULL_MARGIN = 0.002, 0.005
# Of the greatest power. Less is not worth two hours, or a whole discharge, to be bound by.
_LEAST_SHARE = 0.02
# A fall in the state of charge that was a discharge, though none was commanded.
_UNSEEN_DISCHARGE = 0.02


class _Cycle(msgspec.Struct):
    phase: FlowPhase = "filling"
    rate_kw: NonNegative = 0.0
    held_until: float = 0.0
    highest_soc: Fraction = 0.0


class FlowRules:
    """Fill at steady rates, empty completely, rest for two hours, and only then fill again."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._cycle = _Cycle()
        self._held_until_mono: float | None = None

    @property
    def phase(self) -> FlowPhase:
        return self._cycle.phase

    def allow(
        self, target_kw: float, soc: float, spare_kw: float, now: Now
    ) -> tuple[float, str | None]:
        """The power to command, and the rule that made it differ from the target."""
        self.follow(soc, now)
        power_kw, rule = self._decide(target_kw, soc, spare_kw, now)
        return power_kw, rule if power_kw != target_kw else None

    def state(self) -> dict[str, float | str]:
        return msgspec.structs.asdict(self._cycle)

    def restore(self, state: dict[str, float | str]) -> None:
        self._cycle, self._held_until_mono = msgspec.convert(state, _Cycle), None

    def follow(self, soc: float, now: Now) -> None:
        cycle = self._cycle
        if cycle.phase == "filling":
            # In hundredths, so that the state is not saved again at every reading.
            cycle.highest_soc = max(cycle.highest_soc, int(soc * 100) / 100)
            if soc < cycle.highest_soc - _UNSEEN_DISCHARGE:
                cycle.phase, cycle.rate_kw = "emptying", 0.0
        if cycle.phase == "emptying" and self._is_empty(soc):
            cycle.phase = "refreshing"
            self._hold(now)
        if not self._is_held(now) and cycle.phase == "refreshing":
            self._cycle = _Cycle()

    def _decide(self, target_kw: float, soc: float, spare_kw: float, now: Now) -> tuple[float, str]:
        battery, cycle = self._battery, self._cycle
        if cycle.phase == "refreshing":
            return 0.0, "refreshing its electrodes"
        if cycle.phase == "emptying":
            return min(target_kw, 0.0), "it must be empty before it charges again"
        is_full = soc >= battery.max_soc - FULL_MARGIN
        if 0 < cycle.rate_kw <= spare_kw and not is_full:
            is_alike = abs(target_kw - cycle.rate_kw) < _LEAST_SHARE * battery.max_charge_kw
            if is_alike or self._is_held(now):
                return cycle.rate_kw, "charging at a constant rate"
        cycle.rate_kw = 0.0
        if target_kw < 0:
            if self._is_empty(soc):
                return 0.0, "it is empty"
            if -target_kw < _LEAST_SHARE * battery.max_discharge_kw:
                return 0.0, "too little to begin a discharge for"
            cycle.phase = "emptying"
            return target_kw, ""
        if is_full:
            return 0.0, "it is full"
        rate_kw = float(min(target_kw, spare_kw, battery.max_charge_kw))
        if rate_kw >= _LEAST_SHARE * battery.max_charge_kw:
            cycle.rate_kw = rate_kw
            self._hold(now)
        if spare_kw < target_kw:
            return cycle.rate_kw, "held down by the site's limits"
        return cycle.rate_kw, "at its greatest rate" if cycle.rate_kw else "too little to charge at"

    def _is_empty(self, soc: float) -> bool:
        return soc <= self._battery.min_soc + EMPTY_MARGIN

    def _hold(self, now: Now) -> None:
        self._cycle.held_until = float(now.utc + HOLD_SECONDS)
        self._held_until_mono = now.mono + HOLD_SECONDS

    def _is_held(self, now: Now) -> bool:
        """Timed by the monotonic clock. The wall clock only carries a hold across a restart."""
        cycle = self._cycle
        if self._held_until_mono is None:
            self._held_until_mono = now.mono + min(cycle.held_until - now.utc, HOLD_SECONDS)
        left = self._held_until_mono - now.mono
        if left > 0 and abs(now.utc + left - cycle.held_until) > MINUTE:
            cycle.held_until = float(now.utc + left)
        return left > 0
