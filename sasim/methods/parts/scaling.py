"""The first calls of a run: the noise, and the scale at which each parameter matters."""

import numpy as np
from scipy.special import fdtrc

from sasim.methods.parts.directions import unit_vectors
from sasim.methods.parts.moments import spread
from sasim.methods.state import Stateful
from sasim.methods.strategy import Batch
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Mask, Space

# A parameter is probed to both sides by this share of its scale.
PROBE = 0.3
# The first probes may take this share of the calls, and later ones that share in so many rounds.
BUDGET_SHARE, LATER_SHARE, MOST_ROUNDS = 0.25, 0.1, 7
# Where single parameters would take too many calls or numbers, they are probed in a few groups.
GROUPS, MOST_SINGLES = 3, 1000
# An effect counts as seen at this many standard deviations of the noise.
VISIBLE = 4.0
# A parameter whose effect is this many times off the typical one is probed again.
MISMATCH = 30.0
# Calls a hair from the start, which measure the noise: one for each so many of the budget.
LEAST_HAIRS, MOST_HAIRS, CALLS_PER_HAIR = 2, 15, 150
# The length of a hair, in sizes: far below any real effect, and far above rounding.
HAIR = 1e-7
# The start is called on so many seeds. They matter if they scatter this much more than the hairs.
START_SEEDS, SHARED = 3, 2.5
# In one round a scale grows by these factors: if it shows nothing, and if it is a mere guess.
WIDENING, GUESS_WIDENING = 3.0, 10
# After so many failures in a row, which are no chance, a probe is drawn in to this share.
FAILURES, DRAWN_IN = 3, 0.2
# Scales are evened by at most this factor, and only if this share of them show a curvature.
MOST_EVENING, CURVED_SHARE = 4, 0.3


class ScaleSearch(Stateful):
    saved = (
        *("scale", "start_value", "seed_may_matter", "noise", "seed_noise"),
        *("rounds", "allowance", "groups", "due", "differences", "failures"),
    )

    def __init__(self, space: Space, seed: int, probed: Mask, is_final: bool = True) -> None:
        """Unless the scales are final, a model will widen those that are too narrow."""
        self._is_final = is_final
        self.space, self.seed, self.scale = space, seed, space.size
        self.noise = self.seed_noise = self.allowance = 0.0
        self.start_value, self.seed_may_matter = np.nan, True
        self.rounds, self.groups, self.due = 0, np.arange(space.dim), probed
        # The first and the second difference over each parameter's latest probe.
        self.differences, self.failures = np.full((2, space.dim), np.nan), np.zeros(space.dim)

    def ask(self, calls_left: int) -> Batch | None:
        noise_points = np.empty((0, self.space.dim))
        if not self.rounds:
            noise_points = self._noise_points(calls_left)
            self.allowance = BUDGET_SHARE * calls_left
            if 2 * self.due.sum() + len(noise_points) > min(self.allowance, 2 * MOST_SINGLES):
                self.groups = self.groups % GROUPS
        elif not self.due.any():
            return None
        points = np.vstack(
            [noise_points if len(noise_points) else self.space.start, self._probes()]
        )
        if len(points) > self.allowance or self.rounds == MOST_ROUNDS:
            if self.rounds:
                unseen = self.due & self.space.size_is_guess & self._unseen()
                self.scale = self._within_range(
                    np.where(unseen, np.maximum(self.scale, 1), self.scale)
                )
            self.due = np.zeros_like(self.due)
            if not 0 < len(noise_points) <= self.allowance:
                return None
            points = noise_points
        self.allowance = self.allowance - len(points) if self.rounds else LATER_SHARE * calls_left
        seeds = [
            row if row < min(START_SEEDS, len(noise_points)) else 0 for row in range(len(points))
        ]
        return Batch(points, ["calibration"] * len(points), seeds)

    def tell(self, y: Array) -> None:
        probed, self.rounds = self.probed(), self.rounds + 1
        first = len(y) - 2 * len(probed)
        centres = np.delete(y[:first], [1, 2]) if self.rounds == 1 else y[:1]
        if self.rounds == 1:
            self.noise, self.seed_noise = _scatter(centres), _scatter(y[:START_SEEDS])
            # Unless calls on one seed differ about as much as calls on several.
            is_known = (
                min(np.isfinite(y[:START_SEEDS]).sum(), np.isfinite(centres).sum()) >= START_SEEDS
            )
            is_shared = self.seed_noise > SHARED * self.noise or self.space.integer.all()
            self.seed_may_matter = bool(is_shared or not is_known)
            self.start_value = float(
                np.nansum(y[:START_SEEDS] / np.isfinite(y[:START_SEEDS]).sum())
                if np.isfinite(y[:START_SEEDS]).any()
                else np.nan
            )
            if self.space.integer.all():
                # A whole step has a real effect too, so either figure may be the nearer one.
                self.noise = min(self.noise, self.seed_noise)
        if not len(probed):
            return
        centre = next(iter(centres[np.isfinite(centres)]), np.nan)
        rows = np.searchsorted(probed, self.groups[self.due])
        near, far = y[first::2][rows] - centre, y[first + 1 :: 2][rows] - centre
        one_sided = (self._sides() != 0)[self.due] & self._are_single()
        self.differences = self.differences.copy()
        self.differences[:, self.due] = np.where(
            one_sided, [(4 * near - far) / 2, far - 2 * near], [(near - far) / 2, near + far]
        )
        failed = np.zeros_like(self.due)
        failed[self.due] = np.isnan(near + far) & np.isfinite(centre)
        self.failures = np.where(failed, self.failures + 1, 0)
        self._rescale()

    def evened(self) -> Array:
        """The scales, changed so that the parameters curve about alike."""
        second = self.differences[1]
        curved = second > 2 * VISIBLE * max(self.noise, self.seed_noise)
        if not self._are_single() or curved.sum() < CURVED_SHARE * self.space.dim:
            return self.scale
        typical = float(np.median(second[curved]))
        second = np.where(curved, second, min(typical, VISIBLE * self.noise or typical))
        return self._within_range(
            self.scale * np.clip(np.sqrt(typical / second), 1 / MOST_EVENING, MOST_EVENING)
        )

    def _rescale(self) -> None:
        space, (slope, second) = self.space, np.abs(self.differences)
        effect = self._effects()
        seen, change = effect > VISIBLE * self.noise, np.ones(space.dim)
        if seen.any() and self._are_single():
            ratio = np.median(effect[seen]) / effect
            large = effect > MISMATCH * max(float(np.median(effect[seen])), self.seed_noise)
            # The power lies between the corrections for a straight and for a curved response.
            change = np.where(
                seen & (large | (ratio > MISMATCH)), np.clip(ratio**0.67, 1 / MISMATCH, MISMATCH), 1
            )
        if not self._is_final:
            # A faint effect on one seed may be a flat stretch, and a design that is far too wide
            # puts nearly all its calls on a plateau.
            change = np.minimum(change, np.maximum(1 / self.scale, 1))
        # A start near 0 says nothing of the scale. Unless the response bends, that grows to 1.
        wider = np.where(space.size_is_guess, np.clip(1 / self.scale, 1, GUESS_WIDENING), 1)
        is_downhill = (self._sides() == 0) | (self.differences[0] < 0)
        straight = seen & space.size_is_guess & is_downhill & (slope > MISMATCH * second)
        change = np.where(
            straight, np.maximum(change, np.where(space.start == 0, GUESS_WIDENING, wider)), change
        )
        unseen = self._unseen()
        if not (self._shows_together() or (wider[unseen] > 1).any()):
            wider = np.full(space.dim, WIDENING)
        change = np.where(unseen, wider, change)
        change = np.where(self.failures >= FAILURES, DRAWN_IN, change)
        scale = np.where(self.due, self._within_range(self.scale * change), self.scale)
        self.due = self.due & ((scale != self.scale) | np.isnan(effect))
        self.scale = scale

    def _effects(self) -> Array:
        return np.asarray([1, 0.5] @ np.abs(self.differences))

    def _unseen(self) -> Mask:
        """The noise is known only roughly, so a start near 0 needs plainer evidence."""
        is_small = self.space.size_is_guess & (self.scale < 1)
        return np.asarray(self._effects() <= VISIBLE * self.noise * np.where(is_small, 3, 1))

    def _shows_together(self) -> bool:
        """An F test of all the slopes, which may each be too faint to see."""
        slope = self.differences[0, np.unique(self.groups, return_index=True)[1]]
        known = np.isfinite(slope)
        if not known.any() or (self._effects() > VISIBLE * self.noise).any():
            return True
        return bool(fdtrc(known.sum(), 10, 2 * np.mean((slope[known] / self.noise) ** 2)) < 0.05)

    def _are_single(self) -> bool:
        return bool(self.groups[-1] == self.space.dim - 1)

    def _within_range(self, scale: Array) -> Array:
        widest = np.maximum((self.space.upper - self.space.lower) / 2, self.space.size)
        return np.asarray(np.minimum(scale, widest))

    def _noise_points(self, calls_left: int) -> Array:
        """The start on three seeds, and points a hair away: what a shared seed leaves of noise."""
        count = min(
            max(calls_left // CALLS_PER_HAIR, LEAST_HAIRS + 2 * bool(self.due.any())), MOST_HAIRS
        )
        space, start = self.space, self.space.start
        hairs = unit_vectors(stream(self.seed, Purpose.SET_UP), count, space.dim)
        if space.integer.all():
            # The nearest neighbours: one parameter moves by one.
            steps = np.sign(hairs) * (np.abs(hairs) == np.abs(hairs).max(axis=1, keepdims=True))
            near, opposite = space.moved(start, steps), space.moved(start, -steps)
        else:
            hairs = HAIR * hairs * space.size * ~space.integer
            near, opposite = space.clip(start + hairs), space.clip(start - hairs)
        return np.vstack(
            [np.tile(start, (START_SEEDS, 1)), np.where(near == start, opposite, near)]
        )

    def _lengths(self) -> Array:
        probe = np.minimum(PROBE * self.scale, (self.space.upper - self.space.lower) / 4)
        return np.where(self.space.integer & ~self.space.log, np.maximum(np.floor(probe), 1), probe)

    def _sides(self) -> Array:
        """0 where both sides have room, else the direction away from the bound."""
        start, space, probe = self.space.start, self.space, self._lengths()
        return (start - probe < space.lower) * 1.0 - (start + probe > space.upper)

    def probed(self) -> np.ndarray:
        return np.unique(self.groups[self.due])

    def _probes(self) -> Array:
        side, members = self._sides(), (self.groups == self.probed()[:, None]) & self.due
        steps = np.array([np.where(side == 0, 1, side), np.where(side == 0, -1, 2 * side)])
        offsets = (members[:, None] * steps * self._lengths()).reshape(-1, self.space.dim)
        return self.space.rounded(self.space.clip(self.space.start + offsets))


def _scatter(values: Array) -> float:
    values = values[np.isfinite(values)]
    return spread(values) if len(values) > 1 else 0.0
