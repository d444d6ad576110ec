"""Each named method, put together from its parts."""

from sasim.errors import ExperimentError
from sasim.methods.audit import Audited
from sasim.methods.auto.method import AutoMethod
from sasim.methods.classical import ClassicalMethod
from sasim.methods.differences import (
    CoordinateDifferences,
    Differences,
    RandomizedDifferences,
    fabian_nodes,
)
from sasim.methods.directions import Directions
from sasim.methods.kesten import KestenCycles
from sasim.methods.newton import NewtonRecursion
from sasim.methods.protocol import Method
from sasim.methods.recursion import Recursion
from sasim.methods.settings import (
    Auto,
    Classical,
    Fabian,
    Kesten,
    MethodSettings,
    Newton,
    Randomized,
    lookahead_of,
)
from sasim.space import Space

# 800 MB of points in flight at once.
MAX_NUMBERS_IN_FLIGHT = 100_000_000
MAX_CALLS_IN_FLIGHT = 2_000_000


def build_method(
    settings: MethodSettings,
    space: Space,
    seed: int,
    iterations: int | None = None,
    watch_interval: bool = False,
) -> Method:
    """`watch_interval` asks for intervals along the run as well as at its end."""
    _check_width(2 * (getattr(settings, "directions", 1) or 1), settings, space)
    if isinstance(settings, Auto):
        return AutoMethod(settings, space, seed, iterations)
    method: ClassicalMethod
    if isinstance(settings, Kesten):
        method = KestenCycles(settings, space, seed, iterations)
    elif isinstance(settings, Newton):
        estimate = _estimate(settings.gradient, settings, space, seed)
        method = NewtonRecursion(settings, estimate, iterations)
    else:
        method = Recursion(settings, _estimate(settings.name, settings, space, seed), iterations)
    _check_width(method.least_calls, settings, space)
    return Audited(method, watch_interval) if settings.averaging else method


def _estimate(name: str, settings: Classical, space: Space, seed: int) -> Differences:
    if name in ("spsa", "rdkw") and isinstance(settings, Randomized | Newton):
        directions = Directions(settings.perturbation, settings.directions, space, seed)
        sides = getattr(settings, "sides", 2)
        return RandomizedDifferences(space, seed, directions, sides, simultaneous=name == "spsa")
    if name == "fabian" and isinstance(settings, Fabian | Newton):
        nodes = fabian_nodes(settings.p, settings.design, settings.nodes)
        return CoordinateDifferences(space, seed, nodes)
    return CoordinateDifferences(space, seed)


def _check_width(width: int, settings: MethodSettings, space: Space) -> None:
    calls = width * (1 + lookahead_of(settings))
    if calls > MAX_CALLS_IN_FLIGHT or calls * len(space.names) > MAX_NUMBERS_IN_FLIGHT:
        raise ExperimentError(
            f"{settings.name} would hold {calls:,} points of {len(space.names):,} parameters at "
            f"once; the limits are {MAX_CALLS_IN_FLIGHT:,} points and {MAX_NUMBERS_IN_FLIGHT:,} "
            "numbers. Use auto or spsa, with fewer directions or less lookahead.",
            "method",
        )
