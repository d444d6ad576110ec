"""What a strategy offers the engine. Strategies minimize, in working coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sasim.methods.findings import Findings
from sasim.methods.noise import Noise
from sasim.methods.observations import Observations
from sasim.methods.state import Stateful
from sasim.space import Array


class Turn(NamedTuple):
    """Where the run stands when a strategy is asked."""

    calls_left: int
    spent: int
    rounds_in_flight: int
    # The number of the next iteration, and how many more stop.iterations allows.
    iteration: int
    iterations_left: float
    noise: Noise

    @property
    def total(self) -> int:
        return self.spent + self.calls_left


@dataclass(slots=True)
class Batch:
    """Calls that can run at once."""

    points: Array
    roles: Sequence[str]
    # For each point, the row whose seed it shares. Rows below 0 are the calls asked just before.
    shares_seed_with: Sequence[int]
    # The iteration that it belongs to, which is 0 for the set-up, and whether it completes that.
    iteration: int = 0
    is_iteration: bool = False
    # The strategy's own note of how it chose the points, as plain data and arrays.
    plan: Sequence[Any] = ()


@dataclass(slots=True)
class Update:
    """The record of one iteration."""

    x: Array
    average: Array
    gradient: Array
    step: float
    span: float
    truncations: int


class Estimate(NamedTuple):
    """A point that could be the answer, and what the search's own calls say of it."""

    x: Array
    value: float
    has_worked: bool = False
    is_feasible: bool = True


class Shortlist(NamedTuple):
    """The search's point, and then the next best one if there is any."""

    candidates: list[Estimate]
    # Whether the first should be tried before the final calls are spent on it.
    is_in_doubt: bool = False
    # The standard deviation of the difference between two calls, or 0 if it is not known.
    deviation: float = 0.0
    # Calls that were left unspent for a race between the candidates.
    race_calls: int = 0


class Past(NamedTuple):
    """Calls that a strategy did not ask for: those of `start_from`, or of a log it takes over."""

    calls: Observations
    # The iterations and the ± pairs of a recursion whose mean iterate is the strategy's start.
    iterations: int = 0
    pairs: int = 0


class Strategy(Stateful, ABC):
    # Calls in an ordinary iteration, and the fewest with which it can take one step.
    width: int
    least_calls = 3
    # Results of BLAS can depend on its thread count, so the engine pins it where that is used.
    uses_blas = True
    # A paper prescribes its method's answer, which nothing may then replace.
    keeps_own_answer = False
    # Empty if enough calls would give an interval for the optimum.
    why_never_an_interval = ""
    # Whether the latest round could have changed that interval.
    region_is_fresh = True
    # Whether a model of the objective can stand in for the final calls of a short run.
    has_a_model = False
    diverged = False

    @property
    def has_converged(self) -> bool:
        """Whether a simulator without noise has nothing more to give."""
        return False

    @abstractmethod
    def ask(self, turn: Turn) -> Batch | None:
        """None means wait for the rounds in flight or, if there are none, the end."""

    @abstractmethod
    def tell(self, batch: Batch, calls: Observations) -> Update | None:
        """The calls of the oldest batch in flight, at the points where they were really made."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The search's point. Its value is NaN while nothing is known."""

    @abstractmethod
    def findings(self, answer: Array) -> Findings: ...

    def learn(self, past: Past) -> bool:
        """False if it has no use for the calls themselves."""
        return False

    def shortlist(self) -> Shortlist:
        return Shortlist([self.estimate()])

    def reopen(self) -> None:
        """Called when the budget has changed, or a run that had ended is to go on."""

    @property
    def widest(self) -> int:
        """Calls in its widest ordinary iteration."""
        return self.width
