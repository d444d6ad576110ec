"""The recursion of `auto`: x ← x − gain·slope/curvature along random orthogonal lines."""

import math
from typing import Any

import numpy as np

from sasim.methods.auto.fold import Fold
from sasim.methods.auto.gauges import Gauges
from sasim.methods.auto.guard import Guard
from sasim.methods.auto.lines import CHECK_EVERY, LINES_PER_SEED, Layout, Readings, layout_for
from sasim.methods.auto.metric import MAX_DENSE_DIM, make_metric
from sasim.methods.auto.pace import Pace
from sasim.methods.auto.span import FASTEST, MOST_MISFIT, SpanControl
from sasim.methods.auto.tally import Tally
from sasim.methods.auto.wall import Wall
from sasim.methods.protocol import Batch, Stateful, Update
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Mask, Space

# The first probes move each parameter by this share of its scale.
FIRST_REACH = 0.2
# Probes stay within 1/BOUND_ROOM of the way to a bound, so that most checks stay inside too.
BOUND_ROOM = 2.5
# While noise hides everything, the caps on the probes may be lifted up to this factor.
MOST_LIFT = 1e3
# Probes mirrored at a bound hide an optimum just inside it. On signs of one, the lift is cut so.
LIFT_CUT = 3.0
# A step may be this many spans long where the span is far below its cap.
MOST_HEADROOM = 30.0
# The exponent δ of the weighted mean.
DELTA = 1.5
# The metric is reviewed after this share of the lines so far, once the iterate has settled.
REVIEW_SHARE = 0.06
# While the mean rise is faint, it is measured over this share of the lines so far.
FAINT_MEMORY = 0.2
# Below this gain the iterate has settled, and the span must also serve the interval.
SETTLED_GAIN = 0.15
# With this much of the curvature unexplained, the fitted Hessian is not enough to shape the probes.
POOR_FIT = 0.7
# A rise below this share of the values has too few digits left to narrow the span any further.
FAINTEST_RISE = 1e-11
# One review may stand for this many.
MOST_AT_ONCE = 3.0
# While the path marches, each window keeps this share of the mean's weight.
MARCHING_MEMORY = 0.3


class Descent(Stateful):
    """Moves the `active` coordinates. It works in z, which `fold` maps onto the box."""

    saved = (
        *("base", "scale", "noise", "is_exact", "origin", "z", "last_working"),
        *("lift", "most_lift", "headroom", "log_size"),
        *("lines_asked", "lines", "next_review", "failures", "resets"),
        *("gauges", "pace", "metric", "span", "guard", "wall", "tally"),
    )

    def __init__(self, space: Space, active: Mask, seed: int, directions: int | None) -> None:
        self.space, self.active, self.seed = space, active, seed
        self.dim = dim = int(active.sum())
        self.lines_per_batch = directions or min(dim, LINES_PER_SEED)
        self.width = layout_for(CHECK_EVERY - 1, self.lines_per_batch, dim, True).width
        self.gauges, self.pace, self.span = Gauges(), Pace(dim), SpanControl(dim)
        self.metric, self.guard, self.wall = make_metric(dim, seed), Guard(dim), Wall(dim)
        self.tally = Tally(dim, with_noise=dim <= MAX_DENSE_DIM)
        self.lines_asked = self.lines = self.failures = self.resets = 0
        self.is_exact, self.most_lift = False, MOST_LIFT
        self.next_review, self.lift = self._review_length(), 1.0
        # An integer is seen to matter only when probes reach its neighbours.
        self._least_reach = np.where((space.integer & ~space.log)[active], 0.5, 0.0)
        self.begin(space.start, space.size, 0.0)

    def begin(self, x: Array, scale: Array, noise: float, reach: Array | None = None) -> None:
        """`noise` is what a shared seed leaves of the noise between two close points."""
        self.base, self.scale, self.noise = x, scale[self.active], noise
        self._make_fold()
        reach = FIRST_REACH * self.scale if reach is None else reach[self.active]
        # On a bound the two sides of every pair would be equal.
        fold = self.fold
        inward = np.minimum(fold.margin, reach)
        z = np.clip(fold.inverse(x[self.active]), fold.low + inward, fold.high - inward)
        self.z = self.origin = self.last_working = self.pace.window_start = self.tally.z = z
        self.metric.begin(np.minimum(np.maximum(reach, self._least_reach), self._cap()))
        self._measure_metric()

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._make_fold()

    @property
    def is_at_wall(self) -> bool:
        """Whether failing calls have pushed the iterate in the later half of its lines."""
        return self.wall.last_push > self.lines / 2

    def point(self, z: Array) -> Array:
        """In the working coordinates of the whole space."""
        if self.dim == self.space.dim:
            return self.fold(z)
        full = np.tile(self.base, (*z.shape[:-1], 1))
        full[..., self.active] = self.fold(z)
        return full

    def ask(self, calls_left: int, lookahead: int, iteration: int) -> Batch | None:
        # With a line or two for each centre, centres are dear and are taken only with checks.
        all_centres = self.dim > 2 or self.pace.gain > 0.3
        first, count = self.lines_asked, min(self.lines_per_batch, calls_left // 2)
        while count > 0 and layout_for(first, count, self.dim, all_centres).width > calls_left:
            count -= 1
        if count <= 0:
            return None
        layout = layout_for(first, count, self.dim, all_centres)
        self.lines_asked += count
        u = self.metric.directions(first, count)
        lines = self.metric.offsets(u)
        points = self.point(self.z + layout.offsets(lines))
        if self.space.integer[self.active].any():
            rng = stream(self.seed, Purpose.ROUNDING, first)
            dither = rng.random((layout.groups, self.space.dim))
            points = self.space.rounded(points, dither[layout.row_groups])
        # A delayed correction overshoots sooner than a simultaneous one.
        together = int(self.lines_per_batch * (1 + 1.5 * lookahead))
        context = {"first": first, "all_centres": all_centres, "z": self.z, "lines": lines}
        context |= {"duals": self.metric.duals(u), "together": together, "resets": self.resets}
        return Batch(points, layout.roles, layout.shares_seed_with, iteration, context)

    def tell(self, batch: Batch, values: list[float]) -> Update:
        context, y = batch.context, np.array(values)
        count = len(context["lines"])
        layout = layout_for(context["first"], count, self.dim, context["all_centres"])
        read, u = layout.read(y), self.metric.whitened(context["lines"])
        self.gauges.normalize(read)
        whole = np.isfinite(read.slopes[:count])
        self._meet_failures(read, whole, np.vstack([u, u[layout.checked]]))
        usable = np.isfinite(read.slopes[:count])
        gradient, gain = np.zeros(self.space.dim), 0.0
        # Lines asked before a reset describe the place that was left.
        if usable.any() and context["resets"] == self.resets:
            self.lines += count
            self.guard.observe(batch.points, y, read.centres, layout.row_groups)
            log_weight = self._log_weight(count)
            self._measure(read, whole, layout, u, context)
            terms = layout.gradient_terms(read, context["duals"])
            self.tally.add(context["z"], terms, log_weight)
            gradient[self.active] = terms.sum(axis=0)[: self.dim] * self.gauges.unit
            slopes = read.slopes[:count] / np.maximum((u * u).sum(axis=1), 1.0)
            gain = self._step(slopes[usable] @ u[usable], context["together"])
            if self.lines >= self.next_review:
                self._review(context["z"])
        span = float(np.mean(self.metric.reach() / self.space.size[self.active]))
        x, average = self.point(np.array([self.z, self.tally.z]))
        return Update(x, average, gradient, gain, span, self.resets)

    def go_back_to(self, z: Array) -> None:
        """The truncation: start again, more carefully, from a point known to be better."""
        self.resets += 1
        if np.linalg.norm(self.metric.whitened(self.tally.z - z)) > 0.5:
            self.tally.discount(1e-9)
        self.z = z
        self.pace.restart(z)
        self._resize(0.5)

    def _make_fold(self) -> None:
        self.fold = Fold(self.space.lower[self.active], self.space.upper[self.active], self.scale)

    def _meet_failures(self, read: Readings, whole: Mask, u: Array) -> None:
        self.wall.observe(read, u, len(whole), self.gauges.slope, self.lines)
        if whole.any():
            self.failures, self.last_working = 0, self.z
            return
        self.failures += 1
        if self.failures >= 2 and not np.isfinite(read.slopes).any():
            self.z = self.last_working
        if self.failures % 4 == 0:
            self._resize(0.5)

    def _review_length(self) -> int:
        settled = min(REVIEW_SHARE * self.lines, 2 * self.dim / self.pace.gain)
        return int(max(3, min(self.dim, 12), settled))

    def _log_weight(self, count: int) -> float:
        """Later iterates count more, and so do those whose gradients are more precise."""
        variance = self.gauges.slope_squares.mean + 1e-6 * self.gauges.rise.mean**2
        if not variance:
            return -1e300
        return math.log(count * self.lines**DELTA) + 2 * self.log_size - math.log(variance)

    def _measure(
        self, read: Readings, whole: Mask, layout: Layout, u: Array, context: dict[str, Any]
    ) -> None:
        gauges, metric, count = self.gauges, self.metric, layout.count
        memory = max(8.0, 1.5 * self._review_length())
        if gauges.rise.error > 0.3 * abs(gauges.rise.mean):
            memory = max(memory, FAINT_MEMORY * self.lines)
        gauges.cut_outliers(read, count, self.lines)
        gauges.slope_squares.add(read.slopes[:count][whole] ** 2, memory)
        rises = read.rises[:count]
        known = np.isfinite(rises)
        if known.any():
            # Under lookahead the metric may have changed since these lines were drawn.
            gauges.rise.add((rises / (u * u).sum(axis=1))[known], memory)
            metric.observe(context["z"], context["lines"][known], rises[known], gauges.rise)
            is_poorly_fitted = self.span.is_rough or gauges.stiffest_share > POOR_FIT
            if known.all() and is_poorly_fitted and not self._is_drowned():
                metric.nudge(u, rises, layout.group, math.sqrt(self.pace.gain))
            expected = gauges.rise.mean * (metric.scaled_by(metric.shape, u) * u).sum(axis=1)
            gauges.observe_unevenness(rises - expected, layout.group, memory)
        for check, line in enumerate(layout.checked.tolist(), count):
            slopes = np.array([read.slopes[line], read.slopes[check] / 2])
            if gauges.slope and np.isfinite(slopes).all():
                gauges.slope_noise.add(np.diff(slopes) ** 2 / 1.25, memory / 2)
                both_rises = np.array([read.rises[line], read.rises[check] / 4])
                self.span.observe(u[line], slopes / gauges.slope, both_rises / gauges.slope)

    def _step(self, pull: Array, together: int) -> float:
        move, gain = self.pace.step(pull, together, self.headroom, self.gauges, self.metric)
        self.z = self.z - move
        # Exact values of a smooth objective give a Hessian that needs no help from the path.
        stretch = not self.is_exact or abs(self.span.misfit_share) > MOST_MISFIT
        extra = self.pace.judge(self.z, self.lines, together, self.metric, stretch)
        if extra is not None:
            self.z = self.z + extra
            self.tally.discount(MARCHING_MEMORY)
        return gain

    def _cap(self) -> Array:
        """How far probes may move each parameter."""
        fold = self.fold
        extent = np.maximum(self.scale, 0.5 * np.abs(self.z - self.origin))
        near_bound = np.maximum(fold.room(self.z) / BOUND_ROOM, fold.margin)
        cap = np.minimum(self.lift * np.minimum(extent, near_bound), (fold.high - fold.low) / 4)
        lifted: Array = np.maximum(np.minimum(cap, self.wall.cap), self._least_reach)
        return lifted

    def _is_drowned(self) -> bool:
        """Whether the slopes are no larger than the noise that a shared seed leaves."""
        # Noise may fall with the objective; it cannot exceed the change from centre to centre.
        noise = min(self.noise, self.guard.steps.mean if self.guard.steps.count else math.inf)
        return self.gauges.slope * self.gauges.unit <= 2 * noise

    def _review(self, measured_at: Array) -> None:
        gauges = self.gauges
        length = self._review_length()
        # A wide iteration holds the evidence of several reviews.
        reviews = min(max(self.lines - self.next_review + length, length) / length, MOST_AT_ONCE)
        self.next_review = self.lines + length
        self.wall.review(self.metric.duals(self.wall.direction), self.metric.reach(), self.scale)
        setback = self.guard.judge(measured_at, 2 * gauges.level * gauges.unit)
        if setback == "relapse":
            self.go_back_to(self.guard.best_z)
            return
        if setback == "slip":
            self.pace.slow_down(self.lines)
        seen = max(abs(gauges.rise.mean) - 0.5 * gauges.rise.error, 0.3 * gauges.rise.error)
        jitter = self.pace.gain * gauges.jitter(self.dim, seen)
        drowned = self._is_drowned()
        # How well a third of the run's lines would measure the curvature along one axis.
        clarity = seen * math.sqrt(
            max(self.lines, 100) / 3 / self.dim / (gauges.rise.variance or 1e-300)
        )
        wanted = self.span.growth(jitter, drowned, clarity, self.pace.gain < SETTLED_GAIN)
        wanted = min(max(wanted**reviews, 1 / FASTEST), FASTEST) if reviews >= 2 else wanted
        held_back = self._resize(wanted) < math.sqrt(wanted)
        if drowned and held_back and self.span.is_starved(jitter, clarity):
            self.lift *= max(wanted, 1)
        else:
            self.lift = max(self.lift * min(wanted, 1), 1.0)
        if self.span.steepens and (self.fold.room(self.z) < self.metric.reach()).any():
            self.most_lift = max(self.lift / LIFT_CUT, 1.0)
        self.lift = min(self.lift, self.most_lift)

    def _resize(self, growth: float) -> float:
        # Below this, rounding of the parameters or of the values would swamp the differences.
        resolution = 1e-11 * np.abs(self.z) + 1e-13 * self.scale
        reach = self.metric.reach()
        values = abs(self.guard.centre.mean) + math.sqrt(self.guard.centre.variance)
        if (
            reach < resolution
        ).any() or self.gauges.level * self.gauges.unit < FAINTEST_RISE * values:
            growth = max(growth, 1.0)
        growth = self.metric.review(self.z, growth, self._cap(), self._least_reach)
        self._measure_metric()
        self.gauges.rescale(growth, slopes_follow=not self.span.slopes_are_noise)
        self.span.rescale(growth)
        # What a wider span measured carries its bias.
        self.tally.discount(min(growth, 1.0) ** 2)
        return growth

    def _measure_metric(self) -> None:
        self.log_size = self.metric.log_size()
        self.headroom = min(
            math.exp(np.log(self._cap() / self.metric.reach()).mean()), MOST_HEADROOM
        )
