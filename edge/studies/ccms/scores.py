"""The CCMS study's figures, from what a rule bought in each stay."""

from dataclasses import dataclass

import numpy as np

from edge.studies.ccms.stays import SOC_PER_STEP
from edge.timeline import Floats

# A price under this share of the usual one is too near zero to take a percentage of.
_NEAR_ZERO = 0.1


@dataclass(frozen=True)
class Purchases:
    """For each stay, the steps charged in and the sum of their prices."""

    steps: Floats
    price_sums: Floats

    @property
    def per_kwh(self) -> Floats:
        """Equation 17; NaN for a stay that bought nothing."""
        return self.price_sums / np.where(self.steps > 0, self.steps, np.nan)

    @property
    def pooled_per_kwh(self) -> float:
        return float(self.price_sums.sum() / self.steps.sum()) if self.steps.any() else np.nan


@dataclass(frozen=True)
class Score:
    """Savings are in the price per kWh, and None where there is no price to compare with."""

    pooled_saving_percent: float | None
    mean_saving_percent: float | None
    median_saving_percent: float | None
    stays_left_out: int
    soc_error_percent: float
    short_stays_percent: float


def score(bought: Purchases, unmanaged: Purchases, socs: Floats) -> Score:
    """Equations 22 and 23. Unmanaged charging ends at the same charge as the schedule."""
    floor = _NEAR_ZERO * np.median(abs(unmanaged.per_kwh))
    savings = _savings(bought.per_kwh, unmanaged.per_kwh, floor)
    pooled = _savings(
        np.array([bought.pooled_per_kwh]), np.array([unmanaged.pooled_per_kwh]), floor
    )
    lost_soc = (unmanaged.steps - bought.steps) * SOC_PER_STEP
    soc_errors = lost_soc / (socs + unmanaged.steps * SOC_PER_STEP)
    return Score(
        pooled_saving_percent=float(pooled[0]) if len(pooled) else None,
        mean_saving_percent=float(savings.mean()) if len(savings) else None,
        median_saving_percent=float(np.median(savings)) if len(savings) else None,
        stays_left_out=len(socs) - len(savings),
        soc_error_percent=100 * float(soc_errors.mean()),
        short_stays_percent=100 * float((lost_soc > 0).mean()),
    )


def _savings(per_kwh: Floats, unmanaged_per_kwh: Floats, floor: float) -> Floats:
    kept = (abs(unmanaged_per_kwh) > floor) & ~np.isnan(per_kwh)
    savings: Floats = 100 * (unmanaged_per_kwh - per_kwh)[kept] / abs(unmanaged_per_kwh[kept])
    return savings
