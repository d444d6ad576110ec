"""sasim and its peers at their defaults. Common random numbers go to each that can use them.

A solver takes a case, a counted simulator and a seed, and returns its answer.
"""

from copy import deepcopy

import numpy as np


def first_step(case):
    width = case.upper - case.lower
    return np.where(np.isfinite(width), width / 4, 0.3 * np.where(case.x0 != 0, abs(case.x0), 1))


def sasim_solver(case, simulate, seed, method="auto"):
    import sasim

    bounds = list(zip(case.lower, case.upper, strict=True))
    options = {"budget": case.budget, "method": method, "seed": seed, "integer": case.integer}
    return sasim.minimize(simulate, case.x0, bounds=bounds, **options).x


def qiskit(case, simulate, seed):
    from qiskit_algorithms.optimizers import SPSA
    from qiskit_algorithms.utils import algorithm_globals

    algorithm_globals.random_seed = seed
    return SPSA(maxiter=(case.budget - 51) // 2).minimize(simulate, case.x0).x


def noisyopt(case, simulate, seed):
    from noisyopt import minimizeSPSA

    np.random.seed(seed)
    bounds = np.c_[case.lower, case.upper]
    return minimizeSPSA(simulate, case.x0.copy(), bounds=bounds, niter=case.budget // 2 - 1).x


def pycma(case, simulate, seed):
    import cma

    rng = np.random.default_rng(seed + 99)
    options = {"seed": seed + 1, "verbose": -9, "CMA_stds": first_step(case)}
    options["bounds"] = [list(case.lower), list(case.upper)]
    strategy = cma.CMAEvolutionStrategy(case.x0, 1.0, options)
    for _ in range(case.budget // strategy.popsize):
        points, shared = strategy.ask(), rng.integers(2**31)
        strategy.tell(points, [simulate(x, shared) for x in points])
    return strategy.result.xfavorite


def tbpsa(case, simulate, seed):
    import nevergrad

    def point(z):
        return case.x0 + first_step(case) * z

    space = nevergrad.p.Array(shape=case.x0.shape)
    space.random_state.seed(seed)
    optimizer = nevergrad.optimizers.TBPSA(space, budget=case.budget)
    return point(optimizer.minimize(lambda z: simulate(point(z))).value)


def box(case):
    """For the peers that need one. An open side is put four first steps from the start."""
    low = np.where(np.isfinite(case.lower), case.lower, case.x0 - 4 * first_step(case))
    return low, np.where(np.isfinite(case.upper), case.upper, case.x0 + 4 * first_step(case))


def pybads(case, simulate, seed):
    from pybads import BADS

    low, high = box(case)
    margin = 0.05 * (high - low)
    hard_low = np.where(np.isfinite(case.lower), case.lower, low - 100 * margin)
    hard_high = np.where(np.isfinite(case.upper), case.upper, high + 100 * margin)
    options = {"uncertainty_handling": True, "max_fun_evals": case.budget}
    options |= {"display": "off", "random_seed": seed}
    limits = hard_low, hard_high, low + margin, high - margin
    search = BADS(lambda x: simulate(np.ravel(x)), case.x0, *limits, options=options)
    return np.ravel(search.optimize()["x"])


def py_bobyqa(case, simulate, seed):
    import pybobyqa

    np.random.seed(seed)
    options = {"objfun_has_noise": True, "scaling_within_bounds": True, "do_logging": False}
    return pybobyqa.solve(simulate, case.x0, bounds=box(case), maxfun=case.budget, **options).x


def optuna_tpe(case, simulate, seed):
    import optuna

    names = [f"x{i}" for i in range(case.x0.size)]
    ranges = list(zip(names, *box(case), strict=True))
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(dict(zip(names, case.x0, strict=True)))
    study.optimize(
        lambda trial: simulate(np.array([trial.suggest_float(*each) for each in ranges])),
        n_trials=case.budget,
    )
    return np.array([study.best_params[name] for name in names])


def simopt_solver(name):
    def solve(case, simulate, seed):
        from simopt.directory import solver_directory
        from simopt.experiment.run_solver import _run_mrep

        problem = deepcopy(case.native)
        problem.gradient_available = False  # a black box for all
        problem.factors["budget"] = case.budget
        history = _run_mrep(solver_directory[name](), problem, seed)[0]
        return np.array(history["solution"].iloc[-1], float)

    return solve


GENERAL_PEERS = {"cma": pycma, "tbpsa": tbpsa, "qiskit": qiskit, "noisyopt": noisyopt}
SIMOPT_PEERS = {
    "astrodf": simopt_solver("ASTRODF"),
    "simopt_spsa": simopt_solver("SPSA"),
    "neldmd": simopt_solver("NELDMD"),
}
# The first three take too long for a call to be run on thousands.
DEAR_PEERS = {"bads": pybads, "bobyqa": py_bobyqa, "tpe": optuna_tpe} | {
    name: GENERAL_PEERS[name] for name in ("cma", "qiskit", "noisyopt")
}
PEERS = GENERAL_PEERS | SIMOPT_PEERS | DEAR_PEERS


def true_value(solver, case, seed):
    """The objective at a solver's answer; infinite when it diverges."""
    rng = np.random.default_rng(seed)
    low, high = np.maximum(case.lower, -1e12), np.minimum(case.upper, 1e12)

    def simulate(x, seed=None):
        return case.simulate(np.clip(x, low, high), rng.integers(2**31) if seed is None else seed)

    value = case.truth(np.clip(solver(case, simulate, seed), case.lower, case.upper))
    return value if np.isfinite(value) else np.inf
