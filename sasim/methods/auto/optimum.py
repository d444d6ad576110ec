"""The answer and its interval: the weighted mean, a Newton correction, and the error of both.

The mean iterate z̄ and the mean gradient ḡ at the iterates give the optimum as z̄ − H⁻¹(ḡ − bias),
whatever is left of the start. The checks at twice the span measure the bias.
"""

import math

import numpy as np
from scipy.special import stdtrit

from sasim.methods.auto.descent import Descent
from sasim.methods.auto.metric import MAX_DENSE_DIM, DenseMetric
from sasim.methods.protocol import LEVELS, Region
from sasim.methods.streams import Purpose, stream
from sasim.space import Array

DRAWS = 2000
# With fewer checks than this, neither the bias nor the noise is known.
LEAST_CHECKS = 12
# An interval that reaches this many probe lengths has left the ground that the model covers.
FARTHEST = 3.0
# A parameter is undetermined if its curvature may vanish with more than this chance.
FLAT_CHANCE = 0.025
# Covers what the model leaves out, such as higher-order bias; chosen by measured coverage.
WIDEN = 1.1
TOO_MANY = (
    f"An interval needs the full Hessian, which is kept for up to {MAX_DENSE_DIM} parameters."
)


def estimate(descent: Descent) -> Array:
    """The mean after one Newton step, less as much of the bias as stands out of its noise."""
    tally, metric, level = descent.tally, descent.metric, descent.gauges.level
    if tally.noise is None or level <= 0 or descent.wall.last_push > descent.lines / 2:
        return tally.z
    dim = descent.dim
    gradient, bias = tally.means[:dim] @ metric.basis, tally.means[dim:] @ metric.basis
    noise = float(np.trace(metric.basis.T @ tally.noise[dim:, dim:] @ metric.basis))
    # James and Stein's shrinkage, a little stronger in few dimensions.
    believed = max(0.0, 1 - noise * (1 + dim**-0.5) / (float(bias @ bias) or math.inf))
    step = metric.scaled_by(1 / np.maximum(metric.shape, 0.1), gradient - believed * bias) / level
    return tally.z - metric.offsets(step / max(1.0, float(np.linalg.norm(step))))


def region(descent: Descent) -> Region:
    """Fieller's interval by simulation: draws of the Hessian and the gradient give optima."""
    metric, tally, dim = descent.metric, descent.tally, descent.dim
    if not isinstance(metric, DenseMetric):
        return Region(reason=TOO_MANY)
    if descent.wall.last_push > descent.lines / 2:
        return Region(
            reason=(
                "The answer lies against a region where the simulator fails. Give that edge as a "
                "bound."
            )
        )
    rng = stream(descent.seed, Purpose.INTERVAL)
    hessians = metric.data.draws(descent.z, metric.inverse, rng, DRAWS)
    checks = min(tally.seeds, descent.span.checks)
    if descent.span.checks < LEAST_CHECKS or checks < 4 or hessians is None:
        return Region(reason="There were too few calls to measure the curvature. Raise the budget.")
    # The curvature at the optimum, from that at two spans.
    hessians /= 1 + np.clip(descent.span.misfit_share, 0, 1.5) / 3
    reach = metric.reach()
    # The wandering of the iterates feeds the bias just as the span does.
    wandering = float(np.mean(tally.spread / reach**2)) * (dim + 2) / dim
    gradient, covariance = tally.corrected(1 + min(wandering, 4.0))
    values, vectors = np.linalg.eigh(metric.basis.T @ covariance @ metric.basis)
    noise = rng.standard_normal((DRAWS, dim)) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    try:
        inverses = np.linalg.inv(hessians)
    except np.linalg.LinAlgError:
        return Region(reason="The objective shows no curvature near the answer.")
    optima = -np.einsum("nij,nj->ni", inverses, gradient @ metric.basis + noise) @ metric.basis.T
    centre = np.median(optima, axis=0)
    levels = np.array(LEVELS)
    student = stdtrit(checks - 1, (1 + levels[1:]) / 2) / stdtrit(1e9, (1 + levels[1:]) / 2)
    radius = np.quantile(np.abs(optima - centre), levels, axis=0)
    radius[1:] *= WIDEN * student[:, None]

    softness = ((metric.basis @ inverses) * metric.basis).sum(axis=2)
    flat = (softness <= 0).mean(axis=0) > FLAT_CHANCE
    flat |= ~(radius[LEVELS.index(0.95)] <= FARTHEST * reach * math.sqrt(dim))
    unsettled = np.abs(centre + tally.z - descent.z) > FARTHEST * reach * math.sqrt(dim)
    centre = centre + tally.z
    # Probes that straddle a bound cannot tell an optimum on it from one just inside.
    straddling = descent.fold.room(centre) < reach
    low, high = descent.fold.image(centre, np.where(straddling, np.maximum(radius, reach), radius))
    unknown = flat | unsettled
    # Only a quadratic lets the span stay as it is while the calls grow.
    exponent = 2.0 if not descent.span.is_rough and abs(descent.span.misfit_share) < 0.05 else 3.0
    reason = ""
    if flat.any():
        reason = (
            "These parameters show no clear curvature. They have little effect, trade off against "
            "others, or need more calls."
        )
    elif unsettled.any():
        reason = "The search had not settled. Raise the budget."
    return Region(
        np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high), reason, exponent
    )
