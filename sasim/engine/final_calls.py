"""The calls on fresh seeds with which a run ends, and the budget that is kept for them."""

import functools
from typing import NamedTuple

from sasim.log.outputs import Outputs
from sasim.space import Array

# Constraints on outputs are judged by further calls at the answer: this share, within limits.
VERDICT_SHARE, FEWEST_FOR_VERDICT, MOST_FOR_VERDICT = 0.1, 2, 400


class Final(NamedTuple):
    x: Array
    # The first calls at the answer share their seeds with those at the start.
    at_answer: list[float]
    at_start: list[float]
    outputs_at_answer: list[Outputs | None]
    outputs_at_start: list[Outputs | None]

    @classmethod
    def of(
        cls, x: Array, roles: list[str], values: list[float], outputs: list[Outputs | None]
    ) -> "Final":
        answer, start = (
            [i for i, role in enumerate(roles) if role == kind] for kind in ("final", "start")
        )
        return cls(
            x,
            [values[i] for i in answer],
            [values[i] for i in start],
            [outputs[i] for i in answer],
            [outputs[i] for i in start],
        )


@functools.lru_cache(16)
def final_counts(calls: int, has_verdicts: bool) -> tuple[int, int]:
    """The seeds on which the answer and the start are compared, and further ones for the answer."""
    further = min(max(int(VERDICT_SHARE * calls), FEWEST_FOR_VERDICT), MOST_FOR_VERDICT)
    return min(30, max(2 if calls < 100 else 3, calls // 100)), further * has_verdicts


def final_calls(budget: int, has_verdicts: bool) -> int:
    pairs, further = final_counts(budget, has_verdicts)
    return 2 * pairs + further


def least_budget(calls: int, has_verdicts: bool) -> int:
    """The budget from which on there is room for `calls` and the final calls."""
    total = calls
    # One more call of budget can bring three more final calls.
    while any(b - final_calls(b, has_verdicts) < calls for b in range(total, total + 3)):
        total += 1
    return total
