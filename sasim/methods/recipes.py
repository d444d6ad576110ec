"""Each named method, put together from its parts."""

from collections.abc import Callable

import numpy as np

from sasim.constraints.problem import Problem
from sasim.errors import ExperimentError
from sasim.methods.auto.method import AutoMethod
from sasim.methods.fit.method import FitMethod
from sasim.methods.papers import fabian, kw, rdkw, spsa
from sasim.methods.papers.classical import ClassicalMethod
from sasim.methods.papers.interval_chain import WithIntervalChain
from sasim.methods.papers.kesten import KestenCycles
from sasim.methods.papers.newton import NewtonRecursion
from sasim.methods.papers.recursion import Recursion
from sasim.methods.parts.differences import Differences
from sasim.methods.protocol import Method
from sasim.methods.settings import Auto, Kesten, MethodSettings, Newton, batch_of, lookahead_of
from sasim.space import Space

# 800 MB of points in flight at once.
MAX_NUMBERS_IN_FLIGHT = 100_000_000
MAX_CALLS_IN_FLIGHT = 2_000_000
_ESTIMATES: dict[str, Callable[..., Differences]] = {
    "spsa": spsa.estimate,
    "rdkw": rdkw.estimate,
    "kw": kw.estimate,
    "fabian": fabian.estimate,
}


def build_method(
    settings: MethodSettings,
    space: Space,
    problem: Problem,
    seed: int,
    iterations: int | None = None,
    watch_interval: bool = False,
) -> Method:
    """`watch_interval` asks for intervals along the run as well as at its end."""
    _check_width(
        batch_of(settings) or 2 * (getattr(settings, "directions", 1) or 1), settings, space
    )
    if space.levels.any() and (problem.observed or not isinstance(settings, Auto)):
        name = np.array(space.names)[space.free][space.levels > 0][0]
        who, how = (
            ("A fit", "fit for each of them")
            if problem.observed
            else (settings.name, "use method=auto")
        )
        raise ExperimentError(
            f"{who} follows slopes, and '{name}' has choices, which have none. Fix it at one "
            f"choice, or {how}.",
            f"parameters.{name}",
        )
    if problem.observed:
        if not isinstance(settings, Auto):
            raise ExperimentError(
                f"{settings.name} sees one number of each call, and would drift to where the "
                "simulator is least noisy. A fit needs method=auto.",
                "method",
            )
        return FitMethod(settings, space, problem, problem.observed, seed, iterations)
    if isinstance(settings, Auto):
        return AutoMethod(settings, space, problem, seed, iterations, watch_interval)
    if problem.noisy:
        raise ExperimentError(
            f"{settings.name} takes constraints on the parameters alone, and "
            f"'{problem.noisy[0].text}' "
            "names something else. For a constraint on an output, use method=auto.",
            "constraints",
        )
    method: ClassicalMethod
    if isinstance(settings, Kesten):
        method = KestenCycles(settings, space, seed, iterations)
    elif isinstance(settings, Newton):
        estimate = _ESTIMATES[settings.gradient](settings, space, seed)
        method = NewtonRecursion(settings, estimate, iterations)
    else:
        method = Recursion(settings, _ESTIMATES[settings.name](settings, space, seed), iterations)
    _check_width(method.least_calls, settings, space)
    method.feasible = problem.feasible
    return WithIntervalChain(method, watch_interval) if settings.averaging else method


def _check_width(width: int, settings: MethodSettings, space: Space) -> None:
    calls = width * (1 + lookahead_of(settings))
    if calls > MAX_CALLS_IN_FLIGHT or calls * len(space.names) > MAX_NUMBERS_IN_FLIGHT:
        raise ExperimentError(
            f"{settings.name} would hold {calls:,} points of {len(space.names):,} parameters at "
            f"once; the limits are {MAX_CALLS_IN_FLIGHT:,} points and {MAX_NUMBERS_IN_FLIGHT:,} "
            "numbers. Use auto or spsa, with a smaller batch, fewer directions or less lookahead.",
            "method",
        )
