"""The peers for problems with bounds alone. Each takes a case and a seed, and gives its answer."""

import itertools
from copy import deepcopy

import numpy as np
import scipy.optimize


def on_fresh_seeds(case, seed, held=1):
    """The simulator as a function of x alone. Each seed serves `held` calls in a row."""
    rng = np.random.default_rng(seed)
    seeds = (each for _ in itertools.count() for each in [rng.integers(2**31)] * held)
    return lambda x: case.simulate(x, next(seeds))


def in_steps(case):
    """From coordinates in which the start is 0 and a first step is 1."""
    return lambda z: case.x0 + case.first_step * z


def in_unit_box(case):
    """From the unit box, and the start in it."""
    low, high = case.box
    return lambda unit: low + (high - low) * unit, (case.x0 - low) / (high - low)


def qiskit(case, seed, scaled=False):
    """It calibrates its gain in 50 calls. Scaled, the two calls of a pair also share a seed."""
    from qiskit_algorithms.optimizers import SPSA
    from qiskit_algorithms.utils import algorithm_globals

    algorithm_globals.random_seed = seed
    search = SPSA(maxiter=(case.budget - 51) // 2)
    if not scaled:
        return search.minimize(on_fresh_seeds(case, seed), case.x0).x
    simulate, point = on_fresh_seeds(case, seed, held=2), in_steps(case)
    return point(search.minimize(lambda z: simulate(point(z)), np.zeros(case.dim)).x)


def noisyopt(case, seed, scaled=False):
    """Scaled, the objective is divided by what eight probes show a first step to change."""
    from noisyopt import minimizeSPSA

    np.random.seed(seed)
    unit, size, probes = np.ones(case.dim), 1.0, 8 * scaled
    if scaled:
        unit, simulate = case.first_step / 2, on_fresh_seeds(case, seed, held=2)
        signs = np.random.choice([-1, 1], (probes // 2, case.dim))
        changes = [simulate(case.x0 + unit * s) - simulate(case.x0 - unit * s) for s in signs]
        size = np.sqrt(np.mean(np.square(changes))) or 1.0
    found = minimizeSPSA(
        lambda z, seed=0: case.simulate(unit * z, seed) / size,
        case.x0 / unit,
        bounds=np.c_[case.lower / unit, case.upper / unit],
        niter=(case.budget - probes) // 2 - 1,
    )
    return unit * found.x


def evolution_strategy(case, seed, crowd=1):
    import cma

    options = {"seed": seed + 1, "verbose": -9, "CMA_stds": case.first_step}
    options["bounds"] = [list(case.lower), list(case.upper)]
    options["popsize"] = crowd * (4 + int(3 * np.log(case.dim)))
    return cma.CMAEvolutionStrategy(case.x0, 1.0, options)


def pycma(case, seed, crowd=1):
    """A generation shares a seed. A larger population is its authors' advice for noise."""
    strategy = evolution_strategy(case, seed, crowd)
    simulate = on_fresh_seeds(case, seed + 99, held=strategy.popsize)
    for _ in range(case.budget // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, [simulate(x) for x in points])
    return strategy.result.xfavorite


def tbpsa(case, seed):
    import nevergrad

    simulate, point = on_fresh_seeds(case, seed), in_steps(case)
    space = nevergrad.p.Array(shape=case.x0.shape)
    space.random_state.seed(seed)
    optimizer = nevergrad.optimizers.TBPSA(space, budget=case.budget)
    return point(optimizer.minimize(lambda z: simulate(point(z))).value)


def pybads(case, seed):
    from pybads import BADS

    simulate, (low, high) = on_fresh_seeds(case, seed), case.box
    margin = 0.05 * (high - low)
    hard_low = np.where(np.isfinite(case.lower), case.lower, low - 100 * margin)
    hard_high = np.where(np.isfinite(case.upper), case.upper, high + 100 * margin)
    options = {"uncertainty_handling": case.noise != "none", "max_fun_evals": case.budget}
    options |= {"display": "off", "random_seed": seed}
    limits = hard_low, hard_high, low + margin, high - margin
    search = BADS(lambda x: simulate(np.ravel(x)), case.x0, *limits, options=options)
    return np.ravel(search.optimize()["x"])


def py_bobyqa(case, seed, restarts=False):
    """Its switch for noise also makes it restart, which can pay without noise too."""
    import pybobyqa

    np.random.seed(seed)
    return pybobyqa.solve(
        on_fresh_seeds(case, seed),
        case.x0,
        bounds=case.box,
        maxfun=case.budget,
        objfun_has_noise=restarts or case.noise != "none",
        scaling_within_bounds=True,
        do_logging=False,
    ).x


def cobyqa_in_unit_box(objective, start, budget, constraints=()):
    """SciPy 1.17's own `scale` option hands the constraints the wrong coordinates."""
    options = {"maxfev": budget, "initial_tr_radius": 0.2, "final_tr_radius": 1e-9}
    return scipy.optimize.minimize(
        objective,
        start,
        method="COBYQA",
        bounds=[(0, 1)] * len(start),
        constraints=constraints,
        options=options | {"feasibility_tol": 1e-9},
    ).x


def cobyqa(case, seed):
    """It has no switch for noise, so it gets one seed."""
    point, start = in_unit_box(case)
    return point(
        cobyqa_in_unit_box(lambda u: case.simulate(point(u), seed + 1), start, case.budget)
    )


def simopt_solver(name, case, seed, **factors):
    from simopt.directory import solver_directory
    from simopt.experiment.run_solver import _run_mrep

    problem = deepcopy(case.native)
    problem.gradient_available = False  # a black box for all
    problem.factors["budget"] = case.budget
    history = _run_mrep(solver_directory[name](fixed_factors=factors), problem, seed)[0]
    return np.array(history["solution"].iloc[-1], float)
