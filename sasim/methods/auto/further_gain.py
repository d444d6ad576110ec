"""How much better the nearby optimum is than the answer. See docs/intervals.md.

The gain is summed over conjugate directions, each followed no farther than the calls reach. So it
is finite even where the optimum itself is not determined.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from sasim.methods.auto.constrained_step import active_normals, multipliers
from sasim.methods.auto.local_models import LocalModels
from sasim.methods.model.posterior import Posterior
from sasim.space import Array

DRAWS = 400
# The places tried along each direction, in spreads, to both sides.
DISTANCES = np.array([0.01, 0.03, 0.08, 0.17, 0.35, 0.65, 1.0, 1.5, 2.5, 4.0])
# The model has chosen its own calls and its answer, and is too sure of them by about this factor.
OVERCONFIDENCE = 1.55
# A quadratic is followed for so many probe lengths.
FARTHEST = 2.0


def _interval(at_one_point: Array, at_own_optima: Array) -> tuple[float, float] | None:
    """Each draw has an optimum of its own, if only by chance, so those cannot give the low end."""
    if not np.isfinite(at_own_optima + at_one_point).all():
        return None
    return max(float(np.quantile(at_one_point, 0.025)), 0.0), max(
        float(np.quantile(at_own_optima, 0.975)), 0.0
    )


def on_quadratics(gradients: Array, hessians: Array) -> tuple[float, float] | None:
    """From draws of the gradient at the answer, and of the Hessian, in probe lengths."""
    if not np.isfinite(gradients).all():
        return None
    values, vectors = np.linalg.eigh(hessians[:DRAWS])
    slopes, values = np.abs(gradients[:DRAWS, None] @ vectors)[:, 0], np.maximum(values, 1e-300)
    steps = np.minimum(slopes / values, FARTHEST)
    step = -np.linalg.lstsq(hessians.mean(axis=0), gradients.mean(axis=0), 0.01)[0].clip(
        -FARTHEST, FARTHEST
    )
    at_one_point = -(gradients[:DRAWS] + hessians[:DRAWS] @ step / 2) @ step
    at_own_optima = (slopes * steps - values * steps**2 / 2).sum(axis=1)
    return _interval(np.minimum(at_one_point, at_own_optima), at_own_optima)


def on_model(
    models: LocalModels, answer: Array, rng: np.random.Generator
) -> tuple[float, float] | None:
    """Under constraints, of the Lagrangian along them, and of the room that is left to each."""
    box, lines = models.box, _lines(models, answer)
    points = np.vstack([answer, *lines])
    prices = (
        np.nan_to_num(multipliers(models, answer))
        if len(models.constraints) or box.feasible
        else np.empty(0)
    )

    def draws_of(posterior: Posterior) -> Array:
        predicted = posterior.predict(points)
        covariance = posterior.covariance(predicted, predicted)
        # Differences from the answer are known far better than levels, and must not be rounded
        # away.
        moves = np.eye(len(points))
        moves[1:, 0] = -1
        values, vectors = np.linalg.eigh(moves @ covariance @ moves.T)
        errors = (
            rng.standard_normal((DRAWS, len(points))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
        )
        errors[:, 1:] += errors[:, :1]
        return np.asarray(predicted.mean + OVERCONFIDENCE * errors)

    excesses = [
        draws_of(p) - model.limit
        for p, model in zip(models.constraint_posteriors, models.constraints, strict=True)
    ]
    excesses += list(box.feasible.excess(box.user(points)).T[:, None]) if box.feasible else []
    objective = draws_of(models.posterior)
    gains, room = objective[:, :1] - objective, np.zeros(DRAWS)
    for excess, price in zip(excesses, prices, strict=True):
        if price:
            gains, room = gains + price * (excess[:, :1] - excess), room - price * excess[:, 0]
        else:
            gains = np.where(excess <= np.maximum(excess[:, :1], 0) + 1e-9, gains, 0)
    ends = np.cumsum([1, *map(len, lines)])
    by_line = [np.column_stack([0 * room, gains[:, a:b]]) for a, b in itertools.pairwise(ends)]
    at_one_point = room + sum(line[:, line.mean(axis=0).argmax()] for line in by_line)
    at_own_optima, unit = (
        room + sum(line.max(axis=1) for line in by_line),
        models.objective.warping.unit,
    )
    # A whole step may not fit into the room that a constraint leaves.
    at_one_point *= not (prices.any() and box.space.has_integers)
    return _interval(at_one_point * unit, at_own_optima * unit)


def _lines(models: LocalModels, answer: Array) -> list[Array]:
    """Points along the axes of the Hessian. An integer, or a parameter on a bound, has its own."""
    box, space = models.box, models.box.space
    is_apart = space.integer | (
        np.minimum(answer - box.lower, box.upper - answer) < 0.05 * models.spread
    )
    axes = models.posterior.axes if not is_apart.any() else np.diag(models.spread)[~is_apart]
    if len(axes) and len(normals := active_normals(models, answer)):
        axes = null_space(normals @ axes.T).T @ axes
    if len(axes):
        axes = np.linalg.eigh(axes @ models.posterior.hessian(answer) @ axes.T)[1].T @ axes
    steps, lines = np.concatenate([DISTANCES, -DISTANCES])[:, None], []
    for axis in (*axes, *np.diag(models.spread)[is_apart & (space.levels == 0)]):
        lines.append(np.unique(box.admissible(answer + steps * axis), axis=0))
    for i, values in box.choices.items():
        lines.append(box.admissible(np.where(np.arange(len(answer)) == i, values[:, None], answer)))
    return lines
