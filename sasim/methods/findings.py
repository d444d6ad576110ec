"""What a strategy can tell about an answer, beyond its final calls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sasim.space import Array, Mask

# The interval for the optimum is worked out at these levels and interpolated between them.
LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)
TOO_FEW = "There were too few calls."
ON_A_CONSTRAINT = "sasim cannot work one out for an answer on or next to a constraint."
FLAT = (
    "Around the answer the objective hardly curves in some parameters. They may have little "
    "effect, trade off against others, or need more calls."
)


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
    # Whether the gain allows for known constraints.
    heeds_constraints: bool = False
    # The parameters that show no curvature of their own, and so wander without meaning.
    inert: Mask | None = None


class FitFindings(NamedTuple):
    # For each observed value, each series, and each free parameter.
    sigma: Array
    misfits: Mask
    undetermined: Mask
    trade_offs: list[tuple[int, int]]
    # Whether no step from the answer promises a better fit, and whether steps still bring one.
    is_at_minimum: bool
    is_gaining: bool
    # The two ends of a 95% interval for the mean of each residual, and then of each other output.
    predictions: Array | None = None
    # Other minima that the data cannot tell from the answer.
    equal_fits: Sequence[Array] = ()


class Forecast(NamedTuple):
    """A model's view of the objective at the answer, with 95% intervals."""

    value: float
    value_interval: tuple[float, float]
    improvement: float
    improvement_interval: tuple[float, float]


class FrontFindings(NamedTuple):
    """A row for each point. The columns are the objectives, and then the constrained quantities.

    All have the sign that makes less better, or farther within the limit.
    """

    x: Array
    means: Array
    # The ends of 95% intervals.
    low: Array
    high: Array
    balanced: int
    # If not, its one point is that which came nearest.
    is_feasible: bool
    is_exact: bool = False
    # The share of its volume that it owes to the last third of the calls.
    growth: float = math.nan


class Findings(NamedTuple):
    region: Region
    # The shadow prices of the constraints on outputs, and then of the known ones.
    prices: Array | None = None
    fit: FitFindings | None = None
    forecast: Forecast | None = None
    front: FrontFindings | None = None
