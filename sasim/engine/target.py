"""`stop.target`: calls on fresh seeds decide whether the answer is that good."""

import math

import numpy as np
from scipy.special import stdtrit

from sasim.methods.parts.moments import spread
from sasim.methods.protocol import Stateful

# A test takes this share of the calls so far, within limits, and waits until they have grown.
SHARE, FEWEST, MOST, GROWTH = 0.1, 5, 200, 1.5
# One-sided, and high because a run may be tested several times.
CONFIDENCE = 0.995


class TargetTest(Stateful):
    """Works on values that are to be minimized."""

    saved = ("next_test", "deviation", "bound")

    def __init__(self) -> None:
        # The standard deviation of a call, and the limit on the mean, that the last test found.
        self.next_test, self.deviation, self.bound = 0.0, 0.0, math.inf

    def calls_due(self, estimate: float, target: float, spent: int) -> int:
        """None, unless the method's own estimate makes a test likely to pass."""
        count = min(max(int(SHARE * spent), FEWEST), MOST)
        is_due = spent >= self.next_test and estimate + _margin(self.deviation, count) <= target
        return count if is_due else 0

    def judge(self, values: list[float], spent: int) -> None:
        good = np.array([value for value in values if not math.isnan(value)])
        self.next_test, self.bound = GROWTH * spent, math.inf
        if len(good) > 1:
            self.deviation = spread(good)
            self.bound = float(good.mean()) + _margin(self.deviation, len(good))


def _margin(deviation: float, count: int) -> float:
    return deviation and float(stdtrit(count - 1, CONFIDENCE)) * deviation / math.sqrt(count)
