"""Moves the incumbent on the models of the objective and the constraints, and prices these."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, nnls

from sasim.methods.auto.local_models import LocalModels
from sasim.space import Array

# A step is worked out again so often, as the margins are those of the point that it starts from.
PASSES = 2
# A violation costs this many times what the objective gains over the same distance.
ELASTIC_COST = 100.0
# A constraint is active if it is this near, in spreads.
ACTIVE = 0.05


def constrained_descent(
    models: LocalModels, starts: Array, cost: Callable[[Array], Array], radius: float
) -> Array:
    box = models.box
    starts = box.projected(starts)
    best: Array = starts[np.argmin(cost(starts))]
    reach = radius * models.spread
    low, high = np.maximum(best - reach, box.lower), np.minimum(best + reach, box.upper)
    for _ in range(PASSES):
        step = _solve(models, best, low, high) - best
        trials = best + np.array([[1], [0.5], [0.2]]) * step
        if box.space.has_integers and not box.space.integer.all():
            trials = np.vstack([trials, _with_whole_integers(models, best, step, low, high)])
        trials = box.projected(box.admissible(trials))
        points = np.vstack(
            [best, trials, _whole_moves(models, best), _whole_moves(models, trials[0])]
        )
        best = points[np.argmin(cost(points))]
    return best


def multipliers(models: LocalModels, best: Array) -> Array:
    """Lagrange's, for the noisy constraints in their models' units and then for the known ones."""
    box, spread = models.box, models.spread
    excess, normals = _constraints(models, best, models.margins(best))
    normals = normals * spread
    lengths = np.sqrt((normals**2).sum(axis=1))
    # An integer cannot come nearer to a limit than a whole step allows.
    near = ACTIVE * lengths + 2 * (np.abs(normals) * box.space.integer).max(axis=1)
    active = np.flatnonzero((excess > -near) & (lengths > 0))
    walls = np.eye(len(best))
    rows = [
        normals[active] / lengths[active, None],
        walls[best >= box.upper],
        -walls[best <= box.lower],
    ]
    found = np.zeros(len(excess))
    if len(active):
        gradient = models.posterior.gradients(best[None])[0] * spread
        found[active] = (
            nnls(np.vstack(rows).T, -gradient, maxiter=10_000)[0][: len(active)] / lengths[active]
        )
    if not box.feasible:
        return found
    # No call leaves an equality, so the objective's slope across it is not known.
    is_equality = np.append(np.zeros(len(models.constraints), bool), box.feasible.is_equality)
    return np.where(is_equality, np.nan, found[: len(is_equality)])


def active_normals(models: LocalModels, best: Array) -> Array:
    """The gradients of the constraints that have a price, and of the equalities."""
    if not (len(models.constraints) or models.box.feasible):
        return np.empty((0, len(best)))
    prices = multipliers(models, best)
    return np.asarray(
        _constraints(models, best, models.margins(best))[1][: len(prices)][prices != 0]
    )


def _constraints(models: LocalModels, u: Array, margins: Array) -> tuple[Array, Array]:
    """Each one's excess and gradient: the noisy, the known, and the equalities' other sides."""
    box, point = models.box, u[None]
    posteriors = models.constraint_posteriors
    excess = [
        p.mean(point) + m - c.limit
        for p, m, c in zip(posteriors, margins, models.constraints, strict=True)
    ]
    normals = [posterior.gradients(point) for posterior in posteriors]
    if feasible := box.feasible:
        space, x = box.space, box.space.to_user(box.relaxed(u))
        known = np.minimum(feasible.excess(x[None])[0], 1e100)
        slopes = feasible.jacobian(x)[:, space.free] * box.slopes(u) * space.slopes(x)
        excess += [known, -known[feasible.is_equality]]
        normals += [slopes, -slopes[feasible.is_equality]]
    return np.concatenate(excess), np.vstack(normals)


def _solve(models: LocalModels, best: Array, low: Array, high: Array) -> Array:
    """By SLSQP, in spreads. Each noisy constraint has a slack, so that there always is a step."""
    spread, margins, objective = models.spread, models.margins(best), models.posterior
    dim, noisy = len(best), len(margins)
    normals = _constraints(models, best, margins)[1] * spread
    lengths = np.sqrt((normals**2).sum(axis=1)) + 1e-12
    unit = float(np.linalg.norm(objective.gradients(best[None])[0] * spread)) + 1e-9
    slacks, first = np.eye(len(lengths), noisy), objective.mean(best[None])[0]
    latest: dict[bytes, tuple[Array, Array]] = {}

    def cost(s: Array) -> tuple[float, Array]:
        u = (best + s[:dim] * spread)[None]
        gradient = np.concatenate(
            [objective.gradients(u)[0] * spread / unit, np.full(noisy, ELASTIC_COST)]
        )
        return (objective.mean(u)[0] - first) / unit + ELASTIC_COST * s[dim:].sum(), gradient

    def room(s: Array) -> tuple[Array, Array]:
        if s.tobytes() not in latest:
            excess, normals = _constraints(models, best + s[:dim] * spread, margins)
            slopes = np.hstack([-normals * spread / lengths[:, None], slacks])
            latest[s.tobytes()] = slacks @ s[dim:] - excess / lengths + 1e-9, slopes
        return latest[s.tobytes()]

    start = np.zeros(dim + noisy)
    start[dim:] = np.maximum(-room(start)[0][:noisy], 0)
    bounds = [
        *zip((low - best) / spread, (high - best) / spread, strict=True),
        *[(0, None)] * noisy,
    ]
    limits = {"type": "ineq", "fun": lambda s: room(s)[0], "jac": lambda s: room(s)[1]}
    found = minimize(
        cost,
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=limits,
        options={"maxiter": 15, "ftol": 1e-7},
    )
    return np.asarray(best + np.nan_to_num(found.x[:dim]) * spread)


def _with_whole_integers(
    models: LocalModels, best: Array, step: Array, low: Array, high: Array
) -> Array:
    """The other parameters solved for again, with the integers rounded, or rounded onwards."""
    box, integer = models.box, models.box.space.integer
    onwards = box.space.rounded(box.relaxed(best + step), np.where(step > 0, 0.9, 0.1))
    points = np.unique([box.admissible(best + step), box.scaled(onwards)], axis=0)
    return np.array(
        [_solve(models, u, np.where(integer, u, low), np.where(integer, u, high)) for u in points]
    )


def _whole_moves(models: LocalModels, u: Array) -> Array:
    """Feasible points at which one integer has moved by one, or two have."""
    box = models.box
    points = box.neighbours(u)
    if 0 < len(points) <= 40:
        first, second = np.triu_indices(len(points), 1)
        points = box.admissible(np.vstack([points, points[first] + points[second] - u]))
    return points[box.feasible.holds(box.user(points))] if box.feasible and len(points) else points
