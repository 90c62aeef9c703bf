"""A flow battery as its own management runs it, for simulations and backtests.

It shares no code with the controller's rules, so that each is a check on the other.
"""

from collections import Counter

from edge.site.devices import Battery
from edge.site.model import Site

# Two hours, less a minute for setpoints that are delayed on their way.
_LEAST_HOURS = 2 - 1 / 60
_GAUGE_ERROR = 0.01
_SAME_KW = 0.01


def has_limits(site: Site) -> bool:
    return bool(site.general.import_limit_kw or site.general.fuse_amps or site.circuits)


class FlowBattery:
    """`refusals` counts, by rule, each run of commands that broke it.

    With `obeys_cuts`, an early fall in the charging rate is obeyed and counted in `cuts`: a
    battery cannot see the site's limits, and a fuse may depend on it.
    """

    def __init__(self, battery: Battery, obeys_cuts: bool) -> None:
        self.soc = battery.initial_soc
        self.obeys_cuts = obeys_cuts
        self.refusals: Counter[str] = Counter()
        self.cuts = 0
        self._battery = battery
        self._rate_kw = self._hours_at_rate = self._hours_at_rest = 0.0
        self._has_discharged = False
        self._last_refusal: str | None = None

    def run(self, asked_kw: float, hours: float, is_commanded: bool = True) -> float:
        """Returns the mean power. Under its own control it keeps the rules without complaint."""
        battery = self._battery
        asked_kw = min(asked_kw, battery.max_charge_kw)
        is_cut = self._is_bound() and asked_kw < self._rate_kw - _SAME_KW
        if is_cut and is_commanded and self.obeys_cuts:
            self.cuts += 1
            self._rate_kw = 0.0
        rule = self._broken_by(asked_kw)
        if rule and is_commanded and rule != self._last_refusal:
            self.refusals[rule] += 1
        self._last_refusal = rule
        set_kw = self._rate_kw if rule else asked_kw
        if abs(set_kw - self._rate_kw) > _SAME_KW:
            self._rate_kw, self._hours_at_rate = max(set_kw, 0), 0.0

        least, most = battery.power_range(self.soc, max(hours, 1e-6))
        power_kw = min(max(set_kw, least), most)
        self.soc = battery.soc_after(self.soc, power_kw, hours)
        self._hours_at_rate += hours
        self._hours_at_rest += hours
        if abs(power_kw) > 1e-9:
            self._has_discharged, self._hours_at_rest = power_kw < 0, 0.0
        if set_kw <= 0:
            self._rate_kw = 0.0
        return power_kw

    def _is_bound(self) -> bool:
        is_full = self.soc >= self._battery.max_soc - _GAUGE_ERROR
        return self._rate_kw > 0 and self._hours_at_rate < _LEAST_HOURS and not is_full

    def _broken_by(self, asked_kw: float) -> str | None:
        if self._is_bound() and abs(asked_kw - self._rate_kw) > _SAME_KW:
            return "constant rate"
        if asked_kw > 0 and self._has_discharged:
            if self.soc > self._battery.min_soc + _GAUGE_ERROR:
                return "full discharge"
            if self._hours_at_rest < _LEAST_HOURS:
                return "refresh"
        return None
