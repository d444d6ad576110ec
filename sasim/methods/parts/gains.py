"""The step and span sequences, and the conditions that the papers put on them."""

import math

from sasim.errors import ExperimentError
from sasim.methods.settings import Classical, Fabian, Kesten, Newton
from sasim.methods.state import Stateful
from sasim.space import Array, Space


def exponents(settings: Classical) -> tuple[float, float]:
    """(alpha, gamma): the user's, else values at which the method is proven to converge."""
    alpha, gamma = 0.7, 1 / 6
    is_newton = isinstance(settings, Newton)
    if (
        isinstance(settings, Fabian | Newton)
        and getattr(settings, "gradient", "fabian") == "fabian"
    ):
        gamma = 1 / (2 * settings.p)
        alpha = min(0.99, max(0.5 + gamma, 1 - 2 * gamma) + 0.04)
    if isinstance(settings, Kesten):
        alpha = 0.85
    if is_newton or settings.step.log:
        alpha = 1.0
    step, span = settings.step, settings.span
    return alpha if step.alpha is None else step.alpha, gamma if span.gamma is None else span.gamma


# Spall's advice: automatic steps stay level for about a tenth of the run.
OFFSET_SHARE = 0.1


class Gains(Stateful):
    """a_k and c_k. A perturbation is c_k·unit·Δ and a step is a_k·step_unit·gradient."""

    saved = ("a", "c", "offset", "ceiling", "inverse_curvature", "unit", "step_unit")

    def __init__(self, settings: Classical, space: Space) -> None:
        step, span = settings.step, settings.span
        if step.log and step.alpha not in (None, 1.0):
            raise ExperimentError(
                "method.step.log means a·ln n/n, which has no alpha. Remove one of the two.",
                "method.step.alpha",
            )
        self.alpha, self.gamma = exponents(settings)
        self.log = step.log
        # ln 1 is 0, and Kesten's count moves on only when the iterate has moved.
        self._least_n = 2 if step.log and isinstance(settings, Kesten) else 1
        self.a_is_given, self.c_is_given = step.a is not None, span.c is not None
        self.a, self.c, self.offset = step.a or 0.0, span.c or 0.0, step.offset or 0.0
        self.ceiling = self.inverse_curvature = math.inf
        self._offset_is_given = step.offset is not None
        self.step_unit = space.unit**2
        self.set_unit(space.unit if self.c_is_given else space.size)

    def set_unit(self, unit: Array) -> None:
        self.unit = unit
        if not self.a_is_given:
            self.step_unit = unit**2

    def step(self, k: int) -> float:
        n = max(k + self.offset, self._least_n)
        return float(min(self.ceiling, self.a * (math.log(n) / n if self.log else n**-self.alpha)))

    def stable_under(self, delay: int) -> float:
        """A recursion delayed by τ is stable below π / (2τ + 1) over the curvature."""
        return self.inverse_curvature / (delay + 0.5)

    def span(self, k: int) -> float:
        return float(self.c * k**-self.gamma)

    def start_steps_at(self, first_step: float, offset: float, ceiling: float) -> None:
        if not self._offset_is_given:
            self.offset = offset
        # ln n / n peaks at n = e.
        n = max(1 + self.offset, math.e) if self.log else 1 + self.offset
        self.a = first_step * (n / math.log(n) if self.log else n**self.alpha)
        self.ceiling = ceiling

    def rescale(self, factor: float) -> None:
        self.a, self.ceiling = self.a * factor, self.ceiling * min(factor, 1.0)
        self.inverse_curvature *= min(factor, 1.0)


def broken_conditions(settings: Classical) -> list[str]:
    """A sentence for each convergence condition that the gains do not meet."""
    alpha, gamma = exponents(settings)
    found = []
    if alpha > 1:
        found.append(
            f"With step.alpha = {alpha:g} the steps add up to a finite distance, so the search "
            "can stall short of the optimum. Use alpha ≤ 1."
        )
    if gamma == 0:
        found.append(
            "With span.gamma = 0 the span never shrinks, so the bias of the differences stays "
            "unless the objective is symmetric. Use gamma > 0."
        )
    if alpha - gamma <= 0.5:
        found.append(
            f"With step.alpha = {alpha:g} and span.gamma = {gamma:g} the steps shrink too slowly "
            "for the noise to average out: the sum of (step/span)² must be finite. "
            "Use alpha − gamma > 0.5."
        )
    if isinstance(settings, Kesten) and gamma > 0 and (alpha + gamma <= 1 or alpha <= 2 * gamma):
        found.append(
            "Kesten's cycles need a finite sum of step·span, and step/span² tending to 0. "
            "Use alpha + gamma > 1 and alpha > 2·gamma."
        )
    if isinstance(settings, Fabian) and gamma > 0 and alpha + 2 * gamma <= 1:
        found.append(
            "Fabian's method is proven to converge when the sum of step·span² is finite. "
            "Use alpha + 2·gamma > 1."
        )
    a = settings.step.a
    if isinstance(settings, Newton) and alpha == 1 and a is not None and a <= 0.5 - gamma:
        found.append(
            f"With step.a = {a:g} Newton steps are too short to reach their rate of convergence. "
            f"Use a > {0.5 - gamma:.3g}."
        )
    return found
