"""The one finding of whether the simulator has noise: does a point always give the same?"""

import hashlib
from collections.abc import Iterator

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
    saved = ("is_present", "repeated", "seen")

    def __init__(self, is_present: bool = False, is_ruled_out: bool = False) -> None:
        """The user may rule noise out. Then no call is repeated to look for it."""
        self.is_present, self.is_ruled_out = is_present, is_ruled_out
        # Digests of points, and of what they gave; and the first two points that were called again.
        self.seen: dict[str, str] = {}
        self.repeated: list[str] = []

    @property
    def is_absent(self) -> bool:
        """Until a point has been called twice, neither this nor `is_present` holds."""
        return (bool(self.repeated) or self.is_ruled_out) and not self.is_present

    @property
    def rests_on_one_point(self) -> bool:
        """Noise can vanish at the start, as where nothing is ordered or every weight is 0."""
        return self.is_absent and not self.is_ruled_out and len(self.repeated) == 1

    def observe(self, calls: Observations, earlier: Observations) -> None:
        """`earlier` are calls that it has observed before, and must not have forgotten."""
        self.seen |= dict(_digests(earlier))
        for point, result in _digests(calls):
            if point in self.seen:
                self.repeated = list(dict.fromkeys([*self.repeated, point]))[:2]
            if self.seen.setdefault(point, result) != result:
                self.is_present, self.seen = True, {}
                return
        for point in list(self.seen)[POINTS_KEPT // 2 : -POINTS_KEPT // 2]:
            del self.seen[point]


def _digests(calls: Observations) -> Iterator[tuple[str, str]]:
    results = np.column_stack([calls.values, calls.quantities])
    for row in np.flatnonzero(calls.worked):
        yield _digest(calls.x[row]), _digest(results[row])
