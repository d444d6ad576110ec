"""What every method offers the engine. Methods minimize, in working coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from sasim.space import Array, Mask, Space

# The interval for the optimum is worked out at these levels and interpolated between them.
LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)
# Raise this when any method's state changes its meaning, so that older checkpoints are set aside.
STATE_VERSION = 2


class UnknownState(Exception):
    """A checkpoint that this release cannot use."""


class Stateful:
    """A part whose state is the attributes named in `saved`: plain data, arrays or other parts.

    Checkpoints store it, but only as a cache: the names may change from release to release.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.saved}
        return {n: v.state() if isinstance(v, Stateful) else v for n, v in values.items()}

    def restore(self, state: dict[str, Any]) -> None:
        if not isinstance(state, dict) or state.keys() != set(self.saved):
            raise UnknownState
        for name in self.saved:
            current = getattr(self, name)
            if isinstance(current, Stateful):
                current.restore(state[name])
            else:
                setattr(self, name, state[name])


Part = TypeVar("Part", bound=Stateful)


class StatefulList(list[Part], Stateful):
    def state(self) -> dict[str, Any]:
        return {"parts": [part.state() for part in self]}

    def restore(self, state: dict[str, Any]) -> None:
        for part, own in zip(self, state["parts"], strict=True):
            part.restore(own)


class Calls(NamedTuple):
    """Calls that have been made, in rows. A failed one has the value NaN."""

    x: Array
    seeds: np.ndarray
    values: Array
    # A column for each constraint on an output, with the quantity that it limits. In a fit, the
    # residuals.
    quantities: Array

    def joined(self, other: "Calls") -> "Calls":
        return Calls(*map(np.concatenate, zip(self, other, strict=True)))

    def averaged(self, repeats: int) -> "Calls":
        """For points that come `repeats` times over. One at which most failed counts as failed."""
        if repeats == 1:
            return self
        count, table = len(self.x) // repeats, np.column_stack([self.values, self.quantities])
        ok = np.isfinite(self.values).reshape(repeats, count, 1)
        means = np.where(ok, table.reshape(repeats, count, -1), 0).sum(axis=0) / ok.sum(axis=0)
        means = np.where(ok.mean(axis=0) >= 0.5, means, np.nan)
        return Calls(self.x[:count], self.seeds[:count], means[:, 0], means[:, 1:])


@dataclass(slots=True)
class Batch:
    """Calls that can run at once."""

    points: Array
    roles: Sequence[str]
    # For each point, the row whose seed it shares under common random numbers.
    shares_seed_with: Sequence[int]
    iteration: int
    # Whatever `tell` needs to know about how the points were chosen.
    context: dict[str, Any] = field(default_factory=dict)
    # The simulator's seeds, which the engine fills in.
    seeds: Sequence[int] = ()
    # Under known constraints, where the calls were really made: the nearest feasible points.
    called: Array | None = None
    # Under constraints on outputs and in a fit, the quantities of `Calls`, filled in before `tell`.
    quantities: Array | None = None


@dataclass(slots=True)
class Update:
    """The record of one iteration."""

    x: Array
    average: Array
    gradient: Array
    step: float
    span: float
    truncations: int


@dataclass(frozen=True)
class Region:
    """Where the optimum lies: limits of shape (len(LEVELS), dim), infinite where unknown."""

    low: Array | None = None
    high: Array | None = None
    reason: str = ""
    # Halving the width takes 2 ** cost_exponent times the calls.
    cost_exponent: float = 3.0
    # Whether a longer run would remove the reason.
    needs_more_calls: bool = False
    # At 95%, how much lower the objective is at the nearby optimum than at the answer.
    gain: tuple[float, float] | None = None


class FitFindings(NamedTuple):
    region: Region
    # For each observed value, each series, and each free parameter.
    sigma: Array
    misfits: list[bool]
    undetermined: Mask
    trade_offs: list[tuple[int, int]]


class Method(Stateful, ABC):
    space: Space
    # Calls in an ordinary iteration, and the fewest with which the method can take one step.
    width: int
    least_calls: int
    # Results of BLAS can depend on its thread count, so the engine pins it for these methods.
    uses_blas = False
    diverged = False

    @abstractmethod
    def ask(self, calls_left: int, in_flight: int) -> Batch | None:
        """The next batch. None means wait for the `in_flight` ones, or with none, the end."""

    @abstractmethod
    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        """Takes the values of the oldest batch in flight; NaN marks a failed call."""

    @abstractmethod
    def answer(self) -> Array:
        """The present estimate of the optimum."""

    @abstractmethod
    def continue_after(self, iterations: int) -> None:
        """For a new method that takes over a run. The start is where that run had got to."""

    @abstractmethod
    def value(self) -> float:
        """The present estimate of the objective at the answer; NaN while there is none."""

    def learn(self, calls: Calls) -> bool:
        """Takes calls that were made before this method began. False if it has no use for them."""
        return False

    @property
    def widest(self) -> int:
        """Calls in its widest ordinary iteration."""
        return self.width

    def shadow_prices(self) -> Array | None:
        """For the noisy constraints and then the known ones, if the method can tell."""
        return None

    @property
    def answer_has_worked(self) -> bool:
        """Whether the answer is a call that worked, so that failures there are chance."""
        return False

    def fit_findings(self) -> FitFindings | None:
        return None

    def expects_feasible(self) -> bool:
        """False if the method found no point that seems to meet the constraints on outputs."""
        return True

    def reopen(self) -> None:
        """Called when the budget has changed, or a run that had ended is to go on."""

    def why_never_an_interval(self) -> str:
        """Empty if the method can give one, given enough calls."""
        return "The answer is a last iterate. Use method=auto or turn method.averaging on."

    @property
    def region_is_fresh(self) -> bool:
        """Whether the latest round could have changed `region`."""
        return True

    def region(self) -> Region:
        return Region(reason=self.why_never_an_interval())
