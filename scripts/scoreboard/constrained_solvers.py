"""sasim and its peers on problems with constraints. A solver takes a case and a seed."""

import numpy as np
import scipy.optimize
from solvers import box, first_step, simopt_solver


def callable_point(case, x):
    x = np.clip(x, case.lower, case.upper)
    return np.where(np.isin(np.arange(len(x)), case.integer), np.rint(x), x)


def _call(case, x, seed):
    """The cost and every excess. A model may fail where a peer breaks a known constraint."""
    x = callable_point(case, np.array(x, float))
    try:
        observed = case.observe(x, int(seed))
    except (ValueError, ArithmeticError, LookupError):
        observed = np.full(1 + len(case.problem.noisy), 1e9)
    return np.concatenate([observed, case.known_excess(x)])


def sasim_result(case, seed):
    import sasim

    settings = {
        "budget": case.budget,
        "seed": seed,
        "integer": case.integer,
        "constraints": case.constraints,
    }
    return sasim.minimize(
        case.simulate, case.x0, bounds=np.c_[case.lower, case.upper], objective="cost", **settings
    )


def cma_lagrangian(case, seed):
    import cma

    rng, latest = np.random.default_rng(seed), {}

    def once(x):
        if latest.get("x") is not x:
            latest.update(x=x, call=_call(case, x, latest["seed"]))
        return latest["call"]

    options = {
        "seed": seed + 1,
        "verbose": -9,
        "CMA_stds": first_step(case),
        "bounds": [list(case.lower), list(case.upper)],
    }
    strategy = cma.CMAEvolutionStrategy(case.x0, 1.0, options)
    lagrangian = cma.ConstrainedFitnessAL(
        lambda x: once(x)[0], lambda x: list(once(x)[1:]), logging=0, archives=()
    )
    for _ in range(case.budget // strategy.popsize):
        points, latest["seed"] = strategy.ask(), rng.integers(2**31)
        strategy.tell(points, [lagrangian(x) for x in points])
        lagrangian.update(strategy)
    return strategy.result.xfavorite


def cobyqa(case, seed):
    seen = {}

    def on_fixed_seed(x):
        if x.tobytes() not in seen:
            seen[x.tobytes()] = _call(case, x, seed + 1)
        return seen[x.tobytes()]

    limits = scipy.optimize.NonlinearConstraint(lambda x: on_fixed_seed(x)[1:], -np.inf, 0)
    options = {"maxfev": case.budget, "scale": True}
    bounds = scipy.optimize.Bounds(*box(case))
    return scipy.optimize.minimize(
        lambda x: on_fixed_seed(x)[0],
        case.x0,
        method="COBYQA",
        bounds=bounds,
        constraints=limits,
        options=options,
    ).x


def nomad(case, seed):
    import PyNomad

    rng, dim = np.random.default_rng(seed), len(case.x0)

    def blackbox(point):
        values = _call(case, [point.get_coord(i) for i in range(dim)], rng.integers(2**31))
        point.setBBO(" ".join(map(str, values)).encode())
        return 1

    kinds = " ".join("I" if i in case.integer else "R" for i in range(dim))
    options = [
        f"BB_OUTPUT_TYPE OBJ{' PB' * len(case.problem.constraints)}",
        f"BB_INPUT_TYPE ({kinds})",
    ]
    options += [f"MAX_BB_EVAL {case.budget}", "DISPLAY_DEGREE 0", f"SEED {seed + 1}"]
    # Its quadratic models would take minutes a run, and do not allow for noise.
    options += [
        "QUAD_MODEL_SEARCH no",
        "DIRECTION_TYPE ORTHO 2N",
        "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
    ]
    low, high = (callable_point(case, side).tolist() for side in box(case))
    found = PyNomad.optimize(blackbox, case.x0.tolist(), low, high, options)
    return np.array(next(iter(found["x_best_feas"]), case.x0), float)


def _native(name):
    return lambda case, seed: simopt_solver(name)(case, None, seed)


GENERAL_PEERS = {"cma": cma_lagrangian, "cobyqa": cobyqa, "nomad": nomad}
SIMOPT_PEERS = {"fcsa": _native("FCSA"), "random": _native("RNDSRCH")}
