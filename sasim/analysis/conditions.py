"""Wang and Chong's noise conditions, computed along a logged run.

The recursion converges if and only if two sequences meet them: the error from the directions,
(d·r′ − I)·∇f, and the error from the observation noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sasim.analysis.view import View, view_of
from sasim.log.reader import Source
from sasim.methods.parts.differences import SHORTEST
from sasim.space import Array

__all__ = ["Curves", "c1", "c5"]
Gradient = Callable[[Array], ArrayLike]


class Curves(NamedTuple):
    """Norms at each iteration. `directions` is None for a method that draws no directions."""

    iteration: np.ndarray
    directions: Array | None
    noise: Array


def c5(run: Source, gradient: Gradient | None = None) -> Curves:
    """The weighted means of C5, which must tend to zero.

    Without the true `gradient`, a fixed unit vector stands in for it in the directions' error, and
    the gradient estimates, relative to their typical size, stand in for the noise.
    """
    view = view_of(run)
    directions, noise = _errors(view, gradient)
    steps = view.per_iteration("step")
    # C5 holds or fails alike for any multiple of the steps, and needs them below 1.
    weights = 0.5 * steps / (steps.max(initial=0.0) or 1.0)
    if view.method == "auto":
        # Its gain is for one line of a sweep, and its mean does the rest of the averaging.
        weights = np.minimum(weights, 5 / np.arange(1.0, len(steps) + 1))

    def running(errors: Array) -> Array:
        mean, means = np.zeros(errors.shape[1]), np.empty_like(errors)
        for k, weight in enumerate(weights.tolist()):
            mean = means[k] = mean + weight * (errors[k] - mean)
        return _norms(means)

    found = None if directions is None else running(directions)
    return Curves(view.per_iteration("iteration"), found, running(noise))


def c1(run: Source, gradient: Gradient, horizon: float = 1.0) -> Curves:
    """For each n, the largest norm of Σ a_i·e_i from n on, while Σ a_i stays within `horizon`."""
    view = view_of(run)
    steps = view.per_iteration("step")
    clock = np.concatenate([[0.0], np.cumsum(steps)])
    ends = np.searchsorted(clock, clock[:-1] + horizon, "right")

    def largest(errors: Array) -> Array:
        sums = np.vstack([np.zeros(errors.shape[1]), np.cumsum(steps[:, None] * errors, axis=0)])
        return np.array([_norms(sums[n:end] - sums[n]).max() for n, end in enumerate(ends)])

    directions, noise = _errors(view, gradient)
    found = None if directions is None else largest(directions)
    return Curves(view.per_iteration("iteration"), found, largest(noise))


def _norms(rows: Array) -> Array:
    norms: Array = np.hypot.reduce(np.abs(rows), axis=1)
    return norms


def _errors(view: View, gradient: Gradient | None) -> tuple[Array | None, Array]:
    """In working coordinates, where the recursion runs."""
    # The log converts each estimate at the iterate after its step.
    estimates = _in_working(view, view.per_iteration("gradient"), view.iterates)
    if gradient is None:
        scaled = np.nan_to_num(estimates * view.space.size, posinf=0.0, neginf=0.0)
        typical = float(np.median(_norms(scaled))) if len(scaled) else 0.0
        return stand_in_direction_errors(view), scaled / (typical or 1.0)
    before = np.vstack([view.space.user_start, view.iterates])[:-1]
    given = np.array([gradient(x) for x in before], float).reshape(before.shape)
    true = _in_working(view, given, before)
    directions = _direction_errors(view, true, in_units=True)
    return directions, estimates - true - (0.0 if directions is None else directions)


def _in_working(view: View, gradients: Array, x: Array) -> Array:
    free = view.space.free
    working: Array = gradients[:, free] * view.space.slopes(x)
    return working


def stand_in_direction_errors(view: View) -> Array | None:
    rng, dim = np.random.default_rng(0), view.space.dim
    probe = rng.uniform(0.5, 1.5, dim) * rng.choice([-1, 1], dim)
    stand_in = np.broadcast_to(
        probe / np.linalg.norm(probe), (len(view.iterations), view.space.dim)
    )
    return _direction_errors(view, stand_in, in_units=False)


def _direction_errors(view: View, gradients: Array, in_units: bool) -> Array | None:
    kind = view.config["method"].get("gradient", view.method)
    numbers = view.per_iteration("iteration")
    pairs = view.pairs[np.isin(view.column("iteration")[view.pairs], numbers)]
    # In the order of arrival, the pairs of an iteration need not make the step of that number.
    is_in_order = view.config["method"].get("order") != "arrival"
    if kind not in ("spsa", "rdkw") or not (len(pairs) and is_in_order):
        return None
    rows = np.searchsorted(numbers, view.column("iteration")[pairs])
    plus, other = (view.space.to_working(view.x[side]) for side in (pairs, pairs + 1))
    spans = view.per_iteration("span")[rows, None]
    offsets, whole = (plus - other) / spans, np.ones(plus.shape, bool)
    if view.config["method"].get("sides") == 1:
        # Where a bound may have cut one sign short, the points do not show the direction drawn.
        room = np.minimum(other - view.space.lower, view.space.upper - other) / spans
        whole = room >= SHORTEST * np.abs(offsets).max(axis=0)
        offsets = offsets * whole
    typical = np.sqrt((offsets**2).mean(axis=0))
    typical[typical == 0] = 1.0
    d, unit = offsets / typical, typical if in_units else 1.0
    along = (d * unit * gradients[rows]).sum(axis=1, keepdims=True)
    dual = np.divide(1, d, out=np.zeros_like(d), where=d != 0) if kind == "spsa" else d
    errors = np.zeros(gradients.shape)
    np.add.at(errors, rows, along * dual / unit - gradients[rows] * whole)
    means: Array = errors / np.maximum(np.bincount(rows, minlength=len(errors)), 1)[:, None]
    return means
