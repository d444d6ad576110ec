"""How wide `auto` probes: wide enough to see the curvature, and no wider than is of use.

One line in four is also probed at twice the span. Comparing the two spans tells noise, which a
wider span drowns, from bias, which it feeds.
"""

import math

import numpy as np

from sasim.methods.protocol import Stateful
from sasim.space import Array

# The iterate's wandering, squared and in spans, above which the span is too narrow.
MOST_JITTER = 2.0
# Doubling the span must cut the slopes' variance to this share, or a narrower span does as well.
WORTHWHILE = 0.75
# If doubling multiplies their variance by more than this, higher-order terms rule the slopes.
HARMFUL = 1.5
# Slopes that differ less than this between the spans (in variance) are free of noise.
SMOOTH = 0.1
# Curvature that differs by this share between the two spans is not quadratic enough; a gross
# misfit narrows the span twice as fast.
MOST_MISFIT, GROSS_MISFIT = 0.3, 0.5
# Past this share, the curvature at the optimum cannot be told from that at the two spans.
HOPELESS_MISFIT = 1.5
# Standard errors at which a bias, and a misfit, are believed.
SIGNIFICANT, MISFIT_SIGNIFICANT = 2.0, 1.5
# Changes in one review: when forced, and when only looking for a better span.
FASTEST, GENTLE = 2.0, 1.2
# A change of the span by a factor devalues earlier checks by this power of it.
STALENESS = 3.0
# The curvature along one axis should stand this many standard errors clear of zero.
CLEAR = 10.0
# Once the bias is this many standard errors plain, a fainter curvature is the smaller evil.
PLAIN, CLEAR_ENOUGH = 3.0, 6.0
# The rate of change falls on each turn of the span, recovers while it keeps on, and has a floor.
SLOWING, QUICKENING, SLOWEST = 0.6, 1.15, 0.15
# Checks remembered: at least so many, or these shares of all so far.
LEAST_MEMORY, BIAS_MEMORY, OTHER_MEMORY = 8.0, 0.5, 0.15
# Curvature that falls by this share at twice the span is a cone's: widening only feeds the jitter.
CONICAL = 0.05


class SpanControl(Stateful):
    saved = (
        *("checks", "rate", "was_growing", "remembered", "weight_squares", "narrow", "wide", "gap"),
        *("bias", "bias_squares", "misfit", "misfit_squares", "rise"),
    )

    def __init__(self, dim: int) -> None:
        self.dim, self.checks, self.remembered = dim, 0, 0.0
        # Fading sums of squares: of the slopes at each span, and of their differences.
        self.narrow = self.wide = self.gap = self.weight_squares = 0.0
        self.rate, self.was_growing = 1.0, True
        self.bias, self.bias_squares = np.zeros(dim), 0.0
        self.misfit = self.misfit_squares = self.rise = 0.0

    def observe(self, u: Array, slopes: Array, rises: Array) -> None:
        """Slope and rise at both spans, each for one span and in units of a typical slope."""
        self.checks += 1
        long = 1 - 1 / max(LEAST_MEMORY, BIAS_MEMORY * self.checks)
        short = 1 - 1 / max(LEAST_MEMORY, OTHER_MEMORY * self.checks)
        narrow, wide = np.clip(slopes, -3, 3).tolist()
        self.remembered = short * self.remembered + 1
        self.weight_squares = short**2 * self.weight_squares + 1
        self.narrow = short * self.narrow + narrow**2
        self.wide = short * self.wide + wide**2
        self.gap = short * self.gap + (wide - narrow) ** 2
        self.bias = long * self.bias + (wide - narrow) * u
        self.bias_squares = long**2 * self.bias_squares + (wide - narrow) ** 2
        narrow, wide = np.clip(rises, -1e100, 1e100).tolist()
        if not math.isnan(narrow + wide):
            self.misfit = short * self.misfit + wide - narrow
            self.misfit_squares = short**2 * self.misfit_squares + (wide - narrow) ** 2
            self.rise = short * self.rise + narrow

    @property
    def slopes_are_noise(self) -> bool:
        return self.wide <= 0.6 * self.narrow

    @property
    def misfit_share(self) -> float:
        return self.misfit / self.rise if self.rise > 0 else 0.0

    @property
    def is_rough(self) -> bool:
        """Whether a quadratic is a poor picture of the objective at this span."""
        return self._misfit_excess() > 0.5 or self._doubling_exceeds(1.0)

    @property
    def is_plainly_quadratic(self) -> bool:
        return self._misfit_excess() < -PLAIN

    @property
    def is_plainly_not_quadratic(self) -> bool:
        return self.steepens and self.misfit_share > HOPELESS_MISFIT

    @property
    def steepens(self) -> bool:
        """Whether the curvature is clearly larger at twice the span."""
        return self.misfit > 0 and self._misfit_excess() > MISFIT_SIGNIFICANT

    def is_starved(self, jitter: float, clarity: float) -> bool:
        return jitter > MOST_JITTER or clarity < CLEAR

    def growth(self, jitter: float, drowned: bool, clarity: float, settled: bool) -> float:
        """The factor for the span. `clarity` is the curvature over its standard error."""
        least = min(float((jitter / MOST_JITTER) ** 0.25), FASTEST)
        if self.narrow < 1e-100:
            return max(GENTLE, least)
        if self.gap < SMOOTH**2 * self.narrow:
            return max(1 / FASTEST, least)
        if self._doubling_exceeds(HARMFUL):
            return self._damped(GENTLE ** (-2 if self._doubling_exceeds(2 * HARMFUL) else -1))
        wanted = self._wanted()
        is_futile = self.gap > SMOOTH * self.narrow or self.misfit_share < -CONICAL
        if wanted < 1 and is_futile and not drowned:
            least = min(least, 1.0)
        if (
            self.slopes_are_noise
            or drowned
            or (settled and self._misfit_excess() < MISFIT_SIGNIFICANT)
        ):
            clear = CLEAR_ENOUGH if self._bias_excess() > PLAIN else CLEAR
            least = max(least, min((clear / max(clarity, 1.0)) ** 0.25, GENTLE))
        return self._damped(max(wanted, least))

    def _doubling_exceeds(self, ratio: float) -> bool:
        return self.wide > (ratio + 4 / max(self.remembered, 1e-9)) * self.narrow

    def _damped(self, growth: float) -> float:
        """Kesten's rule again: a span that swings to and fro is near its best, and slows down."""
        turned = (growth > 1) != self.was_growing
        self.rate = (
            max(self.rate * SLOWING, SLOWEST) if turned else min(self.rate * QUICKENING, 1.0)
        )
        self.was_growing = growth > 1
        return float(growth**self.rate)

    def _misfit_excess(self) -> float:
        """How far the misfit exceeds what is tolerated, in its standard errors."""
        if self.misfit_squares < 1e-200 or self.weight_squares < 1e-100:
            return 0.0
        mean, count = self.misfit / self.remembered, self.remembered**2 / self.weight_squares
        scatter = max(self.misfit_squares - mean**2 * self.weight_squares, 1e-200)
        # Student's allowance for a scatter measured on few checks.
        error = math.sqrt(scatter) * (1 + 2 / max(count - 1, 1e-9))
        return (abs(self.misfit) - MOST_MISFIT * abs(self.rise)) / error

    def _bias_excess(self) -> float:
        """How far the two spans' gradients disagree beyond chance, in standard errors."""
        ratio = float(self.bias @ self.bias) / (self.bias_squares or 1.0)
        return (ratio - 1) * math.sqrt(self.dim / 2)

    def _wanted(self) -> float:
        bias, misfit = self._bias_excess(), self._misfit_excess()
        if misfit > MISFIT_SIGNIFICANT and abs(self.misfit) > GROSS_MISFIT * abs(self.rise):
            return GENTLE**-2
        if bias > SIGNIFICANT or misfit > MISFIT_SIGNIFICANT:
            return 1 / GENTLE
        use = (WORTHWHILE - self.wide / self.narrow) / (1 - WORTHWHILE)
        most = 0 if bias > SIGNIFICANT / 2 or misfit > 0 else 1
        return float(GENTLE ** min(max(use, -1), most))

    def rescale(self, growth: float) -> None:
        """What was seen at the old span says less about the new one."""
        if growth < 1:
            self.bias = self.bias * growth**2
        kept = min(growth, 1 / growth) ** STALENESS
        self.remembered, self.rise, self.misfit = (
            kept * v for v in (self.remembered, self.rise, self.misfit)
        )
        self.narrow, self.wide, self.gap = (kept * v for v in (self.narrow, self.wide, self.gap))
        self.misfit_squares *= kept**2
        self.weight_squares *= kept**2
