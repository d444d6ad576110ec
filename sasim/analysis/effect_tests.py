"""Which parameters the logged differences show to matter."""

import numpy as np
from scipy.special import fdtrc

from sasim.analysis.view import View
from sasim.space import Array

MAX_DIM, MAX_PAIRS = 150, 5000


def effect_p_values(view: View) -> Array | None:
    """For each free parameter, the chance of so large an effect if it had none.

    Each pair's slope is regressed on its direction and on direction × position, so that a
    parameter shows by its gradient or by its curvature.
    """
    pairs, dim = view.pairs[:MAX_PAIRS], view.space.dim
    if dim > MAX_DIM or len(pairs) < 4 * dim + 20:
        return None
    plus, minus = (
        view.space.to_working(view.x[rows]) / view.space.size for rows in (pairs, pairs + 1)
    )
    lengths = np.maximum(np.linalg.norm(plus - minus, axis=1), 1e-300)
    directions, middles = (plus - minus) / lengths[:, None], (plus + minus) / 2
    slopes = (view.values[pairs] - view.values[pairs + 1]) / lengths
    if not np.isfinite(slopes).all() or not slopes.any():
        return None
    design = np.hstack([directions, directions * (middles - middles.mean(axis=0))])
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    # A few slopes across a cliff hide every other effect, but cutting them hides the first descent.
    limits = np.quantile(np.abs(slopes[slopes != 0]), [0.8, 1.0])
    chances: Array = np.minimum(*(_chances(design, np.clip(slopes / n, -1, 1)) for n in limits))
    return 2 * chances


def _chances(design: Array, slopes: Array) -> Array:
    count, dim = len(slopes), design.shape[1] // 2
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    fitted = inverse @ (slopes @ design)
    # White's errors: the noise of a slope changes with the span and along the run. Residuals are
    # those with the row left out (HC3), or a few rows with high leverage would pass for an effect.
    weights = design @ inverse
    freedoms = np.maximum(1 - (weights * design).sum(axis=1), 1e-7)
    influence = weights * np.hypot((slopes - design @ fitted) / freedoms, 1e-7)[:, None]
    covariance = influence.T @ influence
    blocks = [[j, dim + j] for j in range(dim)]
    scores = [fitted[b] @ np.linalg.pinv(covariance[np.ix_(b, b)]) @ fitted[b] / 2 for b in blocks]
    chances: Array = fdtrc(2, count - 2 * dim, np.maximum(scores, 0))
    return chances


def design_p_values(view: View) -> Array:
    """The same from the calls of `auto`'s design and model, by a line and a square in each."""
    rows, dim = (
        np.flatnonzero(view.has_role("design", "model") & view.ok)[:MAX_PAIRS],
        view.space.dim,
    )
    _, groups = np.unique(view.column("seed")[rows], return_inverse=True)
    groups = groups if view.config["crn"] else np.zeros_like(groups)
    if len(rows) < 2 * dim + groups.max(initial=0) + 10:
        return np.ones(dim)
    # Ranks, because a few far calls would decide everything.
    table = np.column_stack([view.values[rows], view.space.to_working(view.x[rows])])
    ranks = np.column_stack([np.searchsorted(np.sort(c), c) / len(rows) - 0.5 for c in table.T])
    table = np.hstack([ranks, ranks[:, 1:] ** 2])
    means = np.array([np.bincount(groups, column) for column in table.T]) / np.bincount(groups)
    table = table - means.T[groups]
    # A parameter's effect may be confined to the first calls, which lie widest.
    halves = [table[: max(count, 2 * dim + 10)] for count in (len(rows) // 4, len(rows))]
    chances: Array = np.minimum(*(_chances(part[:, 1:], part[:, 0]) for part in halves))
    return 2 * chances
