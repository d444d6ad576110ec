"""What a strategy can tell about an answer, beyond its final calls."""

from dataclasses import dataclass
from typing import NamedTuple

from sasim.space import Array, Mask

# The interval for the optimum is worked out at these levels and interpolated between them.
LEVELS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)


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
    # For each observed value, each series, and each free parameter.
    sigma: Array
    misfits: Mask
    undetermined: Mask
    trade_offs: list[tuple[int, int]]
    # Whether no step from the answer promises a better fit, and whether steps still bring one.
    is_at_minimum: bool
    is_gaining: bool


class Findings(NamedTuple):
    region: Region
    # The shadow prices of the constraints on outputs, and then of the known ones.
    prices: Array | None = None
    fit: FitFindings | None = None
