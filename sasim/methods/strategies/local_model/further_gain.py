"""How much better the nearby optimum is than the answer. See docs/intervals.md.

The gain is summed over conjugate directions, each followed no farther than the calls reach. So it
is finite even where the optimum itself is not determined.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from sasim.methods.evidence.gain import DRAWS, gain_interval
from sasim.methods.goals.goal import lagrangian
from sasim.methods.local.models import LocalModels
from sasim.methods.model.posterior import Posterior
from sasim.methods.strategies.local_model.prices import ACTIVE, active_normals, multipliers
from sasim.space import Array

# The places tried along each direction, in spreads, to both sides.
DISTANCES = np.array([0.01, 0.03, 0.08, 0.17, 0.35, 0.65, 1.0, 1.5, 2.5, 4.0])
# The model has chosen its own calls and its answer, and is too sure of them by about this factor.
OVERCONFIDENCE = 1.55


def on_model(
    models: LocalModels, answer: Array, rng: np.random.Generator
) -> tuple[float, float] | None:
    """Under constraints, of the Lagrangian along them, and of the room that is left to each."""
    box, lines = models.box, _lines(models, answer)
    points, prices = np.vstack([answer, *lines]), np.nan_to_num(multipliers(models, answer))
    limited = zip(models.constraint_posteriors, models.constraints, strict=True)
    excesses = [_draws(posterior, points, rng) - model.limit for posterior, model in limited]
    if box.feasible:
        excesses += list(box.feasible.excess(box.user(points)).T[:, None])
    objective = _draws(models.posterior, points, rng)
    merits = lagrangian(objective, excesses, prices)
    gains, room = merits[:, :1] - merits, objective[:, 0] - merits[:, 0]
    for excess in itertools.compress(excesses, prices == 0):
        gains = np.where(excess <= np.maximum(excess[:, :1], 0) + 1e-9, gains, 0)
    gains = np.where(models.chances(points) < 0.5, 0, gains)
    ends = np.cumsum([1, *map(len, lines)])
    by_line = [np.column_stack([0 * room, gains[:, a:b]]) for a, b in itertools.pairwise(ends)]
    at_one_point = room + sum(line[:, line.mean(axis=0).argmax()] for line in by_line)
    at_own_optima = room + sum(line.max(axis=1) for line in by_line)
    # A whole step may not fit into the room that is left.
    if prices.any() and box.space.has_integers:
        at_one_point = np.zeros(DRAWS)
    unit = models.objective.warping.unit
    return gain_interval(at_one_point * unit, at_own_optima * unit)


def _draws(posterior: Posterior, points: Array, rng: np.random.Generator) -> Array:
    """Differences from the first point are known far better than levels, so those are drawn."""
    predicted, moves = posterior.predict(points), np.eye(len(points))
    moves[1:, 0] = -1
    values, vectors = np.linalg.eigh(moves @ posterior.covariance(predicted, predicted) @ moves.T)
    errors = rng.standard_normal((DRAWS, len(points))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    errors[:, 1:] += errors[:, :1]
    return np.asarray(predicted.mean + OVERCONFIDENCE * errors)


def _lines(models: LocalModels, answer: Array) -> list[Array]:
    """Points along the axes of the Hessian. An integer, or a parameter on a bound, has its own."""
    box, space = models.box, models.box.space
    room = np.minimum(answer - box.lower, box.upper - answer)
    is_apart = space.integer | (room < ACTIVE * models.spread)
    axes = models.posterior.axes if not is_apart.any() else np.diag(models.spread)[~is_apart]
    if len(axes) and len(normals := active_normals(models, answer)):
        axes = null_space(normals @ axes.T).T @ axes
    across = axes[:0]
    if len(axes) and models.has_wall:
        normal = models.failure_posterior.gradients(answer[None]) @ axes.T
        across = normal / (np.linalg.norm(normal) or 1.0) @ axes
        axes = null_space(normal).T @ axes
    if len(axes):
        axes = np.linalg.eigh(axes @ models.posterior.hessian(answer) @ axes.T)[1].T @ axes
    steps, lines = np.concatenate([DISTANCES, -DISTANCES])[:, None], []
    for axis in (*axes, *across, *np.diag(models.spread)[is_apart & (space.levels == 0)]):
        lines.append(np.unique(box.admissible(answer + steps * axis), axis=0))
    for i, values in box.choices.items():
        lines.append(box.admissible(np.where(np.arange(len(answer)) == i, values[:, None], answer)))
    return lines
