"""Chooses the calls that best tell the incumbent from its rivals: (5) in docs/auto.md."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sasim.methods.goals.goal import lagrangian
from sasim.methods.local.models import LocalModels
from sasim.methods.model.posterior import Posterior, Prediction
from sasim.methods.strategies.local_model.information import Information
from sasim.space import Array

# Candidates are drawn around the incumbent, around other good calls, around the most promising of
# those, and anywhere. The radii are in spreads.
AROUND_BEST, AROUND_OTHERS, AROUND_PROMISING, ANYWHERE = 180, 60, 80, 40
BEST_RADII, OTHER_RADII, PROMISING_RADII = (0.03, 2.8), (0.1, 1.0), (0.03, 0.5)
PROMISING = 12
# The candidates with the greatest expected improvement are the rivals.
RIVALS = 150
# A rival counts as if its variance were this many times larger, as the model may be too sure.
TEMPERING = 2.5
# Calls that share a seed. More would cancel no more noise, and would try fewer seeds.
CALLS_PER_SEED = 8
# A limit is on a level and not on a difference, and only new seeds tell of that.
CALLS_PER_SEED_WITH_LIMITS = 3
# What the margin of a constraint costs, against the doubt about a typical rival.
MARGIN_WEIGHT = 0.5


class _Output(NamedTuple):
    """A model's view of the candidates, the first of which is the incumbent."""

    posterior: Posterior
    predicted: Prediction
    # The factor by which its uncertainty counts.
    interest: float


def calls_per_seed(models: LocalModels) -> int:
    return CALLS_PER_SEED_WITH_LIMITS if models.constraints else CALLS_PER_SEED


def next_calls(
    models: LocalModels,
    rng: np.random.Generator,
    best: Array,
    scale: Array,
    pending: Array,
    seeds: list[int],
    with_best: bool,
) -> Array:
    """One by one the calls that tell most, given the `pending` ones. The incumbent may lead."""
    points, outputs = _candidates(models, rng, best, scale, pending, 1 + len(seeds) // 100)
    chances = models.chances(points)
    deviations, lags, allowed = _comparisons(models, outputs)
    rivals = np.argsort(-_promise(deviations, lags, chances * allowed), kind="stable")[:RIVALS]
    logs = np.log(chances * allowed)[rivals] - lags[rivals] ** 2 / 2 / TEMPERING
    weights = np.exp(logs - logs.max())
    weights /= weights.sum() * deviations[rivals]
    informations = [
        _information(output, rivals, weights, i > 0) for i, output in enumerate(outputs)
    ]
    for row, information in itertools.product(
        range(len(points) - len(pending), len(points)), informations
    ):
        information.choose(row)
    rows: list[int] = []
    for place, seed in enumerate(seeds):
        for information in informations if seed == place else ():
            information.change_seed()
        gains = chances * np.sum([information.gains() for information in informations], axis=0)
        gains[rows] = -np.inf
        rows.append(0 if with_best and not place else int(np.argmax(gains)))
        for information in informations:
            information.choose(rows[-1])
    return points[rows]


def _information(
    output: _Output, rivals: np.ndarray, weights: Array, has_limit: bool
) -> Information:
    posterior, predicted, interest = output
    cross = posterior.covariance(predicted.rows([0, *rivals]), predicted)
    cross[1:] -= cross[0]
    level = has_limit * MARGIN_WEIGHT * interest / (predicted.variance[0] + 1e-30) ** 0.5
    return Information(posterior, predicted, cross, np.append(level, interest**2 * weights))


def _candidates(
    models: LocalModels,
    rng: np.random.Generator,
    best: Array,
    scale: Array,
    pending: Array,
    times: int,
) -> tuple[Array, list[_Output]]:
    box, axes = models.box, models.posterior.axes
    others = rng.choice(models.promising(len(models.calls.x) // 2 + 1), times * AROUND_OTHERS)
    near = box.around(rng, np.tile(best, (times * AROUND_BEST, 1)), axes, BEST_RADII)
    drawn = [
        near,
        box.around(rng, others, axes, OTHER_RADII),
        box.anywhere(rng, times * ANYWHERE, scale),
    ]
    points = np.vstack([best, box.drawn_in(np.vstack(drawn), best)])
    outputs = _outputs(models, points)
    deviations, lags, allowed = _comparisons(models, outputs)
    order = np.argsort(-_promise(deviations, lags, models.chances(points) * allowed), kind="stable")
    more = box.around(
        rng, points[rng.choice(order[:PROMISING], AROUND_PROMISING)], axes, PROMISING_RADII
    )
    more = np.vstack([box.drawn_in(more, best), pending])
    joined = [o._replace(predicted=o.predicted.joined(o.posterior.predict(more))) for o in outputs]
    return np.vstack([points, more]), joined


def _outputs(models: LocalModels, points: Array) -> list[_Output]:
    outputs = [_Output(models.posterior, models.posterior.predict(points), 1.0)]
    for model, posterior, price in zip(
        models.constraints, models.constraint_posteriors, models.prices, strict=True
    ):
        predicted = posterior.predict(points)
        # A constraint that is not active matters as far as candidates may break it.
        risk = float(np.mean(predicted.mean + np.sqrt(predicted.variance) > model.limit))
        rate = _typical_change(outputs[0].predicted) / _typical_change(predicted)
        outputs.append(_Output(posterior, predicted, max(price, min(risk, 0.5) * rate)))
    return outputs


def _typical_change(predicted: Prediction) -> float:
    return float(np.mean(np.abs(predicted.mean - predicted.mean[0])[:AROUND_BEST])) + 1e-9


def _comparisons(models: LocalModels, outputs: list[_Output]) -> tuple[Array, Array, Array]:
    """Against the incumbent in the Lagrangian: the standard deviations, and the lags in those.

    The third array says how likely each candidate is to be feasible, or near to it.
    """
    count = len(outputs[0].predicted.mean)
    variances, allowed = np.full(count, 1e-30), np.ones(count)
    objective, *limited = (output.predicted.mean - output.predicted.mean[0] for output in outputs)
    differences = lagrangian(objective, limited, models.prices)
    for posterior, predicted, interest in outputs:
        shared = posterior.covariance(predicted, predicted.rows([0]))[:, 0]
        variances += interest**2 * np.maximum(
            predicted.variance + predicted.variance[0] - 2 * shared, 0
        )
    for model, (_, predicted, _) in zip(models.constraints, outputs[1:], strict=True):
        doubt = np.sqrt(predicted.variance) + _typical_change(predicted) / 4
        allowed *= ndtr((max(model.limit, predicted.mean[0]) - predicted.mean) / doubt)
    deviations = np.sqrt(variances)
    return deviations, np.maximum(differences, 0) / deviations, np.maximum(allowed, 1e-100)


def _promise(deviations: Array, lags: Array, chances: Array) -> Array:
    """The logarithm of the expected improvement on the first, in a form that cannot underflow."""
    logs: Array = np.log(chances * deviations) - lags**2 / 2 - np.log1p(lags * (lags + 1.25))
    logs[0] = -np.inf
    return logs
