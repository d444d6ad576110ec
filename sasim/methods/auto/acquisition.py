"""Chooses the calls that best tell the incumbent from its rivals: (5) in docs/auto.md."""

import numpy as np

from sasim.methods.auto.information import Information
from sasim.methods.auto.local_models import LocalModels
from sasim.methods.model.posterior import Posterior, Prediction
from sasim.space import Array

# Candidates are drawn around the incumbent, around other good calls, around the most promising of
# those, and anywhere. The radii are in spreads.
AROUND_BEST, AROUND_OTHERS, AROUND_PROMISING, ANYWHERE = 180, 60, 80, 40
BEST_RADII, OTHER_RADII, PROMISING_RADII = (0.03, 2.8), (0.1, 1.0), (0.03, 0.5)
# The candidates with the greatest expected improvement are the rivals.
RIVALS = 150
# A rival counts as if its variance were this many times larger, as the model may be too sure.
TEMPERING = 2.5
# Calls that share a seed. More would cancel no more noise, and would try fewer seeds.
CALLS_PER_SEED = 8


def next_calls(
    models: LocalModels,
    rng: np.random.Generator,
    best: Array,
    scale: Array,
    pending: Array,
    count: int,
) -> Array:
    """The incumbent, and then one by one the calls that tell most. `pending` are being called."""
    posterior = models.posterior
    points, predicted = _candidates(models, rng, best, scale, pending, 1 + count // 100)
    chances = models.chances(points)
    rivals = np.argsort(-_promise(posterior, predicted, chances), kind="stable")[:RIVALS]
    compared = predicted.rows([0, *rivals])
    deviations, lags = _comparisons(posterior, compared)
    logs = np.log(chances[rivals] / deviations[1:]) - lags[1:] ** 2 / 2 / TEMPERING
    cross = posterior.covariance(compared, predicted)
    information = Information(posterior, predicted, cross[1:] - cross[0], np.exp(logs - logs.max()))
    for row in range(len(points) - len(pending), len(points)):
        information.choose(row)
    rows: list[int] = []
    for place in range(count):
        if not place % CALLS_PER_SEED:
            information.change_seed()
        gains = chances * information.gains()
        gains[rows] = -np.inf
        rows.append(int(np.argmax(gains)) if place else 0)
        information.choose(rows[-1])
    return points[rows]


def _candidates(
    models: LocalModels,
    rng: np.random.Generator,
    best: Array,
    scale: Array,
    pending: Array,
    times: int,
) -> tuple[Array, Prediction]:
    box, posterior = models.box, models.posterior
    others = rng.choice(models.promising(len(models.x) // 2 + 1), times * AROUND_OTHERS)
    near = box.around(rng, np.tile(best, (times * AROUND_BEST, 1)), posterior.axes, BEST_RADII)
    others = box.around(rng, others, posterior.axes, OTHER_RADII)
    points = np.vstack([best, near, others, box.anywhere(rng, times * ANYWHERE, scale)])
    predicted = posterior.predict(points)
    order = np.argsort(-_promise(posterior, predicted, models.chances(points)), kind="stable")
    promising = points[rng.choice(order[:12], AROUND_PROMISING)]
    more = np.vstack([box.around(rng, promising, posterior.axes, PROMISING_RADII), pending])
    return np.vstack([points, more]), predicted.joined(posterior.predict(more))


def _comparisons(posterior: Posterior, candidates: Prediction) -> tuple[Array, Array]:
    """The standard deviation of each one's difference from the first, and its lag in those."""
    shared = posterior.covariance(candidates, candidates.rows([0]))[:, 0]
    variances = candidates.variance + candidates.variance[0] - 2 * shared
    deviations = np.sqrt(np.maximum(variances, 1e-30))
    return deviations, np.maximum(candidates.mean - candidates.mean[0], 0) / deviations


def _promise(posterior: Posterior, candidates: Prediction, chances: Array) -> Array:
    """The logarithm of the expected improvement on the first, in a form that cannot underflow."""
    deviations, lags = _comparisons(posterior, candidates)
    logs: Array = np.log(chances * deviations) - lags**2 / 2 - np.log1p(lags * (lags + 1.25))
    logs[0] = -np.inf
    return logs
