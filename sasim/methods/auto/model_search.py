"""The search while calls are few: a design, then rounds that a model of all calls chooses."""

import math

import numpy as np

from sasim.constraints.problem import Problem
from sasim.methods.auto import acquisition, further_gain
from sasim.methods.auto.box import Box
from sasim.methods.auto.constrained_step import constrained_descent, multipliers
from sasim.methods.auto.incumbent import descend
from sasim.methods.auto.local_models import LocalModels
from sasim.methods.parts.hessian import compose
from sasim.methods.protocol import Batch, Calls, Stateful, Update
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

# The design takes this share of the model's calls, and at least 2·dim + 2.
DESIGN_SHARE = 0.2
# Axes and variances are chosen anew each time that the calls have grown by this factor.
REFIT_GROWTH = 1.15
# The incumbent is judged by its mean plus this many standard deviations.
CAUTION = 0.3
# The same for the answer, once the model has been refuted at an incumbent.
WARY_CAUTION = 2.0
# The trust region, in spreads. The last move is never tried by a call, so it is shorter.
RADIUS, LAST_RADIUS = 1.0, 0.3
# Under constraints on outputs, it closes during this last share of the calls.
ENDING = 0.35


class ModelSearch(Stateful):
    saved = (
        "seen",
        "fitted_at",
        "rounds",
        "designed",
        "in_flight",
        "scale",
        "best",
        "was_misled",
        "models",
    )

    def __init__(self, space: Space, problem: Problem, seed: int) -> None:
        self.space, self.box, self.seed = space, Box(space, problem.feasible), seed
        self._is_constrained = bool(problem.constraints)
        self._calls_per_seed = (
            acquisition.CALLS_PER_SEED_WITH_LIMITS if problem.noisy else acquisition.CALLS_PER_SEED
        )
        self.seen = self.fitted_at = self.rounds = self.designed = 0
        self.in_flight, self.models = np.empty((0, space.dim)), LocalModels(self.box, problem.noisy)
        self.scale, self.best = np.ones(space.dim), np.zeros(space.dim)
        self.was_misled = False

    @property
    def is_fitted(self) -> bool:
        return self.models.objective.is_fitted

    @property
    def has_failures(self) -> bool:
        return self.is_fitted and bool(np.isnan(self.models.values).any())

    def design(self, count: int) -> Array:
        """Half near the best point, and half across the box."""
        self.designed, rng = self.designed + count, self._new_stream()
        near = self.box.near(rng, count - count // 2, self.scale, self.best)
        points = np.vstack([near, self.box.anywhere(rng, count // 2, self.scale)])
        return self.box.working(self.box.drawn_in(rng.permutation(points), self.best))

    def design_calls_due(self, planned: int) -> int:
        """Of the `planned` calls in all. Two calls that are known already stand in for one."""
        wanted = min(max(2 * self.space.dim + 2, int(DESIGN_SHARE * planned)), planned // 3)
        return max(wanted - self.designed - max(self.seen - self.designed - 5, 0) // 2, 0)

    def ask(self, count: int, iteration: int) -> Batch:
        seeds = [row - row % self._calls_per_seed for row in range(count)]
        if not self.is_fitted:
            return Batch(self.design(count), ["design"] * count, seeds, iteration)
        rng, pending = self._new_stream(), self.in_flight[-100:]
        points = acquisition.next_calls(self.models, rng, self.best, self.scale, pending, seeds)
        self.in_flight = np.vstack([self.in_flight, points])
        return Batch(
            self.box.working(points), ["center"] + ["model"] * (count - 1), seeds, iteration
        )

    def learn(self, calls: Calls, repeats: int = 1) -> None:
        """Takes calls in working coordinates. The same points may come `repeats` times over."""
        singles = calls._replace(x=self.box.scaled(calls.x))
        self.models.add(singles.averaged(repeats), singles)
        self.seen += len(calls.x) // repeats

    def tell(self, calls: Calls, repeats: int, left: float) -> Update:
        """`left` is the share of the model's calls that is still to come."""
        # Under constraints on outputs the trust region closes instead.
        if self.is_fitted and not self.was_misled and not self.models.constraints:
            centre = self.box.scaled(calls.x[:1])[0]
            self.was_misled = self.models.is_refuted_by(centre, calls.averaged(repeats).values[0])
        self.learn(calls, repeats)
        self.in_flight, before, models = (
            self.in_flight[len(calls.x) // repeats :],
            self.best,
            self.models,
        )
        self._review(left)
        gradient, step = np.zeros(self.space.dim), 0.0
        if self.is_fitted:
            slopes = models.posterior.gradients(self.best[None])[0] / self.box.slopes(self.best)
            gradient = slopes * models.objective.warping.unit
            step = math.sqrt(np.mean(((self.best - before) / models.spread) ** 2))
        x = self.box.working(self.best)
        return Update(x, self.answer(), gradient, step, float(models.spread.mean()), 0)

    def warm_up(self) -> None:
        """For calls that came all at once: each fit sorts them better for the next."""
        for _ in range(3):
            self.fitted_at = 0
            self._review(left=1.0)

    def answer(self) -> Array:
        return self.box.working(self._answer())

    def value(self) -> float:
        mean = self.models.posterior.mean(self._answer()[None])
        return float(self.models.objective.warping.inverse(mean)[0])

    def expects_feasible(self) -> bool:
        return not self.is_fitted or bool(
            (self.models.excesses(self._answer()[None])[0] <= 0).all()
        )

    def shadow_prices(self) -> Array:
        """In the units of the objective and of each constraint's limit."""
        prices = multipliers(self.models, self.best) * self.models.objective.warping.unit
        for i, model in enumerate(self.models.constraints):
            prices[i] /= model.surrogate.warping.unit * model.density
        return prices

    def further_gain(self) -> tuple[float, float] | None:
        return further_gain.on_model(
            self.models, self._answer(), stream(self.seed, Purpose.INTERVAL)
        )

    def spread(self) -> Array:
        """Of the better calls, in working coordinates."""
        return self.models.spread * self.box.slopes(self.best)

    def ellipsoid(self) -> Array:
        """Axes, in rows, along which the model curves alike, as wide as the better calls lie."""
        axes, hessian = self.models.posterior.axes, self.models.posterior.hessian(self.best)
        values, vectors = np.linalg.eigh(axes @ hessian @ axes.T)
        values = np.abs(values) / (np.abs(values).mean() or 1.0)
        return compose(vectors, np.maximum(values, 0.1) ** -0.5) @ axes * self.box.slopes(self.best)

    def _new_stream(self) -> np.random.Generator:
        self.rounds += 1
        return stream(self.seed, Purpose.MODEL, self.rounds)

    def _review(self, left: float) -> None:
        """Brings the models and the incumbent up to date."""
        models, values = self.models, self.models.values
        if not self.is_fitted:
            if np.isnan(values).all():
                return
            self.best = self.box.projected(models.first_guess()[None])[0]
            if not np.ptp(
                np.column_stack([values, models.quantities])[np.isfinite(values)], axis=0
            ).any():
                return
        if not left or np.isnan(values[-3:]).all() or self.seen >= REFIT_GROWTH * self.fitted_at:
            self.fitted_at = self.seen
            models.refit(self.best, self.scale)
        starts = np.vstack([self.best, models.promising(10)])
        if not self._is_constrained:
            self.best = descend(
                models.posterior, self.box, starts, self._cost, RADIUS if left else LAST_RADIUS
            )
            return
        # The last calls must tell the constraints' levels at the answer, so that has to come to
        # rest.
        is_ending = left < ENDING and len(models.constraints)
        radius = (
            RADIUS * max(left / ENDING, 0.1) ** 2 if is_ending else RADIUS if left else LAST_RADIUS
        )
        self.best = constrained_descent(models, starts, self._cost, radius)
        models.prices = multipliers(models, self.best)[: len(models.prices)]

    def _answer(self) -> Array:
        """No call has tried the incumbent. Where there may be a wall or a cliff, one must have."""
        models = self.models
        if self.was_misled:
            tried = self.box.admissible(models.x)
            costs = np.maximum(self._cost(tried, WARY_CAUTION), models.least_means())
            return np.asarray(tried[np.nanargmin(costs)])
        if not self.has_failures:
            return self.best
        worked = models.promising(len(models.x))
        return np.asarray(worked[np.argmin(self._cost(worked))])

    def _cost(self, points: Array, caution: float = CAUTION) -> Array:
        predicted = self.models.posterior.predict(points)
        cost = predicted.mean + caution * np.sqrt(predicted.variance)
        excesses, margins = self.models.excesses(points)
        # A step that ends just short of its margin pays the price; one that gives much up is
        # refused.
        cost += 2 * self.models.prices @ np.maximum(excesses + margins, 0)
        cost += 1e3 * np.maximum(excesses + 0.8 * margins, 0).sum(axis=0)
        return np.asarray(cost + 1e6 * np.maximum(0.7 - self.models.chances(points), 0))
