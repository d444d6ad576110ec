"""The search once calls are many: the recursion, and then a race or a search of the integers."""

import dataclasses
import functools
import math

import numpy as np

from sasim.methods.auto import optimum
from sasim.methods.auto.lattice import Lattice
from sasim.methods.auto.race import Race
from sasim.methods.auto.recursion import AutoRecursion
from sasim.methods.protocol import Batch, Region, Stateful, Update
from sasim.methods.settings import Auto
from sasim.space import Array, Space

# On a rough objective, the answer races the recursion's start on this share of the calls.
RACE_SHARE, LEAST_RACE = 0.03, 12
# With integers: the shares of the calls left after the relaxed recursion and the lattice search.
INTEGER_STAGES, MIXED_STAGES = (0.25, 0.0), (0.45, 0.3)


class RecursionStages(Stateful):
    saved = ("stage", "planned", "first_value", "main", "race", "lattice", "refinement")

    def __init__(self, settings: Auto, space: Space, seed: int) -> None:
        self.space, self.lookahead, self._batch = space, settings.lookahead, settings.batch or 0
        self.race, self.lattice = Race(), Lattice(space)
        new = functools.partial(
            AutoRecursion, space, directions=settings.directions, batch=settings.batch
        )
        self.main = new(np.ones(space.dim, bool), seed)
        # Once the integers are settled, the other parameters go on alone.
        self._new_refinement = functools.partial(new, ~space.integer, seed + 2**32)
        is_mixed = space.has_integers and not space.integer.all()
        self.refinement = self._new_refinement() if is_mixed else None
        self._shares_left = MIXED_STAGES if is_mixed else INTEGER_STAGES
        self.stage, self.planned, self.first_value = "main", 0, math.nan

    def replan(self) -> None:
        """When a run is extended, the stages share the calls still to come anew."""
        self.planned = 0

    def ask(
        self, calls_left: int, in_flight: int, iteration: int, may_iterate: bool
    ) -> Batch | None:
        if not self.planned:
            if in_flight:
                return None
            self.planned, self.stage = calls_left, "main"
        while not in_flight or self.stage in ("main", "refinement"):
            batch = self._ask_stage(calls_left, iteration, may_iterate)
            if batch or in_flight or not self._next_stage(calls_left):
                return batch
        return None

    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        if self.stage == "race":
            self.race.tell(values)
        elif self.stage == "lattice":
            self.lattice.tell(values)
        else:
            return self._moving().tell(batch, values)
        return None

    def answer(self) -> Array:
        if self.stage == "lattice":
            return self.lattice.x
        if self.stage == "race" and self.race.winner is not None:
            return self.race.winner
        moving = self._moving()
        return moving.point(optimum.estimate(moving)) if moving.lines else moving.base

    def value(self) -> float:
        moving, race = (
            self._moving(),
            {"race": self.race, "lattice": self.lattice.race}.get(self.stage),
        )
        # The first few calls of a stage say less than what was known before it.
        estimates = [
            race.value(self.answer()) if race and len(race.values) > 5 else math.nan,
            self.first_value if moving.lines < 12 else math.nan,
            moving.averages.value,
        ]
        return next((value for value in estimates if not math.isnan(value)), math.nan)

    def region(self) -> Region:
        found = optimum.region(self.main, self.answer())
        if found.low is None or found.high is None:
            return found
        winner = self.race.winner if self.stage == "race" else None
        if winner is not None and ((winner < found.low[-1]) | (winner > found.high[-1])).any():
            return Region(reason="The objective is rough: one point beat the smoothed optimum.")
        if self.stage not in ("lattice", "refinement"):
            return found
        # Given the integers, the others are known from the refinement.
        low, high = (np.tile(self.lattice.x, (len(found.low), 1)) for _ in range(2))
        if self.refinement:
            refined, loose = optimum.region(self.refinement, self.answer()), self.refinement.active
            low[:, loose] = -np.inf if refined.low is None else refined.low
            high[:, loose] = np.inf if refined.high is None else refined.high
        is_known = np.isfinite(low).all(axis=0)
        # Rounding blurs the relaxed problem. Where it gives no interval, the neighbours' loss does.
        instead = ~np.isfinite(found.low).all(axis=0) & is_known & self.lattice.is_proven
        widest_low = np.minimum(found.low, np.where(is_known, low, np.inf))
        widest_high = np.maximum(found.high, np.where(is_known, high, -np.inf))
        low = np.where(instead, low - self.lattice.coupling, widest_low)
        high = np.where(instead, high + self.lattice.coupling, widest_high)
        if np.isfinite(low).all():
            return Region(low, high, gain=found.gain)
        return dataclasses.replace(found, low=low, high=high)

    def _moving(self) -> AutoRecursion:
        return self.refinement if self.refinement and self.stage == "refinement" else self.main

    def _calls_kept(self) -> int:
        """For the stages after the main recursion."""
        if self.space.has_integers:
            kept = int(self._shares_left[0] * self.planned)
            return kept if self.refinement or self._shows_whole_steps(kept) else 0
        is_in_doubt = self.main.span.is_rough or self.main.has_gone_uphill or self.main.is_at_wall
        calls = int(max(RACE_SHARE * self.planned, LEAST_RACE))
        return calls if is_in_doubt and calls <= 0.1 * self.planned else 0

    def _shows_whole_steps(self, calls: int) -> bool:
        """Whether so many calls could tell the neighbours of the optimum from it."""
        means, space, x = self.main.means, self.space, self.main.base
        step = float(np.max((space.moved(x, np.ones(space.dim)) - x) / self.main.metric.reach()))
        rise = means.high_curvature * step**2 / space.dim / 2
        return rise * math.sqrt(calls / space.dim) > means.slope * math.sqrt(
            self.main.span.gap.mean
        )

    def _ask_stage(self, calls_left: int, iteration: int, may_iterate: bool) -> Batch | None:
        if self.stage == "race":
            return self.race.ask(calls_left, iteration, self._batch, is_last=True)
        if self.stage == "lattice":
            return self.lattice.ask(calls_left, iteration, self._batch)
        room = calls_left - (self._calls_kept() if self.stage == "main" else 0)
        batch = self._moving().ask(room, self.lookahead, iteration) if may_iterate else None
        if batch:
            batch.context["is_iteration"] = True
        return batch

    def _next_stage(self, calls_left: int) -> bool:
        main, start = self.main, self.space.rounded(self.main.base)
        if self.stage == "main" and self.space.has_integers:
            allowance = min(calls_left, self._calls_kept()) - self.planned * self._shares_left[1]
            self.lattice.begin(self.answer(), start, main.metric.covariance(), allowance)
            self.stage = "lattice"
        elif self.stage == "main":
            allowance = min(calls_left, 2 * self._calls_kept())
            self.race.begin(
                np.array([self.answer(), start]), allowance, main.means.slope * main.means.unit
            )
            self.stage = "race"
        elif self.stage == "lattice" and self.refinement:
            self.first_value, self.refinement = self.value(), self._new_refinement()
            self.refinement.begin(self.lattice.x, main.scale, main.noise, main.metric.reach() / 2)
            self.stage = "refinement"
        else:
            return False
        return True
