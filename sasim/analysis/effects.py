"""Which parameters matter, and how far each may be moved. See docs/analysis.md."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sasim.analysis.landscape import Landscape, Slice, landscape_of
from sasim.analysis.view import View, once_per_view, view_of
from sasim.errors import ExperimentError
from sasim.log.reader import Source
from sasim.space import Array

# Importance is the change of the objective over this many sizes to each side.
STEP = 0.5
# The default tolerance, as a share of the improvement over the start.
TOLERANCE = 0.05
# A parameter has no effect if its whole slice is surely below this share of the largest one, and
# of the improvement over the start.
NEGLIGIBLE = 0.05
# Pairs are looked for among so many parameters, and shown from this share of interaction on.
PAIRED, LEAST_INTERACTION = 10, 0.15


class Effect(NamedTuple):
    name: str
    # Its share of all parameters' effects, from 0 to 1.
    importance: float
    # False if the calls show that it has next to none, and None if they cannot tell.
    matters: bool | None
    # The least and the greatest value that are within the tolerance, or the choices that are.
    within: tuple[Any, ...] | None


def effects(run: Source, tolerance: float | None = None) -> list[Effect]:
    """Of each free parameter, the most important first. `tolerance` is in objective units."""
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise ExperimentError(f"tolerance is {tolerance}, but must be a number above 0.")
    if view_of(run).has_a_front:
        raise ExperimentError(
            "effects is for one objective, and this run has several. sasim.plots.along_front "
            "shows how each parameter changes along their front."
        )
    if view_of(run).is_paired:
        raise ExperimentError(
            "effects needs values at single settings, and this run has matches. "
            "sasim.plots.parameters shows how each parameter moved."
        )
    return effects_of(view_of(run), tolerance)


def effects_of(view: View, tolerance: float | None = None) -> list[Effect]:
    names, landscape = np.array(view.names)[view.space.free].tolist(), landscape_of(view)
    sizes, matters = _sizes(view)
    if not np.isfinite(sizes).all() or not sizes.any():
        return []
    tolerance, found = tolerance or default_tolerance(view), []
    for i in np.flatnonzero(view.space.active(view.answer)[view.space.free]).tolist():
        name = names[i]
        is_feasible = not view.result or view.result.feasible is not False
        within = is_feasible and landscape and _within(landscape.slices[i], view, name, tolerance)
        found.append(Effect(name, float(sizes[i] / sizes.sum()), matters[i], within or None))
    return sorted(found, key=lambda effect: -effect.importance)


@once_per_view
def default_tolerance(view: View) -> float:
    """Where the run showed no improvement, the largest change along a slice stands in for it."""
    if view.result and view.result.improvement_interval[0] > 0:
        return float(f"{TOLERANCE * view.result.improvement:.2g}")
    landscape = landscape_of(view)
    largest = max(np.ptp(own.change) for own in landscape.slices) if landscape else math.nan
    return float(f"{TOLERANCE * largest:.2g}")


def interacting_pairs(view: View, most: int) -> list[tuple[int, int]]:
    """Indices among the free parameters."""
    if (landscape := landscape_of(view)) is None:
        return []
    sizes, matters = _sizes(view)
    ranked = [i for i in np.argsort(-sizes).tolist() if matters[i] and not view.space.levels[i]]
    strengths = {
        pair: landscape.interaction(*pair) for pair in itertools.combinations(ranked[:PAIRED], 2)
    }
    pairs = sorted(strengths, key=lambda pair: -strengths[pair])
    return [pair for pair in pairs if strengths[pair] >= LEAST_INTERACTION][:most]


@once_per_view
@np.errstate(all="ignore")
def _sizes(view: View) -> tuple[Array, list[bool | None]]:
    if (landscape := landscape_of(view)) is None:
        return _from_gradients(view)
    slices = landscape.slices
    # Far out the band is wide, so what is surely there is weighed against what may be.
    sure = np.array([max(own.low.max(), -own.high.min(), 0) for own in slices])
    possible = np.array([np.quantile(np.maximum(own.high, -own.low), 0.8) for own in slices])
    largest = max(float(np.ptp(own.change)) for own in slices)
    if view.result and view.result.improvement_interval[0] > 0:
        # A cliff far from the answer must not make every other effect look like none.
        largest = min(largest, view.result.improvement)
    is_small = possible < NEGLIGIBLE * largest
    # The model lends a little of the others' curvature to a parameter that has none.
    least = max(1e-4 * largest, min(landscape.models.objective.noise, NEGLIGIBLE * largest))
    is_seen = (sure > 0.2 * possible) & (sure > least)
    is_inactive = ~view.space.active(view.answer)[view.space.free]
    is_seen, is_small = is_seen & ~is_inactive, is_small | is_inactive
    matters = [
        True if seen else False if small else None
        for seen, small in zip(is_seen, is_small, strict=True)
    ]
    sizes = [
        _over_a_step(landscape, view, i) * (matters[i] is not False) for i in range(len(slices))
    ]
    return np.array(sizes), matters


def _over_a_step(landscape: Landscape, view: View, i: int) -> float:
    """The calls may lie much nearer than STEP, so a parabola through them carries the change on."""
    own, space = landscape.slices[i], view.space
    if space.levels[i]:
        return float(np.abs(own.change).sum() / (len(own.change) - 1))
    x = np.tile(view.answer, (len(own.values), 1))
    x[:, np.flatnonzero(space.free)[i]] = own.values
    offsets = (space.to_working(x)[:, i] - space.to_working(view.answer)[i]) / space.size[i]
    doubts = own.high - own.low
    weights = (np.abs(offsets) <= max(STEP, np.sort(np.abs(offsets))[:3].max())) / (
        doubts + np.median(doubts) + 1e-300
    )
    design = np.column_stack([offsets, offsets**2]) * weights[:, None]
    slope, curvature = np.linalg.lstsq(design, own.change * weights)[0]
    return float(math.hypot(slope * STEP, curvature * STEP**2))


def _from_gradients(view: View) -> tuple[Array, list[bool | None]]:
    """Each parameter's curvature, from how its slope went with its distance from the answer."""
    space, count = view.space, len(view.iterations)
    if count < 15 or "fit" in view.config or view.is_paired:
        return np.zeros(space.dim), [None] * space.dim
    before = np.vstack([space.user_start, view.iterates[:-1]])
    gradients = np.nan_to_num(view.sign * view.per_iteration("gradient") * view.size)[:, space.free]
    offsets = ((before - view.answer) / view.size)[:, space.free]
    # Every parameter's slope adds to the noise in the others'.
    lengths = np.sqrt(np.convolve((gradients**2).mean(axis=1), np.ones(9), "same")) + 1e-300
    gradients, offsets = gradients / lengths[:, None], offsets / lengths[:, None]
    squares = (offsets**2).sum(axis=0) + 1e-300
    curvatures = (gradients * offsets).sum(axis=0) / squares
    errors = np.sqrt((((gradients - curvatures * offsets) * offsets) ** 2).sum(axis=0)) / squares
    is_seen = curvatures > math.sqrt(4 + 2 * math.log(space.dim)) * errors
    return np.maximum(curvatures - errors, 0), [seen or None for seen in is_seen.tolist()]


def _within(own: Slice, view: View, name: str, tolerance: float) -> tuple[Any, ...]:
    """The stretch around the answer, with the other parameters held there."""
    parameter = view.space.parameters[name]
    if parameter.choices:
        return tuple(
            map(parameter.value, own.values[own.allowed & (own.change <= tolerance)].tolist())
        )
    middle, ends = int(np.argmin(np.abs(own.values - view.answer[view.names.index(name)]))), []
    for side in (slice(middle, None, -1), slice(middle, None)):
        values, change = own.values[side], np.where(own.allowed, own.change, np.inf)[side]
        last = int(np.argmax(np.append(change, np.inf) > tolerance)) - 1
        end = values[max(last, 0)]
        if 0 <= last < len(values) - 1 and not (
            parameter.integer or parameter.step or parameter.values
        ):
            end = np.interp(tolerance, change[last : last + 2], values[last : last + 2])
        ends.append(parameter.value(float(end)))
    return tuple(ends)
