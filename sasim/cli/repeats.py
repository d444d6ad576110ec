"""The means of repeated calls at one point."""

import numpy as np

from sasim.analysis.wording import aligned, printable, with_interval
from sasim.constraints.problem import Problem
from sasim.engine.constraint_results import judge_noisy
from sasim.methods.evidence.comparison import mean_and_interval
from sasim.simulators.calls import Outcome
from sasim.space import Array

# Of an output that is an array.
SHOWN_ENTRIES = 10


def repeats_summary(outcomes: list[Outcome], x: Array, problem: Problem) -> str:
    good = [outcome for outcome in outcomes if outcome.status == "ok"]
    columns: dict[str, list[float]] = {"objective": [outcome.value for outcome in good]}
    for name, value in (item for outcome in good for item in (outcome.outputs or {}).items()):
        for i, number in enumerate(np.ravel(value)[:SHOWN_ENTRIES].tolist()):
            columns.setdefault(f"output {name}" + f"[{i}]" * np.ndim(value), []).append(number)
    rows = [["", "mean", "95% interval", ""]]
    rows += [
        [printable(name), *with_interval(*mean_and_interval(np.array(v))), ""]
        for name, v in columns.items()
    ]
    quantities = np.array([problem.evaluate(x, o.outputs or {})[1:] for o in good if problem.noisy])
    for constraint, column in zip(problem.noisy, quantities.T, strict=False):
        found = judge_noisy(constraint, column)
        verdict = {True: "met", False: "not met", None: "cannot tell"}[found.verdict]
        rows.append(
            [printable(found.text), *with_interval(found.estimate, found.interval), verdict]
        )
    failed = f" {len(outcomes) - len(good):,} more failed." * (len(good) < len(outcomes))
    return f"{aligned(rows)}\nFrom {len(good):,} calls on new seeds.{failed}"
