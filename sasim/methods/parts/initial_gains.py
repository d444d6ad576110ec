"""Measures slope and curvature at the start, for gains that the user left out."""

import math

import numpy as np

from sasim.methods.parts.directions import unit_vectors
from sasim.methods.parts.gains import Gains
from sasim.methods.parts.moments import spread
from sasim.methods.parts.scaling import ScaleSearch
from sasim.methods.state import Stateful
from sasim.methods.strategy import Batch
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

TRIPLES = 6
# Spans are in sizes of each parameter. In noise, one grows by this factor until curvature shows.
FIRST_SPAN, WIDEST_SPAN, SPAN_GROWTH = 0.1, 0.9, 3.0
# The second difference wanted at the first span, in standard deviations of the noise.
WANTED_RISE = 20.0
MOST_ROUNDS = 3
BUDGET_SHARE = 0.1
# Where no curvature shows, the optimum is taken to be at most this many sizes away.
FARTHEST_OPTIMUM = 30.0


def triples(space: Space, x: Array, offsets: Array) -> Array:
    """Rows (centre, plus, minus) for each offset, moved inward so that they stay symmetric."""
    offsets = np.sign(offsets) * np.minimum(np.abs(offsets), (space.upper - space.lower) / 2)
    whole = space.integer & ~space.log
    offsets = np.where(whole, np.sign(offsets) * np.maximum(np.floor(np.abs(offsets)), 1), offsets)
    lowest, highest = space.lower + np.abs(offsets), space.upper - np.abs(offsets)
    centres = space.rounded(np.minimum(np.maximum(x, lowest), highest))
    points = np.stack([centres, centres + offsets, centres - offsets], axis=1)
    return space.rounded(space.clip(points.reshape(-1, space.dim)))


class InitialGains(Stateful):
    """A search for the sizes if the span was left out, then second differences at random."""

    saved = ("scales", "is_scaling", "rounds", "done", "span", "trace", "stiffest", "curvature")

    def __init__(self, space: Space, gains: Gains, seed: int, needed: bool) -> None:
        self.space, self.gains, self.seed = space, gains, seed
        self.scales, self.is_scaling = (
            ScaleSearch(space, seed, np.ones(space.dim, bool)),
            not gains.c_is_given,
        )
        self.rounds, self.done = 0, not needed
        self.span = gains.c if gains.c_is_given else FIRST_SPAN
        # The trace of the Hessian, and a bound on its largest eigenvalue.
        self.trace = self.stiffest = 1.0
        # The mean second derivative, with its sign; 0 if it was not measured.
        self.curvature = 0.0

    def ask(self, calls_left: int) -> Batch:
        if self.is_scaling:
            if batch := self.scales.ask(calls_left // 2):
                return batch
            self.is_scaling = False
            self.gains.set_unit(self.scales.evened())
        count = int(min(TRIPLES, max(1, calls_left * BUDGET_SHARE / 3)))
        rng = stream(self.seed, Purpose.SET_UP, self.rounds + 1)
        directions = unit_vectors(rng, count, self.space.dim) * math.sqrt(self.space.dim)
        points = triples(self.space, self.space.start, directions * self.span * self.gains.unit)
        affordable = 3 * count * (self.rounds + 2) <= 2 * calls_left * BUDGET_SHARE
        seeds = [row - row % 3 for row in range(3 * count)]
        return Batch(points, ["calibration"] * len(points), seeds, plan=[affordable])

    def tell(self, batch: Batch, values: list[float]) -> None:
        if self.is_scaling:
            self.scales.tell(np.array(values))
            return
        self.rounds += 1
        centre, plus, minus = np.reshape(values, (-1, 3)).T
        whole = ~np.isnan(centre + plus + minus)
        (is_affordable,) = batch.plan
        again = is_affordable and self.rounds < MOST_ROUNDS
        if not whole.any():
            self.done = not again
            self.span /= SPAN_GROWTH
            return
        rises, halves = ((plus - centre) + (minus - centre))[whole], (plus - minus)[whole] / 2
        wanted = self._wanted_span(rises, halves) if whole.all() else self.span
        if again and wanted >= 0.99 * SPAN_GROWTH * self.span:
            self.span *= SPAN_GROWTH
            return
        offsets = (batch.points[1::3] - batch.points[2::3])[whole] / (2 * self.gains.unit)
        lengths = np.sqrt((offsets**2).mean(axis=1))
        curvatures, slope = rises / lengths**2, float(np.abs(halves / lengths).mean())
        self.curvature = float(curvatures.mean()) / self.space.dim
        size = max(math.sqrt(np.mean((self.space.size / self.gains.unit) ** 2)), 1.0)
        self.trace = max(float(np.abs(curvatures).mean()), slope / (FARTHEST_OPTIMUM * size)) or 1.0
        # Over the sphere, the spread of Δ′HΔ gives the size of H's uneven part.
        uneven = spread(curvatures) if len(curvatures) > 2 else self.trace
        from_noise = math.sqrt(6) * self.scales.noise / float(np.mean(lengths**2))
        uneven *= math.sqrt(max(1 - (from_noise / uneven) ** 2, 0.25)) if uneven else 1
        self.stiffest = min(self.trace, self.trace / self.space.dim + uneven)
        self.span, self.done = min(wanted, SPAN_GROWTH * self.span), True

    def _wanted_span(self, rises: Array, halves: Array) -> float:
        if self.gains.c_is_given:
            return self.span
        # With no search for scales, rises of both signs are the only sign of noise.
        noise = self.scales.noise if self.scales.rounds else -min(float(rises.min()), 0.0)
        rise, space = abs(float(rises.mean())), self.space
        # Models are often singular near a bound.
        room = np.minimum(space.start - space.lower, space.upper - space.start) / self.gains.unit
        widest = min(max(float(np.median(room)) / 4, FIRST_SPAN), WIDEST_SPAN)
        if not rise:
            return self.span if halves.any() else widest
        return min(self.span * math.sqrt(max(WANTED_RISE * noise / rise, 1)), widest)
