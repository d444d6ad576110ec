"""An interval for the averaged methods, from a short independent chain started at their answer.

Their own differences, all at one span, cannot show the finite-difference bias, and ±1 directions
cannot show the Hessian. The chain is `auto`'s recursion, which measures both. It never moves the
method's answer.
"""

import dataclasses
from typing import Any

import numpy as np

from sasim.methods.auto import optimum
from sasim.methods.auto.lattice import following
from sasim.methods.auto.metric import MAX_DENSE_DIM
from sasim.methods.auto.recursion import AutoRecursion
from sasim.methods.papers.classical import ClassicalMethod
from sasim.methods.parts import hessian
from sasim.methods.protocol import Batch, Method, Region, Update
from sasim.methods.settings import lookahead_of
from sasim.space import Array

BUDGET_SHARE = 0.15
# A chain that cannot have this many calls, and so many for each entry of the Hessian, is not run.
LEAST_CALLS, CALLS_PER_UNKNOWN = 140, 6
# A chain of more calls than this is widened to about so many iterations, which is quicker.
WIDE_FROM, WIDE_ROUNDS, MOST_LINES = 1600, 25, 256
# The chain gives up after so many iterations in a row with no whole pair.
MOST_FAILURES = 6
# A chain that ends this many probe lengths from the answer shows that the method had not settled.
FARTHEST_WAY = 0.7
# When the interval is watched, the chain runs each time that the calls have grown by this factor.
WATCH_GROWTH = 1.5


class WithIntervalChain(Method):
    saved = ("method", "chain", "is_in_chain", "spent", "chain_calls", "next_chain")

    def __init__(self, method: ClassicalMethod, watch: bool) -> None:
        self.method, self.space = method, method.space
        self.width, self.least_calls = method.width, method.least_calls
        # A sweep an iteration, or as wide as the method so that the same workers stay busy.
        self._lines = max(self.space.dim, method.width * 4 // 11)
        self.chain: AutoRecursion | None = None
        if method.settings.interval and self.space.dim <= MAX_DENSE_DIM and not method.feasible:
            self.chain = AutoRecursion(
                self.space, np.ones(self.space.dim, bool), method.seed, self._lines
            )
        self._least = LEAST_CALLS + CALLS_PER_UNKNOWN * hessian.unknowns(self.space.dim)
        self.is_in_chain, self.spent, self.chain_calls = False, 0, 0
        self.next_chain = self._least / BUDGET_SHARE if watch and self.chain else np.inf

    @property
    def uses_blas(self) -> bool:  # type: ignore[override]
        return self.is_in_chain or self.method.uses_blas

    @property
    def diverged(self) -> bool:
        return self.method.diverged

    @diverged.setter
    def diverged(self, value: bool) -> None:
        self.method.diverged = value

    def restore(self, state: dict[str, Any]) -> None:
        """stop.halfwidth may have been set or removed since."""
        fresh = self.next_chain
        super().restore(state)
        if np.inf in (fresh, self.next_chain):
            self.next_chain = fresh

    def _owed(self, total: int) -> int:
        share = int(BUDGET_SHARE * total)
        return max(share - self.chain_calls, 0) if self.chain and share >= self._least else 0

    def ask(self, calls_left: int, in_flight: int) -> Batch | None:
        batch = self._ask_chain(calls_left) if self.is_in_chain else None
        if batch is None and not (self.is_in_chain and in_flight):
            self.is_in_chain = False
            if self.spent < self.next_chain:
                room = calls_left - self._owed(self.spent + calls_left)
                # The first iteration comes before any interval.
                room = room if self.method.asked else min(calls_left, max(room, self.least_calls))
                batch = self.method.ask(room, in_flight)
            if batch is None and not in_flight and not self.diverged:
                batch = self._ask_chain(calls_left)
                self.is_in_chain = batch is not None
                if self.spent >= self.next_chain:
                    self.next_chain = WATCH_GROWTH * self.spent
                    return self._counted(batch) if batch else self.ask(calls_left, 0)
        return self._counted(batch) if batch else None

    def _counted(self, batch: Batch) -> Batch:
        self.spent += len(batch.points)
        self.chain_calls += len(batch.points) * self.is_in_chain
        return batch

    def _due(self) -> int:
        """The chain's calls still to make for its share of those so far."""
        return self._owed(int((self.spent - self.chain_calls + self.width) / (1 - BUDGET_SHARE)))

    def _ask_chain(self, calls_left: int) -> Batch | None:
        owed = self._due()
        if not self.chain or not owed or self.chain.failures >= MOST_FAILURES:
            return None
        if not self.chain_calls:
            x, gains = self.method.answer(), self.method.gains
            scale = np.maximum(
                np.maximum(self.space.size, np.abs(x - self.space.start)), 2 * gains.c * gains.unit
            )
            # It has few calls, so it starts wide and may widen freely while the curvature is faint.
            self.chain.begin(x, scale, np.inf, axes=np.maximum(scale / 4, 2 * gains.c * gains.unit))
        share = owed + self.chain_calls
        if share > WIDE_FROM:
            self.chain.lines_per_batch = max(
                self._lines, min(share // (3 * WIDE_ROUNDS), MOST_LINES)
            )
        batch = self.chain.ask(
            min(owed, calls_left), lookahead_of(self.method.settings), self.method.asked + 1
        )
        if batch:
            batch.roles = ["interval"] * len(batch.roles)
        return batch

    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        if self.is_in_chain and self.chain:
            self.chain.tell(batch, values)
            return None
        return self.method.tell(batch, values)

    def answer(self) -> Array:
        return self.method.answer()

    def value(self) -> float:
        return self.method.value()

    def continue_after(self, iterations: int) -> None:
        self.method.continue_after(iterations)

    def why_never_an_interval(self) -> str:
        if not self.method.settings.interval:
            return "method.interval is false."
        if self.method.feasible:
            return "This method keeps to constraints, but cannot work out intervals under them."
        return "" if self.chain else optimum.TOO_MANY

    @property
    def region_is_fresh(self) -> bool:
        return self.is_in_chain and self._due() < 5

    def region(self) -> Region:
        if not self.chain:
            return Region(reason=self.why_never_an_interval())
        if not self.chain_calls:
            least = int(np.ceil(self._least / BUDGET_SHARE / 100)) * 100 + 100
            return Region(
                reason=f"With this method an interval needs a full run of {least:,} calls."
            )
        found, chain = optimum.region(self.chain, self.answer()), self.chain
        if found.low is None or found.high is None:
            return found
        # Only on a quadratic does a short chain that had far to go arrive.
        way = chain.metric.whitened(chain.point(chain.averages.z) - self.answer())
        if way @ way > FARTHEST_WAY**2 and not chain.span.is_plainly_quadratic:
            return Region(reason=optimum.UNSETTLED, needs_more_calls=True)
        slack = self._slack_from_rounding(chain)
        return dataclasses.replace(found, low=found.low - slack, high=found.high + slack)

    def _slack_from_rounding(self, chain: AutoRecursion) -> Array:
        """The chain locates the relaxed optimum; the others follow the integers as these round."""
        whole, covariance = self.space.integer, chain.metric.covariance()
        if covariance is None or not whole.any():
            return np.zeros(self.space.dim)
        x = self.answer()
        ones = whole.astype(float)
        steps = np.maximum(self.space.moved(x, ones) - x, x - self.space.moved(x, -ones))
        slack: Array = steps[whole] / 2 @ np.abs(following(covariance, whole))
        return slack
