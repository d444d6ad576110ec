"""The search while calls are few: a design, then rounds that a model of all calls chooses."""

import math

import numpy as np

from sasim.methods.auto import acquisition
from sasim.methods.auto.box import Box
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
# The trust region, in spreads. The last move is never tried by a call, so it is shorter.
RADIUS, LAST_RADIUS = 1.0, 0.3


class ModelSearch(Stateful):
    saved = ("seen", "fitted_at", "rounds", "designed", "in_flight", "scale", "best", "models")

    def __init__(self, space: Space, seed: int) -> None:
        self.space, self.box, self.seed = space, Box(space), seed
        self.seen = self.fitted_at = self.rounds = self.designed = 0
        self.in_flight, self.models = np.empty((0, space.dim)), LocalModels(self.box)
        self.scale, self.best = np.ones(space.dim), np.zeros(space.dim)

    @property
    def is_fitted(self) -> bool:
        return self.models.objective.is_fitted

    def design(self, count: int) -> Array:
        """Half near the best point, and half across the box."""
        self.designed, rng = self.designed + count, self._new_stream()
        near = self.box.near(rng, count - count // 2, self.scale, self.best)
        points = np.vstack([near, self.box.anywhere(rng, count // 2, self.scale)])
        return self.box.working(rng.permutation(points))

    def design_calls_due(self, planned: int) -> int:
        """Of the `planned` calls in all. Two calls that are known already stand in for one."""
        wanted = min(max(2 * self.space.dim + 2, int(DESIGN_SHARE * planned)), planned // 3)
        return max(wanted - self.designed - max(self.seen - self.designed - 5, 0) // 2, 0)

    def ask(self, count: int, iteration: int) -> Batch:
        seeds = [row - row % acquisition.CALLS_PER_SEED for row in range(count)]
        if not self.is_fitted:
            return Batch(self.design(count), ["design"] * count, seeds, iteration)
        rng, pending = self._new_stream(), self.in_flight[-100:]
        points = acquisition.next_calls(self.models, rng, self.best, self.scale, pending, count)
        self.in_flight = np.vstack([self.in_flight, points])
        return Batch(
            self.box.working(points), ["center"] + ["model"] * (count - 1), seeds, iteration
        )

    def learn(self, calls: Calls) -> None:
        """Takes calls in working coordinates, whoever chose them."""
        self.models.add(calls._replace(x=self.box.scaled(calls.x)))
        self.seen += len(calls.x)

    def tell(self, calls: Calls, is_last: bool) -> Update:
        self.learn(calls)
        self.in_flight, before, models = self.in_flight[len(calls.x) :], self.best, self.models
        self._review(is_last)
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
            self._review(is_last=False)

    def answer(self) -> Array:
        return self.box.working(self._answer())

    def value(self) -> float:
        mean = self.models.posterior.mean(self._answer()[None])
        return float(self.models.objective.warping.inverse(mean)[0])

    def noise(self) -> float:
        """The standard deviation that a shared seed leaves of a call at the incumbent."""
        variance = self.models.posterior.prior.variances.noise
        return self.models.objective.warping.unit * math.sqrt(variance)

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

    def _review(self, is_last: bool) -> None:
        """Brings the models and the incumbent up to date."""
        models, values = self.models, self.models.values
        if not self.is_fitted:
            if np.isnan(values).all():
                return
            self.best = self.box.admissible(models.x[np.nanargmin(values)])
            if np.nanmin(values) == np.nanmax(values):
                return
        if is_last or self.seen >= REFIT_GROWTH * self.fitted_at:
            self.fitted_at = self.seen
            models.refit(self.best, self.scale)
        starts, radius = (
            np.vstack([self.best, models.promising(10)]),
            LAST_RADIUS if is_last else RADIUS,
        )
        self.best = descend(models.posterior, self.box, starts, self._cost, radius)

    def _answer(self) -> Array:
        """Next to a wall, only a point that has worked will do."""
        if not self.models.has_wall:
            return self.best
        worked = self.models.promising(len(self.models.x))
        return np.asarray(worked[np.argmin(self._cost(worked))])

    def _cost(self, points: Array) -> Array:
        predicted = self.models.posterior.predict(points)
        cost = predicted.mean + CAUTION * np.sqrt(predicted.variance)
        return np.asarray(cost + 1e6 * np.maximum(0.7 - self.models.chances(points), 0))
