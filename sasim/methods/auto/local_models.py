"""The calls near the incumbent, and the models of their objective, constraints and failures."""

from collections.abc import Iterator, Sequence

import numpy as np

from sasim.constraints.statements import Constraint
from sasim.methods.auto.box import Box
from sasim.methods.auto.constraint_model import ConstraintModel
from sasim.methods.model.covariance import ONE_SIDED_NOISE_RANGE
from sasim.methods.model.posterior import Posterior
from sasim.methods.model.surrogate import Surrogate
from sasim.methods.protocol import Calls, Stateful, StatefulList
from sasim.space import Array

# The models hold this many calls, the nearest to the incumbent.
CAPACITY = 400
# The spread is that of this share of the calls, the most promising, about the incumbent.
BETTER_SHARE = 0.5
# Calls within this many standard deviations of the noise from the best count among them.
TIE = 1.0
# The spread may shrink to this share at one refit, and grow to this many scales or ways come.
FASTEST_SHRINKING, WIDEST = 0.3, 1.5
# Failure rates that differ by this much from place to place show a wall, and not chance, if they
# foretell which calls fail by so many standard errors.
WALL_CONTRAST, WALL_EVIDENCE = 0.5, 3.0
# In ranking the calls, a violation costs this many times its price.
PENALTY = 2.0
# Beyond so many spreads rounding spoils the model's mean, so a call's own value must be good too.
REACH = 300.0
# Covers the rounding in a constraint that has no noise, in the units of its model.
LEAST_MARGIN = 1e-4
# A call this many standard deviations above its forecast has refuted the model.
REFUTING = 5.0
# A call's mean is at least its own value less this many standard deviations of the noise.
BAD_LUCK = 3.0


class LocalModels(Stateful):
    saved = (
        "x",
        "seeds",
        "values",
        "quantities",
        "spread",
        "prices",
        "objective",
        "failure",
        "constraints",
    )

    def __init__(self, box: Box, noisy: Sequence[Constraint]) -> None:
        self.box, dim = box, box.space.dim
        self.x, self.seeds, self.values = np.empty((0, dim)), np.empty(0, np.int64), np.empty(0)
        self.spread, self.objective, self.failure = (
            np.zeros(dim),
            Surrogate(dim, box.choices),
            Surrogate(dim, box.choices, ONE_SIDED_NOISE_RANGE),
        )
        # A round behind a wall fails as a whole, which must not pass for a bad seed.
        self.failure.is_seeded = False
        self.constraints = StatefulList(
            ConstraintModel(constraint, box, len(noisy)) for constraint in noisy
        )
        # The Lagrange multipliers of those constraints, in the units of the models.
        self.quantities, self.prices = np.empty((0, len(noisy))), np.zeros(len(noisy))

    @property
    def calls(self) -> Calls:
        return Calls(self.x, self.seeds, self.values, self.quantities)

    @property
    def posterior(self) -> Posterior:
        return self.objective.posterior(self.calls)

    @property
    def has_wall(self) -> bool:
        failures = self._failures
        if not self.failure.is_fitted or np.ptp(self.failure.estimates(failures)) <= WALL_CONTRAST:
            return False
        forecasts = np.clip(failures.values - self.failure.posterior(failures).surprises, 0, 1)
        correlation = np.corrcoef(forecasts, failures.values)[0, 1] if np.ptp(forecasts) else 0
        return bool(correlation * len(forecasts) ** 0.5 > WALL_EVIDENCE)

    def add(self, more: Calls, singles: Calls) -> None:
        """Each of `more` is the mean of one or several of `singles`."""
        self.objective.extend(self.calls, more)
        self.failure.extend(self._failures, more)
        for model, calls in self._by_constraint(self.calls):
            model.surrogate.extend(calls, more)
        for model, calls in self._by_constraint(singles):
            model.observe(calls)
        self.x, self.seeds, self.values, self.quantities = self.calls.joined(more)

    def refit(self, best: Array, scale: Array) -> None:
        levels = self.objective.estimates(self.calls)
        excesses = [
            model.surrogate.estimates(calls) for model, calls in self._by_constraint(self.calls)
        ]
        if self.failure.is_fitted:
            # Its new axes come from its present gradients.
            self.failure.posterior(self._failures)
        distances = np.sum(((self.x - best) / np.where(self.spread, self.spread, 1)) ** 2, axis=1)
        # Failures may not crowd out the calls that worked.
        is_old = np.cumsum(np.isnan(self.values)[::-1])[::-1] > CAPACITY // 2
        kept = np.sort(np.lexsort([distances, np.isnan(self.values) & is_old])[:CAPACITY])
        self.x, self.seeds, self.values, self.quantities = (part[kept] for part in self.calls)
        ranked = self._ranked(levels[kept], [excess[kept] for excess in excesses])
        # Calls that are worse than the best by less than their noise cannot be told from it.
        tied = ranked[
            np.abs(levels[kept][ranked] - levels[kept][ranked[0]]) <= TIE * self.objective.noise
        ]
        self.spread = self._new_spread(
            np.union1d(ranked[: self._better_count(ranked)], tied), best, scale
        )
        self.objective.refit(
            self.calls, levels[kept], ranked, best, self.spread, self.values[tied].max()
        )
        for (model, calls), excess in zip(self._by_constraint(self.calls), excesses, strict=True):
            model.refit(calls, excess[kept], ranked, best, self.spread)
        if (failed := np.isnan(self.values)).any() or self.failure.is_fitted:
            # With a failure among the first, the warping leaves both 0 and 1 as they are.
            ranked = np.concatenate([np.flatnonzero(failed)[:1], ranked])
            self.failure.refit(self._failures, np.zeros(len(kept)), ranked, best, self.spread)

    def first_guess(self) -> Array:
        """The best call by its own values, before there is a model."""
        values = [calls.values for _, calls in self._by_constraint(self.calls)]
        return self.box.admissible(self.x[self._ranked(self.values, values)[0]])

    def promising(self, count: int) -> Array:
        is_far = np.abs(self.posterior.coordinates(self.x)).max(axis=1) > REACH
        levels = np.where(
            is_far, np.fmax(self.values, self.objective.levels), self.objective.levels
        )
        ranked = self._ranked(levels, [model.surrogate.levels for model in self.constraints])
        return self.box.admissible(self.x[ranked[:count]])

    def is_refuted_by(self, x: Array, value: float) -> bool:
        predicted = self.posterior.predict(x[None])
        surprise = self.objective.warping(np.array(value)) - predicted.mean
        return bool(surprise > REFUTING * self.posterior.scatter(predicted))

    def least_means(self) -> Array:
        """What each call's own value says of its warped mean, whatever the model makes of it."""
        v = self.posterior.prior.variances
        noise = np.sqrt(v.noise + v.offset + v.deviation)
        return np.asarray(self.objective.warping(self.values) - BAD_LUCK * noise)

    @property
    def constraint_posteriors(self) -> list[Posterior]:
        return [
            model.surrogate.posterior(calls) for model, calls in self._by_constraint(self.calls)
        ]

    def margins(self, best: Array) -> Array:
        """How far below its limit each constraint's mean must be at this point."""
        return self.excesses(best[None])[1][:, 0]

    def excesses(self, points: Array) -> tuple[Array, Array]:
        """Of each constraint's mean over its limit, in a row; and the margins that it must keep."""
        found = np.empty((2, len(self.constraints), len(points)))
        for i, (model, posterior) in enumerate(
            zip(self.constraints, self.constraint_posteriors, strict=True)
        ):
            predicted = posterior.predict(points)
            found[:, i] = (
                predicted.mean - model.limit,
                model.margin * np.sqrt(predicted.variance) + LEAST_MARGIN,
            )
        return found[0], found[1]

    def _by_constraint(self, calls: Calls) -> Iterator[tuple[ConstraintModel, Calls]]:
        for model, column in zip(self.constraints, calls.quantities.T, strict=True):
            yield (
                model,
                calls._replace(
                    values=np.where(np.isnan(calls.values), np.nan, model.constraint.sign * column)
                ),
            )

    def chances(self, points: Array) -> Array:
        """That a call works, as far as that depends on the place."""
        if not self.has_wall:
            return np.ones(len(points))
        return np.clip(1.5 - 2 * self.failure.posterior(self._failures).mean(points), 1e-6, 1)

    @property
    def _failures(self) -> Calls:
        return self.calls._replace(values=np.isnan(self.values) * 1.0)

    def _ranked(self, levels: Array, constrained: list[Array]) -> np.ndarray:
        """The calls that worked: those inside the bounds first, and then by an exact penalty."""
        ok = np.isfinite(self.values)
        for model, price, means in zip(self.constraints, self.prices, constrained, strict=True):
            rate = float(price) * self.objective.warping.unit / model.surrogate.warping.unit
            rate = max(rate, _range_of(levels[ok]) / (_range_of(means[ok]) or 1.0)) or 1.0
            levels = levels + PENALTY * rate * np.maximum(means - model.threshold, 0)
        outside = ((self.x < self.box.lower) | (self.x > self.box.upper)).any(axis=1)
        order = np.lexsort([levels, outside])
        return np.asarray(order[ok[order]])

    def _better_count(self, ranked: np.ndarray) -> int:
        return max(len(self.spread) + 2, int(BETTER_SHARE * len(ranked)))

    def _new_spread(self, better: np.ndarray, best: Array, scale: Array) -> Array:
        spread = np.sqrt(((self.x[better] - best) ** 2).mean(axis=0))
        spread = np.maximum(spread, FASTEST_SHRINKING * self.spread)
        spread = np.minimum(np.where(spread, spread, scale / 4), WIDEST * (scale + np.abs(best)))
        whole_step = np.abs(self.box.neighbours(best) - best).max(axis=0, initial=0)
        return np.asarray(np.max([spread, whole_step / 2, 1e-9 * (1 + np.abs(best))], axis=0))


def _range_of(values: Array) -> float:
    """Between the quartiles, or if those are equal, of all."""
    return float(np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(values))
