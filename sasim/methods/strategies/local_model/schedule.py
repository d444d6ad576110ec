"""How many of a run's calls the model makes, and in rounds of what shape."""

import math

from sasim.constraints.problem import Problem
from sasim.methods.local.models import CAPACITY
from sasim.methods.settings import Auto
from sasim.space import Space

# The model makes all calls of a run this short, or of one with so few rounds and calls.
SHORT_RUN, FEW_ROUNDS, FEW_ROUNDS_CALLS = 500, 12, 800
# In a longer run it makes this many for each parameter and one more, in at least so many rounds,
# and at most this share.
CALLS_PER_PARAMETER, FEWEST_ROUNDS, MODEL_SHARE = 40, 4, 0.25
# Where it makes all calls, it takes this many points for each parameter, within limits, and spends
# a larger budget on repeating them.
POINTS_PER_PARAMETER, FEWEST_POINTS, MOST_POINTS, MOST_REPEATS = 25, 250, 1000, 10_000
# A seed serves one call more than there are parameters, within these limits.
NARROWEST_SWEEP, WIDEST_SWEEP = 3, 7


def needs_the_model(space: Space, problem: Problem) -> bool:
    """The recursion knows no choices, no limits on outputs, and no integers along a limit."""
    return bool(problem.noisy or space.levels.any() or (problem.feasible and space.has_integers))


class Schedule:
    def __init__(
        self, settings: Auto, dim: int, width: int, makes_all: bool, wants_interval: bool
    ) -> None:
        """`width` is the recursion's."""
        self._dim, self.batch = dim, settings.batch
        self.makes_all, self._wants_interval = makes_all, wants_interval
        self.sweep = min(max(dim + 1, NARROWEST_SWEEP), WIDEST_SWEEP)
        self.width = width if settings.batch or settings.directions else self.sweep

    def calls(self, total: int) -> int:
        is_short = total <= max(SHORT_RUN, min(FEW_ROUNDS * self.width, FEW_ROUNDS_CALLS))
        if self.makes_all or (is_short and not self._wants_interval):
            return total
        wanted = min(CALLS_PER_PARAMETER * (self._dim + 1), CAPACITY)
        return int(min(max(wanted, FEWEST_ROUNDS * self.width), MODEL_SHARE * total))

    def repeats(self, total: int) -> int:
        """Where it makes more calls than it can hold, it takes means over so many seeds."""
        if not self.makes_all:
            return 1
        points = min(max(POINTS_PER_PARAMETER * self._dim, FEWEST_POINTS), MOST_POINTS)
        for_the_width = math.ceil(self.width / CAPACITY * FEWEST_ROUNDS)
        return min(max(round(total / points), for_the_width), MOST_REPEATS)

    def round_shape(self, total: int, calls_left: int) -> tuple[int, int]:
        """The points of a round, and the seeds on which each is called."""
        repeats = min(self.repeats(total), calls_left)
        if not self.batch or repeats == 1:
            return self.width, repeats
        # A batch is filled by a few points on many seeds, or the round takes several batches.
        points = max(self.batch // repeats, WIDEST_SWEEP)
        batches = max(round(points * repeats / self.batch), 1)
        return points, batches * self.batch // points
