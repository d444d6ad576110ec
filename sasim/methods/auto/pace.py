"""The gain of `auto`: Kesten's rule, applied to whole windows of the path."""

import math

import numpy as np

from sasim.methods.auto.gauges import Gauges
from sasim.methods.auto.metric import Metric
from sasim.methods.protocol import Stateful
from sasim.space import Array

# A reversal divides the pace by this; a clear agreement multiplies it.
KESTEN_FACTOR = 1.4
# The pace stays above this many times dim / lines, Robbins and Monro's rate with a margin.
LEAST_PACE = 4.0
# Between windows it may fall lower: to that rate, counted as if so many more sweeps were done.
HEAD_START = 40
# Above 1 the pace no longer raises the gain, only the longest step.
MOST_PACE = 16.0
# At pace 1, a sweep of lines moves a parameter by about this share of its cap at most.
STRIDE = 0.5
# Wandering (squared, in spans) that does no harm; the gain stays at least high enough to cause it.
IDLE_JITTER = 0.15
# Past this gain, that wandering would add as much to the slopes as the noise does.
IDLE_GAIN = 0.4
# Above this pace the path is a steady march, and a share of each window's move is added again.
MARCHING_PACE, MOMENTUM = 2.5, 0.5
# For that, two moves must agree by half, or by this many times what chance gives.
MARCHING_AGREEMENT = 2.0


class Pace(Stateful):
    saved = ("pace", "window_start", "window_end", "last_move")

    def __init__(self, dim: int) -> None:
        self.dim, self.pace, self.window_end = dim, 1.0, max(dim, 2)
        self.window_start, self.last_move = np.zeros(dim), np.zeros(dim)

    @property
    def gain(self) -> float:
        return min(self.pace, 1.0)

    def step(
        self, pull: Array, together: int, headroom: float, gauges: Gauges, metric: Metric
    ) -> tuple[Array, float]:
        """The move and its gain. `pull` is Σ slope·u; `together` lines correct the same error."""
        dim, slope, level = self.dim, gauges.slope, gauges.level
        if not slope:
            return np.zeros(dim), 0.0
        longest = headroom * min(1.0, STRIDE * math.sqrt(self.pace / dim))
        by_length = longest * level / slope
        gain = min(
            max(self.gain, min(IDLE_GAIN, IDLE_JITTER / gauges.jitter(dim, level))),
            1 / (1 + (together - 1) * gauges.stiffest_share / 2),
            dim / together,
            by_length * math.sqrt(min(1, dim / together)),
        )
        # Newton's step, except that a flat axis may not be sent on a random walk.
        factors = np.minimum(gain / metric.shape, max(gain, by_length))
        move = metric.scaled_by(factors, pull) / level
        limit = 3 * longest * math.sqrt(min(together, dim))
        return metric.offsets(move * min(1.0, limit / (math.sqrt(move @ move) or 1.0))), gain

    def judge(
        self, z: Array, lines: int, together: int, metric: Metric, stretch: bool
    ) -> Array | None:
        """At the end of a window as long as the recursion's memory. Returns any extra move."""
        if lines < self.window_end:
            return None
        move = z - self.window_start
        now, before = metric.whitened(np.array([move, self.last_move]))
        agreement = float(now @ before) / (math.sqrt((now @ now) * (before @ before)) or 1.0)
        if stretch and now.any() and before.any():
            metric.stretch(now, before)
        if agreement < 0:
            self.pace /= KESTEN_FACTOR
        elif agreement > 0.5 / math.sqrt(self.dim):
            # With one or two parameters, chance alone agrees nearly half of the time.
            self.pace *= KESTEN_FACTOR ** (0.5 if self.dim < 3 else 1)
        self.pace = min(MOST_PACE, max(self.pace, min(1.0, LEAST_PACE * self.dim / lines)))
        self.window_start, self.last_move = z, move
        self.window_end = lines + max(
            2, int(self.dim / self.gain), 2 * together if together > self.dim else 0
        )
        is_straight = agreement > min(0.5, MARCHING_AGREEMENT / math.sqrt(self.dim))
        return MOMENTUM * move if self.pace > MARCHING_PACE and is_straight else None

    def slow_down(self, lines: int) -> None:
        """A reversal without waiting for the window's end, which many parameters put far off."""
        least = LEAST_PACE * self.dim / (lines + HEAD_START * self.dim)
        self.pace = max(self.gain / KESTEN_FACTOR, min(self.gain, least))

    def restart(self, z: Array) -> None:
        self.window_start, self.pace = z, self.gain / 2
