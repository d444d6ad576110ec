"""Running measures of the slopes and rises that `auto` sees at its present span."""

import math

import numpy as np

from sasim.methods.auto.lines import Readings
from sasim.methods.parts.moments import Fading
from sasim.methods.protocol import Stateful
from sasim.space import Array

# A slope is cut at this many typical slopes. The limit rises slowly, so rare events count at last.
OUTLIER = 4.0


def _within(values: Array, limit: Array | float) -> Array:
    cut: Array = np.minimum(np.maximum(values, -limit), limit)
    return cut


class Gauges(Stateful):
    saved = ("unit", "rise", "slope_squares", "unevenness", "slope_noise")

    def __init__(self) -> None:
        # The objective is divided by this, so that its squares neither overflow nor vanish.
        self.unit = 0.0
        self.rise, self.slope_squares = Fading(), Fading()
        # The variance of rises that the shape leaves unexplained, and that of a slope's noise.
        self.unevenness, self.slope_noise = Fading(), Fading()

    @property
    def slope(self) -> float:
        return math.sqrt(self.slope_squares.mean)

    @property
    def level(self) -> float:
        """A high estimate of the mean rise: dividing by it makes a cautious step."""
        return max(abs(self.rise.mean) + 1.5 * self.rise.error, 1e-9 * self.slope)

    @property
    def stiffest_share(self) -> float:
        """About the largest eigenvalue that the shape has missed, as a share of the trace."""
        if not self.unevenness.count or self.level < 1e-140:
            return 1.0
        excess = max(self.unevenness.mean - 4 * self.slope_noise.mean, 0)
        return min(1.0, math.sqrt(excess / 2) / self.level)

    def jitter(self, dim: int, level: float) -> float:
        """The squared wandering of the iterate, in spans, that a gain of 1 would cause."""
        return dim * self.slope_squares.mean / (2 * level * level) if level > 1e-140 else math.inf

    def normalize(self, read: Readings) -> None:
        if not self.unit:
            seen = np.abs(np.concatenate([read.slopes, read.rises]))
            self.unit = float(seen[np.isfinite(seen)].max(initial=0.0))
        read.slopes = _within(read.slopes / (self.unit or 1.0), 1e60)
        read.rises = _within(read.rises / (self.unit or 1.0), 1e60)

    def cut_outliers(self, read: Readings, count: int, lines: int) -> None:
        if self.slope_squares.count < 8 or not self.slope:
            return
        limit = max(OUTLIER, lines**0.25) * (self.slope + 0.1 * self.level)
        rise_limit = 2 * OUTLIER * (math.sqrt(self.rise.variance) + self.level + limit)
        # At twice the span a cubic term is eight times as large.
        widen = np.where(np.arange(len(read.slopes)) < count, 1.0, 8.0)
        read.slopes = _within(read.slopes, limit * widen)
        read.rises = _within(read.rises, rise_limit * widen)

    def observe_unevenness(self, surprises: Array, groups: np.ndarray, memory: float) -> None:
        """Compares lines that share a centre, whose noise then drops out."""
        steps = (surprises[1:] - surprises[:-1])[groups[1:] == groups[:-1]]
        self.unevenness.add(steps[np.isfinite(steps)] ** 2 / 2, memory)

    def rescale(self, growth: float, slopes_follow: bool) -> None:
        self.rise.mean *= growth**2
        self.rise.variance *= growth**2
        self.unevenness.mean *= min(growth, 1) ** 4
        if slopes_follow:
            self.slope_squares.mean *= growth**2
        if abs(math.log(growth)) > 0.3:
            # After a large change, what was measured before is only a first guess.
            self.rise.count = min(self.rise.count, 4)
            self.slope_squares.count = min(self.slope_squares.count, 4)
