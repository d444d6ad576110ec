"""The one finding of whether the simulator has noise: does a point always give the same?"""

import hashlib

import numpy as np

from sasim.methods.observations import Observations
from sasim.methods.state import Stateful
from sasim.space import Array

# Memory stays flat. The first points, among which is the start, are never forgotten.
POINTS_KEPT = 500


def _digest(numbers: Array) -> str:
    # Adding 0 makes −0 and 0 alike.
    return hashlib.blake2b((numbers + 0.0).tobytes(), digest_size=8).hexdigest()


class Noise(Stateful):
    saved = ("is_present", "repeats", "seen")

    def __init__(self, is_declared: bool) -> None:
        self.is_present, self.repeats = is_declared, 0
        # Digests of points, and of what they gave.
        self.seen: dict[str, str] = {}

    @property
    def is_absent(self) -> bool:
        """Until a point has been called twice, neither this nor `is_present` holds."""
        return self.repeats > 0 and not self.is_present

    def observe(self, calls: Observations) -> None:
        results = np.column_stack([calls.values, calls.quantities])
        for row in np.flatnonzero(calls.worked):
            point, result = _digest(calls.x[row]), _digest(results[row])
            self.repeats += point in self.seen
            if self.seen.setdefault(point, result) != result:
                self.is_present, self.seen = True, {}
                return
            if len(self.seen) > POINTS_KEPT:
                del self.seen[list(self.seen)[POINTS_KEPT // 2]]
