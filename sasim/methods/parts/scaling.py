"""The first calls of a run: how loud the noise is, and whether any parameter's size is far off."""

import numpy as np

from sasim.methods.parts.directions import unit_vectors
from sasim.methods.parts.moments import spread
from sasim.methods.protocol import Batch, Stateful
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

# The first probe of a parameter, in its size.
FIRST_PROBE = 0.3
# No search for scales unless a first look at every parameter fits in this share of the budget.
BUDGET_SHARE = 0.25
# Later looks at single parameters may bring the total to the first look plus this share.
REFINING_SHARE = 0.06
# An effect counts as seen at this many standard deviations of the noise.
VISIBLE = 4.0
# A parameter whose effect is this far from the typical one is probed again at another size.
MISMATCH = 30.0
# One look changes a probe at most this much, and a parameter gets at most so many looks.
LARGEST_CHANGE = 30.0
MOST_LOOKS = 6
# Parameters probed in one batch, which keeps memory linear in their number.
CHUNK = 64
# Fractions of the joint Newton step that are tried: coupled parameters make it overshoot.
TRIALS = (0.0, 1.0, 0.4, 0.1)
# Calls a hair from the start, which measure the noise: one for each so many of the budget.
LEAST_HAIRS, MOST_HAIRS, CALLS_PER_HAIR = 3, 15, 200


def _scatter(values: Array) -> float:
    values = values[np.isfinite(values)]
    return spread(values) if len(values) > 1 else 0.0


class ScaleSearch(Stateful):
    saved = (
        *("stage", "noise", "seed_noise", "last_look", "settled", "allowance", "queue", "looks"),
        *("probe", "slope", "rise", "x", "scale"),
    )

    def __init__(self, space: Space, seed: int, until_curved: bool = False) -> None:
        """`until_curved` is for a method that will not learn the curvature as it goes."""
        self._until_curved = until_curved
        self.space, self.seed = space, seed
        self.stage, self.noise, self.allowance, self.looks = "noise", 0.0, 0.0, 0
        self.seed_noise, self.settled = 0.0, np.zeros(space.dim, bool)
        self.last_look = np.empty(0)
        self._unsized = (
            space.size_is_guess | (space.start == space.lower) | (space.start == space.upper)
        )
        self.queue = np.arange(space.dim)
        self.probe = self._admissible(FIRST_PROBE * space.size)
        # The change over one probe, and the second difference. NaN until measured.
        self.slope, self.rise = np.full(space.dim, np.nan), np.full(space.dim, np.nan)
        self.x, self.scale = space.start, space.size

    def ask(self, calls_left: int) -> Batch | None:
        hairs = min(max(calls_left // CALLS_PER_HAIR, LEAST_HAIRS), MOST_HAIRS)
        first_look = 3 + hairs + 2 * self.space.dim + 1 + len(TRIALS)
        if self.stage == "noise" and first_look > BUDGET_SHARE * calls_left:
            self.stage = "done"
        if self.stage == "done":
            return None
        if self.stage == "noise":
            self.allowance = first_look + REFINING_SHARE * calls_left
            points, seeds = self._noise_points(hairs), [0, 1, 2] + [0] * hairs
        else:
            points = self._probe_points() if self.stage == "probe" else self._trial_points()
            seeds = [0] * len(points)
        if self.stage == "trial" and self.seed_noise > 3 * self.noise:
            points, seeds = np.tile(points, (2, 1)), seeds + [len(points)] * len(points)
        if len(points) > calls_left:
            self.stage = "done"
            return None
        self.allowance -= len(points)
        return Batch(points, ["calibration"] * len(points), seeds, 0)

    def tell(self, batch: Batch, values: list[float]) -> None:
        y = np.array(values)
        if self.stage == "noise":
            self.noise, self.seed_noise = _scatter(np.delete(y, [1, 2])), _scatter(y[:3])
            if self.space.integer.all():
                # A whole step has a real effect too, so either figure may be the nearer one.
                self.noise = min(self.noise, self.seed_noise)
            self.stage = "probe"
            if np.isnan(y[:3]).all():
                # The start itself fails: nothing can be compared with it, and it may be a pole.
                self.stage, self.noise = "done", 0.0
        elif self.stage == "probe":
            self._record_probes(y)
            if not len(self.queue):
                self._plan_next_look()
        else:
            y = y.reshape(-1, len(TRIALS))
            worst = np.nan_to_num((y - y[:, :1]).max(axis=0), nan=np.inf)
            best = int(np.argmin(worst))
            if worst[best] < -3 * self.noise:
                self.x = batch.points[best]
            self.stage = "done"

    def _noise_points(self, count: int) -> Array:
        """The start on three seeds, and points a hair away: what a shared seed leaves of noise."""
        rng = stream(self.seed, Purpose.SET_UP)
        space, start = self.space, self.space.start
        hairs = unit_vectors(rng, count, space.dim)
        if space.integer.all():
            # The nearest neighbours: one parameter moves by one.
            steps = np.sign(hairs) * (np.abs(hairs) == np.abs(hairs).max(axis=1, keepdims=True))
            near, opposite = space.moved(start, steps), space.moved(start, -steps)
        else:
            hairs = 1e-7 * hairs * self.probe * ~space.integer
            near, opposite = space.clip(start + hairs), space.clip(start - hairs)
        return np.vstack([np.tile(start, (3, 1)), np.where(near == start, opposite, near)])

    def _admissible(self, probe: Array) -> Array:
        probe = np.minimum(probe, (self.space.upper - self.space.lower) / 4)
        whole = self.space.integer & ~self.space.log
        return np.where(whole, np.maximum(np.floor(probe), 1), probe)

    def _sides(self) -> Array:
        """0 where both sides have room, else the direction away from the bound."""
        start, space = self.space.start, self.space
        return (start - self.probe < space.lower) * 1.0 - (start + self.probe > space.upper)

    def _probe_points(self) -> Array:
        chosen = self.queue[:CHUNK]
        side, probe = self._sides()[chosen], self.probe[chosen]
        points = np.tile(self.space.start, (2 * len(chosen) + 1, 1))
        rows = 1 + 2 * np.arange(len(chosen))
        points[rows, chosen] += np.where(side == 0, 1, side) * probe
        points[rows + 1, chosen] += np.where(side == 0, -1, 2 * side) * probe
        return self.space.rounded(self.space.clip(points))

    def _record_probes(self, y: Array) -> None:
        chosen, self.queue = self.queue[:CHUNK], self.queue[CHUNK:]
        side, near, far = self._sides()[chosen], y[1::2] - y[0], y[2::2] - y[0]
        self.rise[chosen] = np.where(side == 0, near + far, far - 2 * near)
        self.slope[chosen] = np.where(side == 0, (near - far) / 2, side * (4 * near - far) / 2)

    def _plan_next_look(self) -> None:
        self.looks += 1
        effect = np.abs(self.slope) + np.abs(self.rise) / 2
        seen = effect > VISIBLE * self.noise
        self._take_back_erratic(effect, seen)
        effect = np.abs(self.slope) + np.abs(self.rise) / 2
        self.last_look = np.array([self.probe, self.slope, self.rise])
        change = np.ones(self.space.dim)
        if seen.any():
            typical = float(np.median(effect[seen]))
            ratio = typical / np.maximum(effect, typical * 1e-12)
            # Between the corrections for a straight and for a curved response.
            # Effects that depend on the seed must be farther off to mean anything.
            chance = self.seed_noise > 3 * self.noise
            large = effect > MISMATCH * max(typical, self.seed_noise)
            off = seen & (large | (ratio > MISMATCH ** (1 + chance)))
            change = np.where(off, ratio**0.67, 1.0)
        # A start says something about a size; zero or a bound says nothing, so search farther.
        unsized = self._unsized
        straight = seen & (np.abs(self.rise) < np.abs(self.slope) / MISMATCH)
        change = np.where(unsized & straight, np.maximum(change, 10.0), change)
        change = np.where(~seen & (unsized | (self.looks <= 2)), 3.0 + 7 * unsized, change)
        # Far more curvature than slope: the probe is far wider than the way to the optimum.
        too_wide = self.space.size_is_guess & seen & (self.rise > MISMATCH * np.abs(self.slope))
        if (others := seen & ~too_wide).any():
            # A parameter may merely start at its best value, given the others.
            too_wide &= effect > MISMATCH * np.median(effect[others])
        change = np.where(too_wide & (self.rise > 1e3 * self.noise), 0.1, change)
        if self._until_curved and self.looks <= 2:
            faint = (change == 1) & (np.abs(self.rise) < 2 * VISIBLE * self.noise)
            change = np.where(faint, 3.0, change)
        change = np.where(np.isnan(effect), 0.2, change)
        change[self.settled] = 1.0
        probe = self._admissible(self.probe * np.clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE))
        again = np.flatnonzero(probe != self.probe)
        if len(again) and self.looks < MOST_LOOKS and 2 * len(again) + 1 <= self.allowance:
            self.probe, self.queue = probe, again
        else:
            self._settle_scales(seen)

    def _take_back_erratic(self, effect: Array, seen: np.ndarray) -> None:
        """A smooth response scales with the probe or its square. Others teach nothing of size."""
        if not len(self.last_look):
            return
        probe, slope, rise = self.last_look
        before = np.abs(slope) + np.abs(rise) / 2
        power = np.log(effect / before) / np.log(self.probe / probe)
        compared = (self.probe != probe) & seen & (before > VISIBLE * self.noise)
        erratic = compared & (
            (power < 0.7)
            | ((np.abs(rise) < np.abs(slope)) & (slope * self.slope < 0))
            | ((power > 2.5) & (self.probe > probe))
        )
        self.settled = self.settled | erratic
        now = np.array([self.probe, self.slope, self.rise])
        self.probe, self.slope, self.rise = np.where(erratic, self.last_look, now)

    def _settle_scales(self, seen: np.ndarray) -> None:
        size, found = self.space.size, self.probe / FIRST_PROBE
        # A parameter that never showed an effect gives no reason to go far from its start.
        unsized = self._unsized
        reliable = np.abs(self.slope) + np.abs(self.rise) / 2 > VISIBLE * self.seed_noise
        gentle = np.abs(self.rise) < np.abs(self.slope) / 3
        self.scale = np.where(
            seen & (unsized | reliable | gentle & (found > 10 * size)),
            found,
            np.minimum(found, size * (3 if self.seed_noise < 3 * self.noise else 1)),
        )
        # One look on one seed can be trusted only as far as the seed does not matter.
        if self.seed_noise < 3 * self.noise:
            # In noise, it is partly chance at which look an effect first shows.
            factors = np.log(self.scale / size)
            gaps = factors - np.median(factors)
            factors = (
                min(float(np.median(factors)), np.log(3))
                + gaps
                - np.clip(gaps, -np.log(3), np.log(3))
            )
            plain = seen & (self.rise > 2 * VISIBLE * self.noise)
            if plain.mean() < 0.7:
                self.scale = np.where(unsized, self.scale, size * np.exp(factors))
        curved = self.rise > 2 * VISIBLE * max(self.noise, self.seed_noise)
        if curved.sum() >= max(2, (0.3 if self._until_curved else 0.7) * self.space.dim):
            typical = float(np.median(self.rise[curved]))
            faintest = (
                min(typical, VISIBLE * self.noise or typical) if self._until_curved else typical
            )
            evened = np.sqrt(typical / np.where(curved, self.rise, faintest))
            self.scale = (found if self._until_curved else self.scale) * np.clip(evened, 1 / 4, 4)
            if self._until_curved:
                self.scale = self.scale / max(1.0, float(np.median(self.scale / size)) / 3)
        self.scale = np.minimum(self.scale, (self.space.upper - self.space.lower) / 2)
        self.stage = "trial" if seen.any() else "done"

    def _trial_points(self) -> Array:
        """Along the Newton step of each parameter alone, no farther than a few probes."""
        curvature = np.maximum(self.rise + 2 * self.noise, np.abs(self.slope) / 4)
        move = np.nan_to_num(-self.slope / curvature, nan=0.0, posinf=0.0, neginf=0.0) * self.probe
        # Stop short of the bounds, where models are often singular.
        start = self.space.start
        move = np.clip(move, 0.8 * (self.space.lower - start), 0.8 * (self.space.upper - start))
        return self.space.rounded(start + np.array(TRIALS)[:, None] * move)
