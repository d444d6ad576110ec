"""The other tools, each in the set-ups that a skilled user would try.

A set-up is named "tool" or "tool, how". On each case, a tool counts with its best set-up.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scoreboard.peers import bayesian, constrained, least_squares, plain


@dataclass(frozen=True)
class Peer:
    solve: Callable
    applies: Callable = lambda case: True
    # Fewer for those that take minutes for a run.
    runs: int = 8


def tool_of(setup):
    return setup.split(",")[0]


def _on_one_seed(solve, case, seed):
    """One seed makes a simulator repeatable, so the tool is told that it has no noise."""
    return solve(
        replace(case, simulate=lambda x, _: case.simulate(x, seed + 1), noise="none"), seed
    )


def _on_either_seeds(name, peer):
    """For a tool that cannot share seeds within a comparison, and change them between."""
    return {
        name: peer,
        f"{name}, one seed": Peer(
            partial(_on_one_seed, peer.solve),
            lambda case: case.noise == "shared" and peer.applies(case),
            min(peer.runs, 4),
        ),
    }


def _is_noisy(case):
    return case.noise != "none"


def _has_numbers_alone(case):
    return not hasattr(case, "choices")


def _within(calls, dim=np.inf):
    """A tool whose time grows quickly is left out beyond these sizes."""
    return lambda case: case.budget <= calls and case.dim <= dim and _has_numbers_alone(case)


def _iterates(case):
    """Qiskit's calibration takes 50 calls."""
    return case.budget >= 60 and _has_numbers_alone(case)


def _is_long_simopt(case):
    return case.native is not None and case.budget >= 150


PLAIN = {
    "pycma": Peer(plain.pycma, _has_numbers_alone),
    "pycma, fourfold population": Peer(
        partial(plain.pycma, crowd=4), lambda case: _is_noisy(case) and case.budget >= 1000, 4
    ),
    "Qiskit SPSA": Peer(plain.qiskit, _iterates),
    "Qiskit SPSA, scaled": Peer(partial(plain.qiskit, scaled=True), _iterates, 4),
    "noisyopt": Peer(plain.noisyopt, _iterates),
    "noisyopt, scaled": Peer(partial(plain.noisyopt, scaled=True), _iterates, 4),
    "COBYQA": Peer(plain.cobyqa, _within(np.inf, 60), 4),
}
FOR_LONG_RUNS = (
    PLAIN
    | _on_either_seeds("TBPSA", Peer(plain.tbpsa))
    | {
        f"SimOpt {label}": Peer(partial(plain.simopt_solver, name), _is_long_simopt)
        for label, name in [("ASTRO-DF", "ASTRODF"), ("SPSA", "SPSA"), ("Nelder-Mead", "NELDMD")]
    }
)
FOR_SHORT_RUNS = (
    PLAIN
    | _on_either_seeds("PyBADS", Peer(plain.pybads, _within(400, 20)))
    | _on_either_seeds("Py-BOBYQA", Peer(plain.py_bobyqa, _within(400, 20)))
    | {
        "Py-BOBYQA, restarts": Peer(
            partial(plain.py_bobyqa, restarts=True), lambda case: not _is_noisy(case), 4
        ),
        "TPE, best call": Peer(
            partial(bayesian.tpe, by_model=False),
            lambda case: _is_noisy(case) and case.budget <= 400,
        ),
    }
    | _on_either_seeds("TPE", Peer(bayesian.tpe, lambda case: case.budget <= 400, 4))
    | _on_either_seeds("Optuna GP", Peer(bayesian.optuna_gp, lambda case: case.budget <= 400, 3))
    | _on_either_seeds("BoTorch", Peer(bayesian.botorch, _within(50), 4))
    | {
        "BoTorch, winsorized": Peer(
            partial(bayesian.botorch, transform=bayesian.winsorized), _within(200), 3
        )
    }
)


def _under_each_guard(name, solve, applies=lambda case: True, runs=5, points_per_parameter=15):
    def guarded(guard, needs):
        run = partial(constrained.guarded, solve, guard)
        return Peer(run, lambda case: needs(case) and applies(case), runs)

    means = partial(constrained.with_means, points_per_parameter=points_per_parameter)
    return {
        name: guarded(constrained.unguarded, lambda case: True),
        f"{name}, margin": guarded(
            constrained.with_margin, lambda c: _is_noisy(c) and c.on_outputs
        ),
        f"{name}, means": guarded(means, _is_noisy),
    }


def _suits_models(case):
    """Beyond this, NOMAD's models take many minutes for a run."""
    return case.dim <= 13 and case.budget <= 600


FOR_CONSTRAINTS = (
    _under_each_guard("pycma", constrained.cma_lagrangian, points_per_parameter=80)
    | _under_each_guard("COBYQA", constrained.cobyqa)
    | _under_each_guard("NOMAD", constrained.nomad, _suits_models, 3)
    | _under_each_guard(
        "NOMAD, no models",
        partial(constrained.nomad, models=False),
        lambda case: not _suits_models(case),
        3,
    )
    | {
        "Optuna GP": Peer(
            partial(constrained.guarded, constrained.optuna_gp, constrained.unguarded),
            lambda case: case.budget <= 120 and not case.known,
            3,
        ),
        "SimOpt random search": Peer(
            partial(plain.simopt_solver, "RNDSRCH"), lambda case: case.native is not None, 5
        ),
        "SimOpt FCSA": Peer(constrained.fcsa, lambda case: case.native and case.on_outputs, 5),
    }
)
FOR_FITS = _on_either_seeds("DFO-LS", Peer(least_squares.dfo_ls, runs=4)) | {
    "SciPy least_squares": Peer(least_squares.scipy_least_squares, runs=4),
    "ES-MDA": Peer(least_squares.ensemble_smoother, lambda case: np.isfinite(case.upper).all()),
}


class _Spent(Exception):
    pass


def run_peer(peer, case, seed):
    """What a peer's answer is worth. One that crashes or overspends gets its best call."""
    calls, ended = [], {}

    def simulate(x, seed):
        if len(calls) >= case.budget:
            raise _Spent
        x = case.callable_point(x)
        returned = case.simulate(x, seed)
        calls.append((case.merit(x, returned), x))
        return returned

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            answer = peer.solve(replace(case, simulate=simulate), seed)
    except ImportError:
        raise
    except Exception as error:
        ranked = [call for call in calls if not np.isnan(call[0]).any()]
        answer = min(ranked, key=lambda call: call[0])[1] if ranked else case.x0
        ended = {} if isinstance(error, _Spent) else {"error": f"{error!r:.100}"}
    return case.judge(case.callable_point(answer)) | ended
