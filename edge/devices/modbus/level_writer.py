"""Keeps a device at a level with few writes, since each may wear its flash."""

import logging
from math import inf, isnan
from typing import Protocol

from edge.devices.dead_band import is_negligible
from edge.devices.modbus.driver import OverModbus
from edge.runtime.logs import Throttle
from edge.timeline import DAY

log = logging.getLogger(__name__)

_BURST_SHARE = 0.1
# Steps down are owed to the allowance, but never so many that a car would wait for hours.
_MOST_OWED = 5
_QUICK_RETRIES = 3
_RETRY_SECONDS = 60
# How often what cannot be read back is written again, while the device does not follow it.
_DISOBEYED_SECONDS = 10


class Controls(Protocol):
    """A level is amps or kW. None is the device's own control."""

    renew_seconds: float

    async def held(self) -> float | None:
        """Read back; NaN if its registers make no level."""

    def nearest(self, level: float) -> float:
        """What the registers can hold."""

    async def write(self, level: float | None) -> None: ...

    async def renew(self, level: float) -> None:
        """Start the device's own timer again."""


class LevelWriter:
    """A step towards zero is never rationed. Any other needs some of the day's allowance."""

    def __init__(self, driver: OverModbus, bands: tuple[float, float] | None = None) -> None:
        link, clock = driver.link, driver.context.clock
        self._name, self._unit, self._clock = driver.topic.id, driver.unit, clock
        self._originals = driver.originals
        self._band_down, self._band_up = bands or (link.dead_band_kw,) * 2
        self._repeat_seconds = link.revert_seconds / 2
        self._per_day = link.changes_per_day
        self._allowance = self._burst = link.changes_per_day * _BURST_SHARE
        self._refilled = self._reported = self._repeated_at = clock.now().mono
        self._writes_reported = 0
        self._written: float | None = None
        self._written_at = self._renewed_at = -inf
        self._retries = 0
        self._throttle = Throttle(log)

    async def hold(
        self,
        controls: Controls,
        wanted: float | None,
        *,
        is_rationed: bool = True,
        is_disobeyed: bool = False,
    ) -> None:
        held, now = await controls.held(), self._clock.now().mono
        self._account(now)
        level = None if wanted is None else controls.nearest(wanted)
        if level is not None and is_rationed:
            level = self._choose(level, held)
        # A device whose own timer has ended a command still has our other settings.
        if level == held and (level is not None or not self._originals.are_owed):
            self._retries = 0
            if level is not None:
                await self._maintain(controls, level, now, is_disobeyed)
        elif not self._is_futile(level, now):
            self._allowance = max(self._allowance - 1, -_MOST_OWED)
            self._retries = self._retries + 1 if level == self._written else 0
            self._written, self._written_at = level, now
            await controls.write(level)
            self._renewed_at = now

    async def _maintain(
        self, controls: Controls, level: float, now: float, is_disobeyed: bool
    ) -> None:
        repeat_seconds = min(self._repeat_seconds, _DISOBEYED_SECONDS if is_disobeyed else inf)
        if self._unit.has_unread_writes and now - self._repeated_at >= repeat_seconds:
            # There is no telling whether the device has forgotten it.
            self._unit.forget_writes()
            await controls.write(level)
            self._repeated_at = self._renewed_at = now
        elif now - self._renewed_at >= controls.renew_seconds:
            await controls.renew(level)
            self._renewed_at = now

    def _choose(self, wanted: float, held: float | None) -> float | None:
        if held is not None:
            if isnan(held):
                return wanted
            is_down = wanted * held >= 0 and abs(wanted) <= abs(held)
            band = self._band_down if is_down else self._band_up
            if is_negligible(wanted, held, band):
                return held
            if is_down:
                return wanted
        if self._allowance >= 1 or not wanted:
            return wanted
        self._warn("rationed", f"it is near {self._per_day} changes a day, so steps up must wait")
        return 0 if held and wanted * held < 0 else held

    def _is_futile(self, level: float | None, now: float) -> bool:
        """A device that keeps undoing a command is not told at every poll for ever."""
        if level != self._written or self._retries < _QUICK_RETRIES:
            return False
        self._warn("undone", "it does not keep its command; is something else controlling it?")
        return self._allowance < 1 and now - self._written_at < _RETRY_SECONDS

    def _account(self, now: float) -> None:
        earned = (now - self._refilled) * self._per_day / DAY
        self._allowance, self._refilled = min(self._allowance + earned, self._burst), now
        if now - self._reported >= DAY:
            writes = self._unit.writes - self._writes_reported
            log.info("%s: %d Modbus writes in the last day", self._name, writes)
            self._reported, self._writes_reported = now, self._unit.writes

    def _warn(self, kind: str, text: str) -> None:
        self._throttle.warn(kind, f"{self._name}: {text}")


class LimitWriter(LevelWriter):
    """For an inverter a rise is never rationed, since holding it back would draw on the grid."""

    def _choose(self, wanted: float, held: float | None) -> float | None:
        if held is not None:
            if is_negligible(wanted, held, self._band_up):
                return held
            if isnan(held) or wanted > held:
                return wanted
        if self._allowance >= 1:
            return wanted
        self._warn("rationed", f"it is near {self._per_day} changes a day, so cuts must wait")
        return held
