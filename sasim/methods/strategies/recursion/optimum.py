"""The answer and its interval: the weighted mean, a Newton correction, and the error of both.

The mean iterate z̄ and the mean gradient ḡ at the iterates give the optimum as z̄ − H⁻¹(ḡ − bias),
whatever is left of the start. The checks at twice the span measure the bias.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sasim.methods.evidence.gain import on_quadratics
from sasim.methods.findings import LEVELS, Region
from sasim.methods.parts import hessian
from sasim.methods.parts.moments import squared_length
from sasim.methods.strategies.recursion.iteration import AutoRecursion
from sasim.methods.strategies.recursion.metric import MAX_DENSE_DIM, DenseMetric
from sasim.methods.strategies.recursion.span import HOPELESS_MISFIT, MOST_MISFIT
from sasim.methods.strategies.recursion.unfolding import Unfolding
from sasim.methods.streams import Purpose, stream
from sasim.space import Array

DRAWS = 2000
# The last Newton step is halved when its gradient's square is this share of that one's variance.
STEP_DOUBT = 0.5
# That step takes no axis to be flatter than this, relative to the mean.
FLATTEST_STEP = 0.1
# With fewer checks than this, neither the bias nor the noise is known.
LEAST_CHECKS = 12
# An interval that reaches this many probe lengths has left the ground that the model covers.
FARTHEST = 3.0
# A parameter is undetermined if its curvature may vanish with more than this chance.
FLAT_CHANCE = 0.025
# It counts as having no effect if its own curvature is within this many standard errors of 0.
INERT = 2.5
# Rounding of the values blurs an optimum by about this share of its scale.
RESOLUTION = 1e-8
# Covers what the model leaves out, such as higher-order bias; chosen by measured coverage.
WIDEN = 1.1
# The standard error of the bias correction, as a share of it, beyond its noise.
BIAS_DOUBT = 0.5
UNSETTLED = "The search had not settled."
TOO_MANY = (
    f"An interval needs the full Hessian, which is kept for up to {MAX_DENSE_DIM} parameters."
)


def estimate(recursion: AutoRecursion) -> Array:
    """The mean after one Newton step, as far as that step and its bias stand out of their noise."""
    averages, metric, level = recursion.averages, recursion.metric, recursion.means.high_curvature
    if not isinstance(metric, DenseMetric) or level <= 0 or recursion.is_at_wall:
        return averages.z
    is_folded = recursion.fold.is_active and len(metric.data.rows)
    gradient, _, noise, is_rough = _gradient(
        recursion, metric, Unfolding(recursion, metric) if is_folded else None
    )
    if is_rough:
        return averages.z
    size = squared_length(gradient)
    step = metric.scaled_by(1 / np.maximum(metric.shape, FLATTEST_STEP), gradient) / level
    step *= size / (size + STEP_DOUBT * noise or 1.0)
    return averages.z - metric.offsets(step / max(1.0, math.sqrt(squared_length(step))))


class _Gradient(NamedTuple):
    """The mean gradient in probe units, after `bias` has been taken out."""

    value: Array
    bias: Array
    variance: float
    is_rough: bool


def _gradient(
    recursion: AutoRecursion, metric: DenseMetric, unfolding: Unfolding | None
) -> _Gradient:
    averages, dim, is_rough = recursion.averages, recursion.dim, recursion.span.is_rough
    gradient, bias = averages.means.reshape(2, dim) @ metric.basis
    if unfolding and recursion.fold.is_active:
        curvature = recursion.means.high_curvature * hessian.compose(metric.axes, metric.shape)
        near, far = unfolding.false_gradients(curvature)
        gradient, bias = gradient - near, bias - (far - near) / 3
        # A misfit that the fold explains is not the objective's.
        false = unfolding.false_misfit(curvature)
        is_rough &= abs(recursion.span.misfit_share - false) >= min(abs(false), MOST_MISFIT)
    noise, bias_noise = averages.variances(metric.basis)
    # James and Stein's shrinkage, a little stronger in few dimensions.
    believed = max(0.0, 1 - bias_noise * (1 + dim**-0.5) / (float(bias @ bias) or math.inf))
    return _Gradient(gradient - believed * bias, believed * bias, noise, is_rough)


def region(recursion: AutoRecursion, answer: Array) -> Region:
    """Fieller's interval by simulation: draws of the Hessian and the gradient give optima."""
    metric, averages, dim = recursion.metric, recursion.averages, recursion.dim
    if not isinstance(metric, DenseMetric):
        return Region(reason=TOO_MANY)
    if recursion.is_at_wall:
        return Region(
            reason=(
                "The answer lies against a region where the simulator fails. Give that edge as a "
                "bound."
            )
        )
    rng = stream(recursion.seed, Purpose.INTERVAL)
    unfolding = Unfolding(recursion, metric)
    hessians = metric.data.draws(recursion.z, metric.inverse, unfolding.sides(), rng, DRAWS)
    checks = min(averages.seeds, recursion.span.checks)
    if recursion.span.checks < LEAST_CHECKS or checks < 4 or hessians is None:
        return Region(
            reason="There were too few calls to measure the curvature.", needs_more_calls=True
        )
    if recursion.span.steepens and recursion.span.misfit_share > HOPELESS_MISFIT:
        return Region(
            reason="No quadratic fits the objective near the answer.", needs_more_calls=True
        )
    # The curvature at the optimum, from that at two spans.
    hessians /= 1 + np.clip(recursion.span.misfit_share, 0, HOPELESS_MISFIT) / 3
    reach = metric.reach()
    # The wandering of the iterates feeds the bias just as the span does.
    wandering = float(np.mean(averages.spread / reach**2)) * (dim + 2) / dim
    bias_factor = 1 + min(wandering, 4.0)
    gradient, covariance = averages.corrected(bias_factor)
    values, vectors = np.linalg.eigh(metric.basis.T @ covariance @ metric.basis)
    noise = rng.standard_normal((DRAWS, dim)) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    # The bias is taken to grow with the span's square, which holds only roughly.
    noise += (
        BIAS_DOUBT * rng.standard_normal((DRAWS, 1)) * _gradient(recursion, metric, unfolding).bias
    )
    ground = reach * math.sqrt(dim)
    # A parameter with no curvature of its own is held, anywhere on the ground, by a stiff spring.
    # Solving for it would divide noise by noise, and take the others' intervals with it.
    diagonals = (metric.inverse.T @ hessians * metric.inverse.T).sum(axis=2)
    inert = diagonals.mean(axis=0) < INERT * diagonals.std(axis=0)
    rows = metric.basis[inert] / ground[inert, None]
    stiffness = 1e4 * np.abs(hessians).max()
    springs, pulls = (
        stiffness * rows.T @ rows,
        stiffness * rng.standard_normal((DRAWS, len(rows))) @ rows,
    )
    try:
        inverses = np.linalg.inv(hessians + springs)
        matrices, sides = unfolding.equations(
            hessians, gradient @ metric.basis + noise, bias_factor
        )
        optima = np.linalg.solve(matrices + springs, (sides + pulls)[..., None])[..., 0]
        # From the mean iterate to the answer, which may be mirrored.
        fold, z = recursion.fold, averages.z
        way = np.where((z < fold.low) | (z > fold.high), -1, 1) * (
            fold.inverse(answer[recursion.active]) - fold.mirrored(z)
        )
        beyond = metric.inverse @ way - np.linalg.solve(matrices, sides[..., None])[..., 0]
        gain = on_quadratics((hessians @ beyond[..., None])[..., 0], hessians)
    except np.linalg.LinAlgError:
        return Region(reason="The objective shows no curvature near the answer.")
    optima = optima @ metric.basis.T
    centre = np.median(optima, axis=0)
    levels = np.array(LEVELS)
    student = stdtrit(checks - 1, (1 + levels[1:]) / 2) / stdtrit(1e9, (1 + levels[1:]) / 2)
    radius = np.quantile(np.abs(optima - centre), levels, axis=0)
    radius[1:] *= WIDEN * student[:, None]

    softness = ((metric.basis @ inverses) * metric.basis).sum(axis=2)
    flat = inert | ((softness <= 0).mean(axis=0) > FLAT_CHANCE)
    if recursion.span.is_plainly_quadratic:
        # Then the span may be tiny, and it is the iterates that cover the ground.
        ground = ground + 2 * np.sqrt(averages.spread)
    flat |= ~(radius[LEVELS.index(0.95)] <= FARTHEST * ground)
    unsettled = np.abs(centre + averages.z - recursion.z) > FARTHEST * ground
    centre = centre + averages.z
    radius[1:] = np.maximum(radius[1:], RESOLUTION * recursion.scale)
    # Probes that straddle a bound cannot tell an optimum on it from one just inside.
    straddling = recursion.fold.room(centre) < reach
    low, high = recursion.fold.image(
        centre, np.where(straddling, np.maximum(radius, reach), radius)
    )
    unknown = flat | unsettled
    # Only a quadratic lets the span stay as it is while the calls grow.
    exponent = (
        2.0 if not recursion.span.is_rough and abs(recursion.span.misfit_share) < 0.05 else 3.0
    )
    reason = ""
    if flat.any():
        reason = (
            "Around the answer the objective hardly curves in some parameters. They may have "
            "little effect, trade off against others, or need more calls."
        )
    elif unsettled.any():
        reason = UNSETTLED
    if gain and not (unsettled & ~flat).any():
        # A gain is a square, and the integers may not be able to reach any of it.
        widening = float(WIDEN * student[LEVELS.index(0.95) - 1]) ** 2
        least = gain[0] / widening * (not recursion.space.has_integers)
        gain = least * recursion.means.unit, gain[1] * widening * recursion.means.unit
    else:
        gain = None
    return Region(
        np.where(unknown, -np.inf, low),
        np.where(unknown, np.inf, high),
        reason,
        exponent,
        reason == UNSETTLED,
        gain,
    )
