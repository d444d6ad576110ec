"""The calls on fresh seeds with which a run ends, and the budget that is kept for them."""

import functools

from sasim.experiment.settings import MAX_BUDGET

# The answer and the start are compared on one seed for so many calls, within limits. Student's
# test needs two, and from so many calls on a third is cheap.
CALLS_PER_PAIR, FEWEST_PAIRS, MOST_PAIRS = 100, 2, 30
# Constraints on outputs are judged by further calls at the answer: this share, within limits.
VERDICT_SHARE, FEWEST_FOR_VERDICT, MOST_FOR_VERDICT = 0.1, 2, 400


def first_final_seed(endings: int, has_verdicts: bool) -> int:
    """It does not depend on the path, so that a sweep can compare methods on equal seeds."""
    return MAX_BUDGET + 2**24 + (512 if has_verdicts else 64) * endings


@functools.lru_cache(16)
def final_counts(calls: int, has_verdicts: bool) -> tuple[int, int]:
    """The seeds on which the answer and the start are compared, and further ones for the answer."""
    further = min(max(int(VERDICT_SHARE * calls), FEWEST_FOR_VERDICT), MOST_FOR_VERDICT)
    pairs = max(FEWEST_PAIRS + (calls >= CALLS_PER_PAIR), calls // CALLS_PER_PAIR)
    return min(pairs, MOST_PAIRS), further if has_verdicts else 0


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
