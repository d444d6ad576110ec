"""The model's search as a stage of `auto`: a design, and then rounds that the model chooses."""

import math

import numpy as np

from sasim.constraints.problem import Problem
from sasim.methods.evidence.comparison import Sample
from sasim.methods.findings import Findings, Region
from sasim.methods.local.box import Box
from sasim.methods.local.models import CAPACITY, LocalModels
from sasim.methods.observations import Observations
from sasim.methods.parts.hessian import compose
from sasim.methods.strategies.local_model import acquisition, further_gain
from sasim.methods.strategies.local_model.constrained_step import constrained_descent
from sasim.methods.strategies.local_model.incumbent import descend
from sasim.methods.strategies.local_model.prices import multipliers, shadow_prices
from sasim.methods.strategies.local_model.schedule import SHORT_RUN, Schedule
from sasim.methods.strategy import Batch, Estimate, Past, Shortlist, Strategy, Turn, Update
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

# The design takes this share of the model's calls, at least 2·dim + 2, and at most a third.
DESIGN_SHARE = 0.2
# The fewest calls of the set-up, which all lie at the start and so stand in for no design.
CALLS_AT_START = 5
# Axes and variances are chosen anew each time that the calls have grown by this factor.
REFIT_GROWTH = 1.15
# Calls in flight beyond so many are not allowed for, as that takes time for each.
MOST_PENDING = 100
# The incumbent moves on from the best of itself and so many promising calls.
STARTS = 10
# The trust region, in spreads.
RADIUS = 1.0
# Under constraints on outputs, it closes during this last share of the calls, down to that radius.
ENDING, CLOSED_RADIUS = 0.35, 0.01
# The recursion is told of no axis that is flatter than this, relative to the mean.
FLATTEST = 0.1


class ModelSearch(Strategy):
    saved = (
        *("seen", "fitted_at", "rounds", "designed", "in_flight", "sweep"),
        *("scale", "best", "was_misled", "models"),
    )

    def __init__(self, space: Space, problem: Problem, seed: int, schedule: Schedule) -> None:
        self.space, self.box, self.seed = space, Box(space, problem.feasible), seed
        self.schedule, self._problem = schedule, problem
        self.seen = self.fitted_at = self.rounds = self.designed = 0
        self.models, self.was_misled = LocalModels(self.box, problem.noisy), False
        # The points that are being called, and those that have been asked on the latest seed.
        self.in_flight = self.sweep = np.empty((0, space.dim))
        self.scale, self.best = np.ones(space.dim), np.zeros(space.dim)

    @property
    def is_fitted(self) -> bool:
        return self.models.objective.is_fitted

    @property
    def _is_in_doubt(self) -> bool:
        """Whether there may be a cliff or a wall, which a smooth model blurs."""
        return self.was_misled or self.models.has_failures

    def rescale(self, scale: Array, seed_may_matter: bool) -> None:
        if not np.array_equal(scale / self.space.size, self.scale):
            self.scale, self.designed = scale / self.space.size, 0
        self.models.objective.is_seeded = seed_may_matter

    def design(self, count: int) -> Array:
        """Half near the best point, and half across the box."""
        self.designed, rng = self.designed + count, self._new_stream()
        near = self.box.near(rng, count - count // 2, self.scale, self.best)
        points = np.vstack([near, self.box.anywhere(rng, count // 2, self.scale)])
        return self.box.working(self.box.drawn_in(rng.permutation(points), self.best))

    def ask(self, turn: Turn) -> Batch | None:
        planned = self.schedule.calls(turn.total)
        must_wait = turn.rounds_in_flight and not self.is_fitted
        if turn.spent >= planned or not turn.iterations_left or must_wait:
            return None
        count, repeats = self.schedule.round_shape(turn.total, turn.calls_left)
        if not self.is_fitted:
            if due := self._design_calls_due(planned // repeats):
                count = -(-due // count) * count if self.schedule.batch else due
            else:
                self.warm_up()
        repeats, count = min(repeats, max(turn.calls_left // count, 1)), min(count, turn.calls_left)
        points, roles, shared = self._next_points(count, may_continue=repeats == 1)
        seeds = [count * repeat + row for repeat in range(repeats) for row in shared]
        is_last = turn.iterations_left == 1
        share_left = 0.0 if is_last else max(1 - (turn.spent + count * repeats) / planned, 0)
        points, plan = np.tile(points, (repeats, 1)), (repeats, share_left)
        return Batch(points, roles * repeats, seeds, turn.iteration, True, plan)

    def tell(self, batch: Batch, calls: Observations) -> Update:
        (repeats, share_left), models, before = batch.plan, self.models, self.best
        # Under constraints on outputs the trust region closes instead.
        if batch.roles[0] == "center" and not self.was_misled and not models.constraints:
            centre = self.box.scaled(calls.x[:1])[0]
            self.was_misled = models.is_refuted_by(centre, calls.averaged(repeats).values[0])
        self.add(calls, calls.averaged(repeats))
        self.in_flight = self.in_flight[len(calls.x) // repeats :]
        self._review(share_left)
        gradient, step = np.zeros(self.space.dim), 0.0
        if self.is_fitted:
            slopes = models.posterior.gradients(self.best[None])[0] / self.box.slopes(self.best)
            gradient = slopes * models.objective.warping.unit
            step = math.sqrt(np.mean(((self.best - before) / models.spread) ** 2))
        x, answer = self.box.working(self.best), self.box.working(self._point())
        return Update(x, answer, gradient, step, float(models.spread.mean()), 0)

    def add(self, calls: Observations, means: Observations | None = None) -> None:
        """`means` are over the calls at each point, if points were repeated."""
        means, calls = (c._replace(x=self.box.scaled(c.x)) for c in (means or calls, calls))
        self.models.add(means, calls)
        self.seen += len(means.x)

    def learn(self, past: Past) -> bool:
        # A recursion's mean holds all its calls. Its latest ones show the model how to probe.
        calls = past.calls.rows(slice(-CAPACITY, None)) if past.pairs else past.calls
        # No design is drawn a second time.
        self.rounds += len(calls.x)
        self.add(calls, calls.averaged_by_point() if len(calls.x) > CAPACITY else None)
        return True

    def warm_up(self) -> None:
        """For calls that came all at once: each fit sorts them better for the next."""
        for _ in range(LocalModels.FITS_TO_SETTLE):
            self.fitted_at = 0
            self._review(share_left=1.0)

    def forget(self) -> None:
        """Once it has handed over, its calls would only weigh down every checkpoint."""
        self.models = LocalModels(self.box, self._problem.noisy)

    def estimate(self) -> Estimate:
        return self._estimate_at(self._point())

    def shortlist(self) -> Shortlist:
        if not self.is_fitted and self.seen:
            self.warm_up()
        if not self.is_fitted:
            return Shortlist([self.estimate()])
        models, point = self.models, self._point()
        others = [u for u in models.best_called(is_wary=True) if not np.array_equal(u, point)]
        scatter = models.posterior.scatter(models.posterior.predict(point[None]))[0]
        deviation = math.sqrt(2) * float(scatter) * models.objective.warping.unit
        candidates = [self._estimate_at(u) for u in (point, *others[:1])]
        return Shortlist(candidates, self._is_in_doubt, deviation)

    def findings(self, answer: Array) -> Findings:
        reason = f"There were too few calls for an interval, which needs more than {SHORT_RUN}."
        rng, gain = stream(self.seed, Purpose.INTERVAL), None
        if self.is_fitted:
            gain = further_gain.on_model(self.models, self.box.scaled(answer), rng)
        if gain and self._is_in_doubt:
            # The edge may be nearer than it seems, so no gain is certain.
            gain = 0.0, gain[1]
        region = Region(reason=reason, needs_more_calls=True, gain=gain)
        return Findings(region, self.shadow_prices(answer))

    def shadow_prices(self, x: Array) -> Array | None:
        if not (self.is_fitted and self._problem.constraints):
            return None
        return shadow_prices(self.models, self.box.admissible(self.box.scaled(x)))

    def spread(self) -> Array:
        """Of the better calls, in working coordinates."""
        return self.models.spread * self.box.slopes(self.best)

    def ellipsoid(self) -> Array:
        """Axes, in rows, along which the model curves alike, as wide as the better calls lie."""
        axes, hessian = self.models.posterior.axes, self.models.posterior.hessian(self.best)
        values, vectors = np.linalg.eigh(axes @ hessian @ axes.T)
        values = np.maximum(np.abs(values) / (np.abs(values).mean() or 1.0), FLATTEST)
        return compose(vectors, values**-0.5) @ axes * self.box.slopes(self.best)

    def _new_stream(self) -> np.random.Generator:
        self.rounds += 1
        return stream(self.seed, Purpose.MODEL, self.rounds)

    def _design_calls_due(self, planned: int) -> int:
        """Two calls that are known already stand in for one."""
        wanted = min(max(2 * self.space.dim + 2, int(DESIGN_SHARE * planned)), planned // 3)
        known = max(self.seen - self.designed - CALLS_AT_START, 0)
        return max(wanted - self.designed - known // 2, 0)

    def _next_points(self, count: int, may_continue: bool) -> tuple[Array, list[str], list[int]]:
        """With their roles and the rows of their seeds. A narrow round goes on with a sweep."""
        per_seed = acquisition.calls_per_seed(self.models)
        if not self.is_fitted:
            return self.design(count), ["design"] * count, [r - r % per_seed for r in range(count)]
        if not may_continue or len(self.sweep) + count > self.schedule.sweep:
            self.sweep = self.sweep[:0]
        done, rng = len(self.sweep), self._new_stream()
        seeds = [row - (done + row) % per_seed for row in range(count)]
        pending = max(self.in_flight[-MOST_PENDING:], self.sweep, key=len)
        points = acquisition.next_calls(
            self.models, rng, self.best, self.scale, pending, seeds, with_best=not done
        )
        self.in_flight, self.sweep = (np.vstack([p, points]) for p in (self.in_flight, self.sweep))
        roles = ["model" if done + row else "center" for row in range(count)]
        return self.box.working(points), roles, seeds

    def _review(self, share_left: float) -> None:
        """Brings the models and the incumbent up to date."""
        models = self.models
        if not self.is_fitted and models.calls.worked.any():
            self.best = self.box.projected(models.first_guess()[None])[0]
        if not (self.is_fitted or models.calls_differ):
            return
        is_at_wall = not models.calls.worked[-3:].any()
        if not share_left or is_at_wall or self.seen >= REFIT_GROWTH * self.fitted_at:
            self.fitted_at = self.seen
            models.refit(self.best, self.scale)
        starts = np.vstack([self.best, models.promising(STARTS)])
        if not self._problem.constraints:
            self.best = descend(models, starts, RADIUS)
            return
        radius = RADIUS
        if models.constraints and share_left < ENDING:
            # The last calls must tell the constraints' levels at the answer, so that must rest.
            radius = max(RADIUS * (share_left / ENDING) ** 2, CLOSED_RADIUS)
        self.best = constrained_descent(models, starts, radius)
        models.prices = multipliers(models, self.best)[: len(models.prices)]

    def _point(self) -> Array:
        """No call has tried the incumbent. Where there may be a wall or a cliff, one must have."""
        if self.is_fitted and self._is_in_doubt:
            return np.asarray(self.models.best_called(self.was_misled)[0])
        return self.best

    def _estimate_at(self, u: Array) -> Estimate:
        if not self.is_fitted:
            return Estimate(self.box.working(u), math.nan)
        models = self.models
        value = float(models.objective.warping.inverse(models.posterior.mean(u[None]))[0])
        own = models.calls.values[models.calls.worked & (models.calls.x == u).all(axis=1)]
        if self.was_misled and own.size:
            # A model that has been refuted cannot explain a bad call away.
            value = max(value, Sample.of(own).mean)
        is_feasible = bool((models.excesses(u[None])[0] <= 0).all())
        return Estimate(self.box.working(u), value, bool(own.size), is_feasible)
