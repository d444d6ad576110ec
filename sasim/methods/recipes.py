"""Each named method, put together from its parts."""

import dataclasses
from collections.abc import Callable

import numpy as np

from sasim.constraints.problem import Problem
from sasim.errors import ExperimentError
from sasim.methods.goals.goal import Goal
from sasim.methods.goals.least_squares import LeastSquares
from sasim.methods.parts.differences import Differences
from sasim.methods.settings import Auto, Kesten, MethodSettings, Newton, batch_of, lookahead_of
from sasim.methods.strategies.auto import AutoSearch
from sasim.methods.strategies.gauss_newton.strategy import FitSearch
from sasim.methods.strategies.papers import fabian, kw, rdkw, spsa
from sasim.methods.strategies.papers.classical import ClassicalMethod
from sasim.methods.strategies.papers.interval_chain import WithIntervalChain
from sasim.methods.strategies.papers.kesten import KestenCycles
from sasim.methods.strategies.papers.newton import NewtonRecursion
from sasim.methods.strategies.papers.recursion import Recursion
from sasim.methods.strategy import Strategy
from sasim.space import Array, Space

# 800 MB of points in flight at once.
MAX_NUMBERS_IN_FLIGHT = 100_000_000
MAX_CALLS_IN_FLIGHT = 2_000_000
_ESTIMATES: dict[str, Callable[..., Differences]] = {
    "spsa": spsa.estimate,
    "rdkw": rdkw.estimate,
    "kw": kw.estimate,
    "fabian": fabian.estimate,
}


def build_goal(problem: Problem, space: Space) -> Goal:
    return LeastSquares(problem.observed, space) if problem.observed else Goal(problem.noisy)


def build_strategy(
    settings: MethodSettings,
    space: Space,
    problem: Problem,
    seed: int,
    budget: int,
    origin: Array | None,
    watch_interval: bool,
) -> Strategy:
    """It starts at `origin`, if given. `watch_interval` asks for intervals along the run too."""
    _check_width(
        batch_of(settings) or 2 * (getattr(settings, "directions", 1) or 1), settings, space
    )
    if isinstance(settings, Auto) and settings.order == "arrival":
        # The engine keeps `batch` calls open, and rounds stay as narrow as they can be.
        settings = dataclasses.replace(settings, batch=None)
    if space.levels.any() and (problem.observed or not isinstance(settings, Auto)):
        name = np.array(space.names)[space.free][space.levels > 0][0]
        raise ExperimentError(
            _no_slopes(name, space, None if problem.observed else settings.name),
            f"parameters.{name}",
        )
    if problem.observed:
        if not isinstance(settings, Auto):
            raise ExperimentError(
                f"{settings.name} sees one number of each call, and would drift to where the "
                "simulator is least noisy. A fit needs method=auto.",
                "method",
            )
        return FitSearch(settings, space, problem, problem.observed, seed, budget)
    # A fit keeps its start, which is the centre of its prior.
    space = space if origin is None else space.started_at(origin)
    if isinstance(settings, Auto):
        return AutoSearch(settings, space, problem, seed, budget, watch_interval)
    if problem.noisy:
        raise ExperimentError(
            f"{settings.name} takes constraints on the parameters alone, and "
            f"'{problem.noisy[0].text}' "
            "names something else. For a constraint on an output, use method=auto.",
            "constraints",
        )
    method: ClassicalMethod
    if isinstance(settings, Kesten):
        method = KestenCycles(settings, space, seed)
    elif isinstance(settings, Newton):
        estimate = _ESTIMATES[settings.gradient](settings, space, seed)
        method = NewtonRecursion(settings, estimate)
    else:
        method = Recursion(settings, _ESTIMATES[settings.name](settings, space, seed))
    _check_width(method.least_calls, settings, space)
    method.feasible = problem.feasible
    return WithIntervalChain(method, watch_interval) if settings.averaging else method


def _no_slopes(name: str, space: Space, method: str | None) -> str:
    text = f"{method or 'A fit'} follows slopes, and '{name}' has choices, which have none."
    if method:
        return f"{text} Fix it at one choice, or use method=auto."
    choices = ",".join(map(str, space.parameters[name].choices or ()))
    return (
        f"{text} Make one fit for each choice, and compare their RMSE. In Python, loop over the "
        f"choices with fixed=True. For an experiment file, run: sasim run -m EXPERIMENT "
        f"parameters.{name}.fixed=true parameters.{name}.start={choices}"
    )


def _check_width(width: int, settings: MethodSettings, space: Space) -> None:
    calls = width * (1 + lookahead_of(settings))
    if calls > MAX_CALLS_IN_FLIGHT or calls * len(space.names) > MAX_NUMBERS_IN_FLIGHT:
        raise ExperimentError(
            f"{settings.name} would hold {calls:,} points of {len(space.names):,} parameters at "
            f"once; the limits are {MAX_CALLS_IN_FLIGHT:,} points and {MAX_NUMBERS_IN_FLIGHT:,} "
            "numbers. Use auto or spsa, with a smaller batch, fewer directions or less lookahead.",
            "method",
        )
