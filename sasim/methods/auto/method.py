"""The stages of `auto`: survey, descent with races, and for integers a lattice search."""

import functools
import math

import numpy as np

from sasim.methods.auto import optimum
from sasim.methods.auto.descent import Descent
from sasim.methods.auto.lattice import Lattice
from sasim.methods.auto.metric import DenseMetric
from sasim.methods.auto.race import Race
from sasim.methods.parts.scaling import ScaleSearch
from sasim.methods.protocol import Batch, Method, Region, Update
from sasim.methods.settings import Auto
from sasim.space import Array, Space

# On a rough objective, the answer races the best points seen at these shares of the descent.
RACES_AT = (0.12, 0.25, 0.5, 1.0)
LAST_RACE = len(RACES_AT) - 1
# A race may take this share of the descent's calls, and needs at least one heat.
RACE_SHARE, LEAST_RACE = 0.03, 15
# With integers: the shares of the budget by which the relaxed descent and the lattice search end.
INTEGER_STAGES, MIXED_STAGES = (0.75, 1.0), (0.55, 0.7)


class AutoMethod(Method):
    saved = (
        *("stage", "spent", "iteration", "begun", "total", "races", "champion", "settled"),
        *("survey", "descent", "race", "lattice", "refinement"),
    )
    uses_blas = True
    least_calls = 3

    def __init__(self, settings: Auto, space: Space, seed: int, iterations: int | None) -> None:
        self.space, self.iteration_limit = space, iterations or math.inf
        self.survey, self.race, self.lattice = ScaleSearch(space, seed), Race(), Lattice(space)
        self.descent = Descent(space, np.ones(space.dim, bool), seed, settings.directions)
        # Once the integers are settled, the other parameters go on alone.
        self._new_refinement = functools.partial(
            Descent, space, ~space.integer, seed + 2**32, settings.directions
        )
        self.refinement: Descent | None = None
        self._stage_ends = INTEGER_STAGES if space.has_integers else (1.0, 1.0)
        if space.has_integers and not space.integer.all():
            self.refinement = self._new_refinement()
            self._stage_ends = MIXED_STAGES
        self.lookahead, self.begun = settings.lookahead, 0
        self.width = self.descent.width
        self.stage, self.spent, self.iteration, self.total, self.races = "survey", 0, 0, 0, 0
        # The best point verified so far, and the answer if it is not the descent's own.
        self.champion = space.start
        self.settled: Array | None = None

    def ask(self, calls_left: int, in_flight: int) -> Batch | None:
        if self.spent + calls_left != self.total:
            if in_flight:
                return None
            self._take_budget(self.spent + calls_left)
        while True:
            stage = self.stage
            if in_flight and stage not in ("descent", "refinement"):
                return None
            batch = self._ask_stage(calls_left)
            if batch:
                self.spent += len(batch.points)
                return batch
            if in_flight or not self._next_stage(calls_left):
                return None

    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        if self.stage == "survey":
            self.survey.tell(batch, values)
        elif self.stage == "race":
            self.race.tell(values)
        elif self.stage == "lattice":
            self.lattice.tell(values)
        else:
            return self._moving().tell(batch, values)
        return None

    def answer(self) -> Array:
        if self.stage == "survey":
            return self.survey.x
        if self.stage == "lattice":
            return self.lattice.x
        if self.settled is not None:
            return self.settled
        descent = self._moving()
        if not descent.lines:
            return descent.base
        return descent.point(optimum.estimate(descent))

    def why_never_an_interval(self) -> str:
        return "" if isinstance(self.descent.metric, DenseMetric) else optimum.TOO_MANY

    def region(self) -> Region:
        found = optimum.region(self.descent)
        if found.low is None or found.high is None:
            return found
        if (
            self.settled is not None
            and ((self.settled < found.low[-1]) | (self.settled > found.high[-1])).any()
        ):
            return Region(reason="The objective is rough: one point beat the smoothed optimum.")
        if self.stage not in ("lattice", "refinement"):
            return found
        # Given the integers, the others are known from the refinement.
        low, high = (np.tile(self.lattice.x, (len(found.low), 1)) for _ in range(2))
        if self.refinement:
            refined, loose = optimum.region(self.refinement), self.refinement.active
            low[:, loose] = -np.inf if refined.low is None else refined.low
            high[:, loose] = np.inf if refined.high is None else refined.high
        is_known = np.isfinite(low).all(axis=0)
        # Rounding blurs the relaxed problem. Where it gives no interval, the neighbours' loss does.
        instead = ~np.isfinite(found.low).all(axis=0) & is_known & self.lattice.is_proven
        low = np.where(
            instead,
            low - self.lattice.coupling,
            np.minimum(found.low, np.where(is_known, low, np.inf)),
        )
        high = np.where(
            instead,
            high + self.lattice.coupling,
            np.maximum(found.high, np.where(is_known, high, -np.inf)),
        )
        return (
            Region(low, high)
            if np.isfinite(low).all()
            else Region(low, high, found.reason, needs_more_calls=found.needs_more_calls)
        )

    def _moving(self) -> Descent:
        return self.refinement if self.refinement and self.stage == "refinement" else self.descent

    def continue_after(self, iterations: int) -> None:
        self.iteration = iterations

    def reopen(self) -> None:
        self.total = 0

    def _take_budget(self, total: int) -> None:
        """At the start, and when a run is extended: the stages share the calls still to come."""
        self.begun, self.total, self.races = self.spent, total, 0
        if self.stage != "survey":
            self.stage, self.settled = "descent", None

    def _after(self, share: float) -> float:
        return self.begun + share * (self.total - self.begun)

    def _descent_calls(self) -> float:
        return self._stage_ends[0] * (self.total - self.begun)

    def _next_race(self) -> float:
        return self._after(RACES_AT[self.races] * self._stage_ends[0])

    def _race_calls(self) -> float:
        """Nothing when the objective looks quadratic, or the budget is too small for races."""
        calls = max(RACE_SHARE * self._descent_calls(), LEAST_RACE)
        affordable = calls <= 0.1 * self._descent_calls() and not self.space.has_integers
        return calls if affordable and (self.descent.span.is_rough or self.descent.resets) else 0

    def _ask_stage(self, calls_left: int) -> Batch | None:
        if self.stage == "survey":
            return self.survey.ask(calls_left)
        if self.stage == "race":
            return self.race.ask(calls_left, self.iteration + 1, self.races == LAST_RACE)
        if self.stage == "lattice":
            return self.lattice.ask(calls_left, self.iteration + 1)
        if self.stage == "ended" or self.iteration >= self.iteration_limit:
            return None
        if self.stage == "descent":
            while (
                self.races < LAST_RACE
                and self.spent >= self._next_race()
                and not self._race_calls()
            ):
                self.races += 1
            if self.spent >= self._next_race():
                return None
            if self.races == LAST_RACE:
                calls_left -= int(self._race_calls())
        batch = self._moving().ask(calls_left, self.lookahead, self.iteration + 1)
        self.iteration += batch is not None
        return batch

    def _next_stage(self, calls_left: int) -> bool:
        descent, stage = self.descent, self.stage
        is_last = (
            self.races == LAST_RACE
            or self.iteration >= self.iteration_limit
            or calls_left < self.width
        )
        if stage == "survey":
            descent.begin(self.survey.x, self.survey.scale, self.survey.noise)
            descent.is_exact = bool(self.survey.looks) and not self.survey.seed_noise
            self.stage, self.champion = "descent", self.survey.x
        elif stage == "descent" and self.space.has_integers:
            allowance = self._after(self._stage_ends[1]) - self.spent
            self.lattice.begin(self.answer(), descent.metric.covariance(), allowance)
            self.stage = "lattice"
        elif stage == "descent":
            own = descent.point(
                np.array([optimum.estimate(descent, even_if_rough=True), descent.z])
            )
            rivals = [self.champion, *descent.guard.take_best_probes(), *(own if is_last else [])]
            self.race.begin(np.array([self.answer(), *rivals]), self._race_calls())
            self.stage = "race"
        elif stage == "race":
            self._end_race(is_last)
        elif stage == "lattice" and self.refinement:
            self.refinement, reach = self._new_refinement(), descent.metric.reach() / 2
            self.refinement.begin(self.lattice.x, self.survey.scale, self.survey.noise, reach)
            self.stage = "refinement"
        else:
            return False
        return True

    def _end_race(self, is_last: bool) -> None:
        winner = self.race.winner
        self.champion = self.race.points[0] if winner is None else winner
        if is_last:
            self.stage, self.settled = "ended", winner
            return
        self.stage, self.races = "descent", self.races + 1
        if winner is not None:
            self.descent.go_back_to(self.descent.fold.inverse(winner))
