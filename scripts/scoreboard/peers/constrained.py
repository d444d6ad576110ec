"""The peers for problems with constraints, and the ways in which a user guards a noisy limit.

A guard turns a case into one whose calls give a vector: the cost, and then each excess.
"""

import functools
from dataclasses import replace

import numpy as np
import scipy.optimize

from scoreboard.peers.bayesian import smoothed, study_of
from scoreboard.peers.plain import (
    cobyqa_in_unit_box,
    evolution_strategy,
    in_unit_box,
    on_fresh_seeds,
    simopt_solver,
)

# One-sided 95%.
_STANDARD_ERRORS = 1.645
_CALLS_FOR_THE_NOISE = 8


def projected(case, x, limits):
    """The nearest point that meets these known limits, which costs no call."""
    x = case.callable_point(x)
    if all(abs(c(x)) < 1e-12 if c.is_equality else c(x) <= 0 for c in limits):
        return x
    nearest = scipy.optimize.minimize(
        lambda y: np.sum(((y - x) / case.first_step) ** 2),
        x,
        jac=lambda y: 2 * (y - x) / case.first_step**2,
        method="SLSQP",
        bounds=np.c_[case.lower, case.upper],
        constraints=[
            {"type": "eq" if c.is_equality else "ineq", "fun": lambda y, c=c: -c(y)} for c in limits
        ],
        options={"ftol": 1e-12},
    ).x
    nearest = np.clip(nearest, case.lower, case.upper)
    # Of the two ways to round, the nearer may break the limit again.
    rounded, down = case.callable_point(nearest), nearest.copy()
    down[list(case.integer)] = np.floor(nearest[list(case.integer)] + 1e-6)
    return rounded if case.known_excess(rounded).max() <= 0 else down


def unguarded(case, seed):
    """A call is moved onto the equalities, and into the other known limits if it fails outside."""
    equalities = [limit for limit in case.known if limit.is_equality]

    def simulate(x, seed):
        known = [limit(x) for limit in case.known if not limit.is_equality]
        try:
            observed = case.observe(projected(case, x, equalities), int(seed))
        except (ValueError, ArithmeticError, LookupError):
            observed = case.observe(projected(case, x, case.known), int(seed))
        return np.concatenate([observed, known])

    return replace(case, simulate=simulate)


def with_margin(case, seed):
    """Each limit on outputs is tightened by the noise that a few calls show at the start."""
    plain = unguarded(case, seed)
    simulate = on_fresh_seeds(plain, seed + 7)
    margin = np.std([simulate(case.x0) for _ in range(_CALLS_FOR_THE_NOISE)], axis=0, ddof=1)
    margin[0] = 0
    budget = case.budget - _CALLS_FOR_THE_NOISE
    return replace(case, simulate=lambda x, seed: plain.simulate(x, seed) + margin, budget=budget)


def with_means(case, seed, points_per_parameter=15):
    """A point is the mean of several calls, and must meet each limit with 95% confidence."""
    plain, count = (
        unguarded(case, seed),
        max(4, case.budget // (points_per_parameter * (case.dim + 1))),
    )

    def simulate(x, seed):
        seeds = np.random.default_rng(seed).integers(2**31, size=count)
        calls = np.array([plain.simulate(x, each) for each in seeds])
        margin = _STANDARD_ERRORS * calls.std(axis=0, ddof=1) / count**0.5
        margin[0] = 0
        return calls.mean(axis=0) + margin

    return replace(case, simulate=simulate, budget=case.budget // count)


def guarded(peer, guard, case, seed):
    return projected(case, peer(guard(case, seed), seed), case.known)


def _limit_count(case):
    return len(case.on_outputs) + sum(not limit.is_equality for limit in case.known)


def _remembered(simulate):
    """The objective and the constraints of a point come from one call."""
    cached = functools.cache(lambda point: simulate(np.array(point)))
    return lambda x: cached(tuple(x))


def _on_common_seeds(case, seed):
    """One seed for all calls, unless it would cancel nothing."""
    return on_fresh_seeds(case, seed, held=case.budget if case.noise == "shared" else 1)


def cma_lagrangian(case, seed):
    import cma

    strategy = evolution_strategy(case, seed)
    simulate = on_fresh_seeds(case, seed, held=strategy.popsize)
    latest = {}
    lagrangian = cma.ConstrainedFitnessAL(
        lambda x: latest["call"][0],
        lambda x: list(latest["call"][1:]) or [-1.0],
        logging=0,
        archives=(),
    )

    def penalized(x):
        latest["call"] = simulate(x)
        return lagrangian(x)

    for _ in range(case.budget // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, [penalized(x) for x in points])
        lagrangian.update(strategy)
    return strategy.result.xfavorite


def cobyqa(case, seed):
    """The outputs are scaled by their size at the start, and the limits tightened by a hair."""
    point, start = in_unit_box(case)
    simulate = _on_common_seeds(replace(case, budget=2 * case.budget), seed)
    call = _remembered(lambda unit: simulate(point(unit)))
    size = np.abs(call(start)) + 1
    limits = scipy.optimize.NonlinearConstraint(lambda u: (call(u) / size)[1:], -np.inf, -1e-7)
    constraints = [limits] if _limit_count(case) else []
    return point(
        cobyqa_in_unit_box(lambda u: call(u)[0] / size[0], start, case.budget - 1, constraints)
    )


def nomad(case, seed, models=True):
    """With its progressive barrier. Without quadratic models it is far quicker."""
    import PyNomad

    simulate = _on_common_seeds(case, seed)

    def blackbox(point):
        values = simulate(np.array([point.get_coord(i) for i in range(case.dim)]))
        point.setBBO(" ".join(map(str, values)).encode())
        return 1

    kinds = " ".join("I" if i in case.integer else "R" for i in range(case.dim))
    options = [f"BB_OUTPUT_TYPE OBJ{' PB' * _limit_count(case)}", f"BB_INPUT_TYPE ({kinds})"]
    options += [f"MAX_BB_EVAL {case.budget}", "DISPLAY_DEGREE 0", f"SEED {seed + 1}"]
    if not models:
        options += ["QUAD_MODEL_SEARCH no", "DIRECTION_TYPE ORTHO 2N"]
        options += ["EVAL_QUEUE_SORT DIR_LAST_SUCCESS"]
    low, high = (case.callable_point(side).tolist() for side in case.box)
    found = PyNomad.optimize(blackbox, case.x0.tolist(), low, high, options)
    return np.array(found["x_single_best"], float)


def fcsa(case, seed):
    """Its defaults, 30 calls a point and steps of 0.1, would spend these budgets at the start."""
    calls = int(np.clip(case.budget // (20 * (case.dim + 1)), 3, 30))
    step = float(np.linalg.norm(case.first_step)) / 8
    factors = {"r": calls, "h": step / case.dim, "step_mult": step}
    # In SimOpt 1.2.4 its test for an improvement has the wrong sign, so its last point is taken.
    return simopt_solver("FCSA", case, seed, report_all_solns=True, **factors)


def optuna_gp(case, seed):
    """It answers with the best called point that its models take to be feasible at 95%."""
    from optuna.samplers import GPSampler

    simulate, calls = on_fresh_seeds(case, seed), []

    def objective(x, trial):
        calls.append(simulate(x))
        return calls[-1][0]

    sampler = GPSampler(
        seed=seed,
        deterministic_objective=case.noise == "none",
        constraints_func=lambda trial: calls[trial.number][1:].tolist(),
    )
    points, features, _ = study_of(case, sampler, objective)
    outputs = np.transpose(calls)
    if case.noise != "none":
        for row in range(1 + len(case.on_outputs)):
            mean, deviation = smoothed(features, outputs[row])
            outputs[row] = mean + (_STANDARD_ERRORS * deviation if row else 0)
    return points[np.lexsort([outputs[0], np.maximum(outputs[1:], 0).sum(axis=0)])[0]]
