"""Looks for a rare noise in a simulator that has shown none."""

from sasim.methods.local.models import LocalModels
from sasim.methods.noise import Noise
from sasim.methods.state import Stateful
from sasim.space import Array

# One call is made again each time that the calls have grown by this factor, if it is so many
# standard deviations off its forecast.
GROWTH, SUSPECT = 3, 4.0


class Audit(Stateful):
    saved = ("next_check",)

    def __init__(self) -> None:
        self.next_check = 0

    def suspect(self, models: LocalModels, noise: Noise, calls: int) -> Array | None:
        """A point to call again. A rare noise shows as a call that the others do not foretell."""
        if not noise.is_absent or noise.is_ruled_out or calls < self.next_check:
            return None
        point, surprise = models.most_surprising()
        if self.next_check and surprise < SUSPECT:
            return None
        self.next_check = GROWTH * calls
        return point
