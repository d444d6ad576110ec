"""The stages of `auto`: scales, the model's search, the recursion, and a search of the integers."""

import math

import numpy as np

from sasim.constraints.problem import Problem
from sasim.errors import ExperimentError
from sasim.methods.auto.local_models import CAPACITY
from sasim.methods.auto.metric import MAX_DENSE_DIM
from sasim.methods.auto.model_search import ModelSearch
from sasim.methods.auto.optimum import TOO_MANY
from sasim.methods.auto.recursion_stages import RecursionStages
from sasim.methods.parts.scaling import ScaleSearch
from sasim.methods.protocol import Batch, Calls, Method, Region, Update
from sasim.methods.settings import Auto
from sasim.space import Array, Space

# The model makes all calls of a run this short, or of one with so few rounds and calls.
SHORT_RUN, FEW_ROUNDS, FEW_ROUNDS_CALLS = 500, 12, 800
# In a longer run it makes this many for each parameter and one more, and at most this share.
CALLS_PER_PARAMETER, MODEL_SHARE = 40, 0.25
# Under constraints the model may make all calls, for up to so many parameters. It then takes this
# many points for each, within limits, and spends a larger budget on repeating them.
MAX_CONSTRAINED_DIM, POINTS_PER_PARAMETER, FEWEST_POINTS, MOST_POINTS, MOST_REPEATS = (
    64,
    25,
    250,
    1000,
    10_000,
)
MAX_FEATURES = 128
# A round of the model has one call more than there are parameters, within these limits.
NARROWEST_ROUND, WIDEST_ROUND = 3, 7
# The recursion starts at this share of the spread of the model's better calls, with this gain.
HANDOVER_SPAN, HANDOVER_GAIN = 0.6, 0.5


class AutoMethod(Method):
    saved = ("stage", "spent", "iteration", "scales", "model", "recursion", "prices")
    uses_blas = True
    least_calls = 3

    def __init__(
        self,
        settings: Auto,
        space: Space,
        problem: Problem,
        seed: int,
        iterations: int | None,
        wants_interval: bool,
    ) -> None:
        self.space, self.seed, self.batch = space, seed, settings.batch
        self.iteration_limit, self._wants_interval = iterations or math.inf, wants_interval
        self.recursion = RecursionStages(settings, space, seed)
        self.width = settings.batch or self.recursion.main.width
        self.model: ModelSearch | None = None
        # The recursion knows no choices or constraints on outputs, nor how integers trade off along
        # a limit.
        self._problem, self._is_model_only = (
            problem,
            bool(problem.noisy or space.levels.any() or (problem.feasible and space.has_integers)),
        )
        if problem.noisy and space.dim > MAX_CONSTRAINED_DIM:
            raise ExperimentError(
                f"Constraints on outputs are for up to {MAX_CONSTRAINED_DIM} free parameters, "
                "and there are "
                f"{space.dim:,}. Fix some, or add the violation to the objective with a weight.",
                "constraints",
            )
        if space.levels.any() and (count := np.maximum(space.levels, 1).sum()) > MAX_FEATURES:
            raise ExperimentError(
                f"With choices, a run can have {MAX_FEATURES} free parameters, where each value of "
                f"a choice counts as one. This has {count:,}. Fix some.",
                "parameters",
            )
        self._is_model_only &= bool(space.levels.any()) or space.dim <= MAX_CONSTRAINED_DIM
        if self._is_model_only or (space.dim <= MAX_DENSE_DIM and self.width <= CAPACITY):
            self.model = ModelSearch(space, problem, seed)
            if not (settings.batch or settings.directions):
                self.width = min(max(space.dim + 1, NARROWEST_ROUND), WIDEST_ROUND)
        # The model finds by itself how much a parameter matters within its range.
        is_final = self.model is None
        self.scales = ScaleSearch(space, seed, space.size_is_guess | is_final, is_final)
        # The shadow prices as the model last saw them.
        self.prices: Array | None = None
        self.stage, self.spent, self.iteration = "scales", 0, 0

    @property
    def widest(self) -> int:
        return self.batch or max(self.width, self.recursion.main.width)

    def ask(self, calls_left: int, in_flight: int) -> Batch | None:
        batch = self._ask_stage(calls_left, in_flight)
        if batch is None:
            return None
        batch.context |= {"own": len(batch.points), "total": self.spent + calls_left}
        self.iteration += bool(batch.context.get("is_iteration"))
        if self.batch:
            self._fill(batch, min(-len(batch.points) % self.batch, calls_left - len(batch.points)))
        self.spent += len(batch.points)
        return batch

    def tell(self, batch: Batch, values: list[float]) -> Update | None:
        own, called = batch.context["own"], batch.points if batch.called is None else batch.called
        if self.stage == "recursion":
            return self.recursion.tell(batch, values[:own])
        quantities = np.empty((len(values), 0)) if batch.quantities is None else batch.quantities
        calls = Calls(called, np.array(batch.seeds), np.array(values), quantities)
        if self.stage == "model" and self.model:
            calls = Calls(*(part[:own] for part in calls))
            return self.model.tell(calls, batch.context["repeats"], batch.context["left"])
        self.scales.tell(batch, values)
        if self.model:
            # Beside means of many calls, single ones would pass for as precise.
            if self._repeats(batch.context["total"]) < 3:
                self.model.learn(calls)
            scale = self.scales.scale / self.space.size
            self.model.designed *= np.array_equal(scale, self.model.scale)
            self.model.scale = scale
            self.model.models.objective.is_seeded = self.scales.seed_may_matter
        return None

    def learn(self, calls: Calls) -> bool:
        if self.model:
            self.model.learn(calls)
            # So many calls show the scales and the noise by themselves.
            self.stage = (
                "model" if np.isfinite(calls.values).sum() > 4 * self.space.dim else self.stage
            )
        return self.model is not None

    def answer(self) -> Array:
        if self.stage == "recursion":
            return self.recursion.answer()
        return self.model.answer() if self.model else self.space.start

    def value(self) -> float:
        if self.stage == "recursion":
            return self.recursion.value()
        return (
            self.model.value() if self.model and self.model.is_fitted else self.scales.start_value
        )

    def why_never_an_interval(self) -> str:
        if self.space.levels.any():
            return "sasim can search among choices, but cannot work out intervals in such a run."
        if self._is_model_only:
            kind = "on outputs" if self._problem.noisy else "together with integers or steps"
            return f"sasim cannot work out intervals in a run with constraints {kind}."
        return TOO_MANY if self.space.dim > MAX_DENSE_DIM else ""

    def region(self) -> Region:
        if self.stage == "recursion":
            return self.recursion.region()
        reason = f"There were too few calls for an interval, which needs more than {SHORT_RUN}."
        never = self.why_never_an_interval()
        gain = self.model.further_gain() if self.model and self.model.is_fitted else None
        return Region(reason=never or reason, needs_more_calls=not never, gain=gain)

    @property
    def answer_has_worked(self) -> bool:
        return self.stage == "model" and self.model is not None and self.model.has_failures

    def expects_feasible(self) -> bool:
        return self.model.expects_feasible() if self.model else True

    def shadow_prices(self) -> Array | None:
        return (
            self.model.shadow_prices()
            if self.model and self.model.is_fitted and self._problem.constraints
            else self.prices
        )

    def continue_after(self, iterations: int) -> None:
        self.iteration = iterations

    def reopen(self) -> None:
        self.recursion.replan()

    def _repeats(self, total: int) -> int:
        """Where the model makes more calls than it can hold, it takes means over so many seeds."""
        points = min(max(POINTS_PER_PARAMETER * self.space.dim, FEWEST_POINTS), MOST_POINTS)
        repeats = max(round(total / points), math.ceil(self.width / CAPACITY * 4))
        return min(repeats, MOST_REPEATS) if self._is_model_only else 1

    def _model_calls(self, total: int) -> int:
        if self._is_model_only:
            return total
        if (
            total <= max(SHORT_RUN, min(FEW_ROUNDS * self.width, FEW_ROUNDS_CALLS))
            and not self._wants_interval
        ):
            return total
        wanted = min(CALLS_PER_PARAMETER * (self.space.dim + 1), CAPACITY)
        return int(min(max(wanted, 4 * self.width), MODEL_SHARE * total))

    def _ask_stage(self, calls_left: int, in_flight: int) -> Batch | None:
        may_iterate = self.iteration < self.iteration_limit
        if self.stage == "scales":
            if in_flight or not may_iterate:
                return None
            if batch := self.scales.ask(calls_left):
                return batch
            self.stage = "model"
        if self.stage == "model":
            planned = self._model_calls(self.spent + calls_left)
            if self.model and self.spent < planned:
                return (
                    self._ask_model(self.model, planned, calls_left, in_flight)
                    if may_iterate
                    else None
                )
            if in_flight or not may_iterate or calls_left < self.least_calls:
                return None
            self._hand_over()
        return self.recursion.ask(calls_left, in_flight, self.iteration + 1, may_iterate)

    def _ask_model(
        self, model: ModelSearch, planned: int, calls_left: int, in_flight: int
    ) -> Batch | None:
        repeats = min(self._repeats(self.spent + calls_left), calls_left)
        count = self.width
        if self.batch and repeats > 1:
            # A round is filled by a few points on many seeds, or takes several batches.
            count = max(self.batch // repeats, WIDEST_ROUND)
            repeats = max(round(count * repeats / self.batch), 1) * self.batch // count
        if not model.is_fitted:
            if in_flight:
                return None
            if due := model.design_calls_due(planned // repeats):
                count = -(-due // count) * count if self.batch else due
            else:
                model.warm_up()
        repeats = min(repeats, max(calls_left // count, 1))
        batch = model.ask(min(count, calls_left), self.iteration + 1)
        count, shared = len(batch.points), batch.shares_seed_with
        batch.points, batch.roles = np.tile(batch.points, (repeats, 1)), [*batch.roles] * repeats
        batch.shares_seed_with = [count * turn + row for turn in range(repeats) for row in shared]
        left = max(1 - (self.spent + len(batch.points)) / planned, 0) * (
            self.iteration + 1 < self.iteration_limit
        )
        batch.context |= {"is_iteration": True, "left": left, "repeats": repeats}
        return batch

    def _hand_over(self) -> None:
        model, self.recursion.first_value = self.model, self.value()
        if model and model.is_fitted:
            scale = np.maximum(self.scales.scale, model.spread())
            axes = HANDOVER_SPAN * model.ellipsoid()
            self.recursion.main.begin(
                model.answer(), scale, model.models.objective.noise, axes, HANDOVER_GAIN
            )
        else:
            self.recursion.main.begin(self.answer(), self.scales.evened(), self.scales.noise)
        self.stage, self.prices = "recursion", self.shadow_prices()
        # The calls are in the log, and would only weigh down every checkpoint.
        self.model = model and ModelSearch(self.space, self._problem, self.seed)

    def _fill(self, batch: Batch, count: int) -> None:
        """Fills a round with calls for the design, or else with calls at the answer."""
        if self.model and self.stage == "scales":
            points, role = self.model.design(count), "design"
        else:
            points, role = np.tile(self.space.rounded(self.answer()), (count, 1)), "spare"
        first = len(batch.points)
        seeds = [0] * count if role == "design" else range(first, first + count)
        batch.points = np.vstack([batch.points, points])
        batch.roles = [*batch.roles, *[role] * count]
        batch.shares_seed_with = [*batch.shares_seed_with, *seeds]
