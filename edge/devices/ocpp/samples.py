"""Makes amps, kW, kWh and a state of charge of the values that were sampled together."""

from collections.abc import Iterable
from typing import NamedTuple

from edge.devices.metering import charger_amps
from edge.devices.ocpp.sampled_values import (
    ALL_PHASES,
    CURRENT,
    ENERGY,
    NEUTRAL,
    POWER,
    SOC,
    Context,
    Value,
)
from edge.site.devices import Charger

# If kW × 1000 is within these ratios of what the currents give, the unit was wrong.
_LEAST_RATIO, _MOST_RATIO = 0.2, 4
# One current of more than this many times the rating is the sum of the phases.
_SUMMED_RATIO = 1.1


class Flow(NamedTuple):
    amps: tuple[float, ...]
    power_kw: float


class MeterValue(NamedTuple):
    flow: Flow | None
    energy_kwh: float | None
    soc: float | None


def sample_of(
    values: Iterable[Value], context: Context, charger: Charger, phases: int
) -> MeterValue:
    """`phases` is how many are switched on."""
    found = _by_measurand(values, context)
    flow = flow_of(_total(found[POWER]), found[CURRENT], charger, phases)
    # A counter of 0 is what some chargers give between transactions.
    return MeterValue(flow, _total(found[ENERGY]) or None, found[SOC].get(ALL_PHASES))


def counter_of(values: Iterable[Value], *contexts: Context) -> float | None:
    """In the first of these contexts that has one."""
    totals = (_total(_by_measurand(values, context)[ENERGY]) for context in contexts)
    return next((total for total in totals if total is not None), None)


def flow_of(
    power_kw: float | None, currents: dict[int, float], charger: Charger, phases: int
) -> Flow | None:
    """`currents` are by phase. What is missing is worked out."""
    kw_per_amp = charger.volts / 1000
    if power_kw and (by_amps_kw := sum(currents.values()) * kw_per_amp) > 1:
        # It gave kW, and named W or no unit.
        power_kw *= 1000 if _LEAST_RATIO < 1000 * power_kw / by_amps_kw < _MOST_RATIO else 1
    if currents.keys() - {ALL_PHASES}:
        amps = list(charger_amps(charger, [currents.get(phase, 0) for phase in (1, 2, 3)]))
    elif current := currents.get(ALL_PHASES):
        if current > _SUMMED_RATIO * charger.max_amps:
            amps = [current / phases] * phases
        else:
            used = power_kw / kw_per_amp / current if power_kw else phases
            amps = [current] * max(round(min(used, charger.phases)), 1)
    elif power_kw is not None or currents:
        amps = [(power_kw or 0) / kw_per_amp / phases] * phases
    else:
        return None
    amps += [0] * (charger.phases - len(amps))
    power_kw = sum(amps) * kw_per_amp if power_kw is None else power_kw
    return Flow(tuple(round(each, 2) for each in amps), round(power_kw, 3))


def _by_measurand(values: Iterable[Value], context: Context) -> dict[str, dict[int, float]]:
    found: dict[str, dict[int, float]] = {name: {} for name in (POWER, CURRENT, ENERGY, SOC)}
    # An inlet may be the whole station's supply, so the outlet's value overrides it.
    for value in sorted(values, key=lambda value: not value.is_inlet):
        if value.context == context:
            found[value.measurand][value.phase] = value.amount
    for by_phase in found.values():
        # Some one-phase chargers measure in the neutral alone. A balanced load shows nothing there.
        if (neutral := by_phase.pop(NEUTRAL, None)) and not by_phase:
            by_phase[ALL_PHASES] = neutral
    return found


def _total(by_phase: dict[int, float]) -> float | None:
    return by_phase.get(ALL_PHASES, sum(by_phase.values())) if by_phase else None
