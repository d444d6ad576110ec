"""What the papers' methods share: gains, calibration, truncation and averaging."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from sasim.methods.averaging import WeightedMean
from sasim.methods.calibration import Calibration
from sasim.methods.gains import Gains
from sasim.methods.protocol import Batch, Method, Update
from sasim.methods.settings import Classical
from sasim.methods.truncation import ExpandingBall, penalized
from sasim.space import Array, Space

# After so many broken pairs in a row, the iterate is where the simulator fails.
FAILURES_BEFORE_RETREAT = 5
# Spall's advice: calibrated steps stay level for about a tenth of the run.
OFFSET_SHARE = 0.1


class ClassicalMethod(Method):
    saved: ClassVar[tuple[str, ...]] = (
        *("x", "asked", "last_working", "failures", "diverged"),
        *("gains", "calibration", "ball", "average"),
    )

    def __init__(
        self, settings: Classical, space: Space, seed: int, width: int, iterations: int | None
    ) -> None:
        self.settings, self.space, self.seed, self.width = settings, space, seed, width
        self.iteration_limit = iterations or math.inf
        self.gains = Gains(settings, space)
        self.calibration = Calibration(space, self.gains, seed, self._needs_calibration())
        self.least_calls = width + (0 if self.calibration.done else 3)
        size = np.maximum(space.size, space.unit) if self.gains.a_is_given else space.size
        self.ball = ExpandingBall(settings.truncation, space, size)
        self.x = self.last_working = space.start
        self.average = WeightedMean(space.start)
        self.asked = self.failures = 0
        self.diverged = False
        self._inverse_size = 1 / space.size

    def ask(self, calls_left: int, in_flight: int) -> Batch | None:
        if not self.calibration.done:
            if in_flight or calls_left < 3:
                return None
            batch = self.calibration.ask(calls_left - self.width)
            batch.context["iterations"] = min(self.iteration_limit, calls_left / self.width)
            return batch
        if self.diverged or self.asked >= self.iteration_limit:
            return None
        return self._ask(calls_left)

    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        if self.settings.penalty:
            values = penalized(values, batch.points, self.settings.penalty, self.space)
        if self.calibration.done:
            return self._tell(batch, values)
        self.calibration.tell(batch, values)
        if self.calibration.done:
            if not self.gains.c_is_given:
                self.gains.c = self.calibration.span
            if not self.gains.a_is_given:
                self._calibrate_steps(OFFSET_SHARE * batch.context["iterations"])
        return None

    def answer(self) -> Array:
        if self.settings.averaging:
            return self.average.mean
        return self.last_working if self.failures else self.x

    @abstractmethod
    def _ask(self, calls_left: int) -> Batch | None: ...

    @abstractmethod
    def _tell(self, batch: Batch, values: list[float]) -> Update | None: ...

    @abstractmethod
    def _calibrate_steps(self, offset: float) -> None: ...

    def _needs_calibration(self) -> bool:
        return not (self.gains.a_is_given and self.gains.c_is_given)

    def _advance(self, k: int, move: Array, gradient: Array, step: float, span: float) -> Update:
        """x ← x − move, kept in the bounds, truncated and averaged."""
        self.failures, self.last_working = 0, self.x
        if not self.gains.a_is_given:
            move = self._tamed(move)
        candidate = self.space.clip(self.x - move)
        distance = self.ball.distance(candidate)
        if distance <= self.ball.radius and distance < math.inf:
            self.x = candidate
            if self.settings.averaging:
                self.average.add(candidate, k**self.settings.averaging.delta)
        elif self.settings.truncation:
            self.ball.count += 1
            self.x = self.ball.reset
            self.average.restart(self.x)
        else:
            self.diverged = True
        return self._record(gradient, step, span)

    def _tamed(self, move: Array) -> Array:
        """A calibrated step moves no parameter farther than its size, or than it has come."""
        largest = np.maximum.reduce(np.abs(move * self._inverse_size))
        if largest <= 1:
            return move
        allowed = max(1.0, float(np.abs((self.x - self.space.start) * self._inverse_size).max()))
        return move * min(1.0, allowed / float(largest))

    def _skip(self, step: float, span: float) -> Update:
        self.failures += 1
        patience = math.ceil(2 * FAILURES_BEFORE_RETREAT / self.width)
        if self.failures % patience == 0:
            # If the last point that worked fails as well, head back the way we came.
            stuck = self.failures > patience
            self.x = (self.x + self.space.start) / 2 if stuck else self.last_working
        return self._record(np.zeros(self.space.dim), step, span)

    def _record(self, gradient: Array, step: float, span: float) -> Update:
        average = self.average.mean if self.settings.averaging else self.x
        return Update(self.x, average, gradient, step, span, self.ball.count)
