"""Whether the answer meets each constraint, as far as the final calls can tell."""

import math

import numpy as np
from scipy.special import betaincinv

from sasim.constraints.statements import Constraint
from sasim.engine.search import Search
from sasim.log.limits import UNBOUNDED
from sasim.log.outputs import Outputs
from sasim.log.result import ConstraintResult
from sasim.methods.parts.moments import mean_and_interval
from sasim.space import Array


def mean_outputs(values: list[float], outputs: list[Outputs | None]) -> Outputs:
    good = [
        named
        for value, named in zip(values, outputs, strict=True)
        if named and not math.isnan(value)
    ]
    means: Outputs = {}
    for name, first in (good[0] if good else {}).items():
        alike = np.array(
            [o[name] for o in good if name in o and np.shape(o[name]) == np.shape(first)]
        )
        with np.errstate(all="ignore"):
            mean = alike.mean(axis=0)
        means[name] = mean if mean.ndim else float(mean)
    return means


def judge_constraints(
    search: Search, x: Array, values: list[float], outputs: list[Outputs | None]
) -> list[ConstraintResult]:
    """`values` and `outputs` are those of the final calls at `x`."""
    problem, prices = search.problem, search.shadow_prices()
    quantities = search.quantities(np.tile(x, (len(values), 1)), values, outputs)
    quantities = quantities[~np.isnan(values), : len(problem.noisy)]
    results = [
        judge_noisy(constraint, column)
        for constraint, column in zip(problem.noisy, quantities.T, strict=True)
    ]
    for constraint in problem.known:
        value = float(constraint.quantity(dict(zip(problem.parameters, x.tolist(), strict=True))))
        results.append(ConstraintResult(constraint.text, value, (value, value), True, math.nan))
    if prices is not None:
        results = [
            r._replace(shadow_price=p) for r, p in zip(results, prices.tolist(), strict=True)
        ]
    by_constraint = dict(zip(map(id, problem.noisy + problem.known), results, strict=True))
    return [by_constraint[id(constraint)] for constraint in problem.constraints]


def judge_noisy(constraint: Constraint, quantities: Array) -> ConstraintResult:
    samples = constraint.samples(quantities)
    estimate, interval = mean_and_interval(samples)
    # Calls that show a rare event seldom or never would give Student's interval no width.
    if len(samples) and (
        constraint.is_probability or (set(samples.tolist()) <= {0, 1} and 0 < constraint.limit < 1)
    ):
        interval = _clopper_pearson(int(samples.sum()), len(samples))
    best, worst = sorted(constraint.sign * (side - constraint.limit) for side in interval)
    verdict = None if interval == UNBOUNDED else True if worst <= 0 else False if best > 0 else None
    return ConstraintResult(constraint.text, estimate, interval, verdict, math.nan)


def _clopper_pearson(events: int, count: int) -> tuple[float, float]:
    low = betaincinv(events, count - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, count - events, 0.975) if events < count else 1.0
    return float(low), float(high)
