"""What makes a tail: a current that has fallen, is not idle, and is not held down by the pilot.

The live detector and the extraction from recordings both judge by these rules. Their tolerances
differ, since one sees only the last minute and the other a whole stay, smoothed.
"""

from dataclasses import dataclass
from typing import TypeVar

from edge.timeline import Floats

Amps = TypeVar("Amps", float, Floats)

# A tail shows its shape only once it has come down to this share of the full current.
CLEARLY_FALLEN = 0.85


@dataclass(frozen=True)
class TailCriteria:
    # A car may take this long to follow the pilot.
    response_seconds: float
    # A car that the pilot holds draws its own share of the pilot, which is at least this.
    least_pilot_share: float
    # It may then be seen at this fraction of that current, and noise may take off these amps.
    held_fraction: float
    noise_amps: float
    # A fall goes below this fraction of the full current, and by at least these amps.
    fallen_fraction: float
    least_fall_amps: float
    # A car is idle up to this fraction of the full current, and always up to these amps.
    idle_fraction: float
    least_idle_amps: float

    def pilot_share(self, measured: float) -> float:
        return min(max(measured, self.least_pilot_share), 1.0)

    def held_amps(self, pilot_amps: Amps, pilot_share: float) -> Amps:
        """The least that a car draws if it is the pilot that holds it."""
        return self.held_fraction * pilot_share * pilot_amps

    def free_amps(self, pilot_amps: Amps, pilot_share: float) -> Amps:
        """A sample below this is the car's own choice, even allowing for noise."""
        return self.held_amps(pilot_amps, pilot_share) - self.noise_amps

    def fallen_amps(self, full_amps: float) -> float:
        """A current below this has fallen.

        >>> LIVE.fallen_amps(32), LIVE.fallen_amps(6)
        (30.08, 5.5)
        """
        return min(self.fallen_fraction * full_amps, full_amps - self.least_fall_amps)

    def idle_amps(self, full_amps: float) -> float:
        """A car that draws no more than this is not charging."""
        return max(self.idle_fraction * full_amps, self.least_idle_amps)


LIVE = TailCriteria(
    response_seconds=60,
    least_pilot_share=0.85,
    held_fraction=0.88,
    noise_amps=0.3,
    fallen_fraction=0.94,
    least_fall_amps=0.5,
    idle_fraction=0.0,
    least_idle_amps=0.5,
)
RECORDED = TailCriteria(
    response_seconds=45,
    least_pilot_share=0.8,
    held_fraction=0.97,
    noise_amps=1.3,
    fallen_fraction=0.9,
    least_fall_amps=0.0,
    idle_fraction=0.035,
    least_idle_amps=0.35,
)
