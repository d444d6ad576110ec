"""The calls near the incumbent, and the models of their values and of where they fail."""

import numpy as np

from sasim.methods.auto.box import Box
from sasim.methods.model.posterior import Posterior
from sasim.methods.model.surrogate import Surrogate
from sasim.methods.protocol import Calls, Stateful
from sasim.space import Array

# The models hold this many calls, the nearest to the incumbent.
CAPACITY = 400
# The spread is that of this share of the calls, the most promising, about the incumbent.
BETTER_SHARE = 0.5
# The spread may shrink to this share at one refit, and grow to this many scales or ways come.
FASTEST_SHRINKING, WIDEST = 0.3, 1.5
# Failure rates that differ by this much from place to place show a wall, and not chance.
WALL_CONTRAST = 0.5


class LocalModels(Stateful):
    saved = ("x", "seeds", "values", "spread", "objective", "failure")

    def __init__(self, box: Box) -> None:
        self.box, dim = box, box.space.dim
        self.x, self.seeds, self.values = np.empty((0, dim)), np.empty(0, np.int64), np.empty(0)
        self.spread, self.objective, self.failure = np.zeros(dim), Surrogate(dim), Surrogate(dim)

    @property
    def calls(self) -> Calls:
        return Calls(self.x, self.seeds, self.values)

    @property
    def posterior(self) -> Posterior:
        return self.objective.posterior(self.calls)

    @property
    def has_wall(self) -> bool:
        rates = self.failure.estimates(self._failures) if self.failure.is_fitted else [0]
        return bool(np.ptp(rates) > WALL_CONTRAST)

    def add(self, more: Calls) -> None:
        self.objective.extend(self.calls, more)
        self.failure.extend(self._failures, more)
        self.x, self.seeds, self.values = self.calls.joined(more)

    def refit(self, best: Array, scale: Array) -> None:
        levels = self.objective.estimates(self.calls)
        if self.failure.is_fitted:
            # Its new axes come from its present gradients.
            self.failure.posterior(self._failures)
        distances = np.sum(((self.x - best) / np.where(self.spread, self.spread, 1)) ** 2, axis=1)
        # Failures may not crowd out the calls that worked.
        is_old = np.cumsum(np.isnan(self.values)[::-1])[::-1] > CAPACITY // 2
        kept = np.sort(np.lexsort([distances, np.isnan(self.values) & is_old])[:CAPACITY])
        self.x, self.seeds, self.values = (part[kept] for part in self.calls)
        ranked = self._ranked(levels[kept])
        self.spread = self._new_spread(ranked, best, scale)
        self.objective.refit(self.calls, levels[kept], ranked, best, self.spread)
        if (failed := np.isnan(self.values)).any() or self.failure.is_fitted:
            # With a failure among the first, the warping leaves both 0 and 1 as they are.
            ranked = np.concatenate([np.flatnonzero(failed)[:1], ranked])
            self.failure.refit(self._failures, np.zeros(len(kept)), ranked, best, self.spread)

    def promising(self, count: int) -> Array:
        return self.box.admissible(self.x[self._ranked(self.objective.levels)[:count]])

    def chances(self, points: Array) -> Array:
        """That a call works, as far as that depends on the place."""
        if not self.has_wall:
            return np.ones(len(points))
        return np.clip(1.5 - 2 * self.failure.posterior(self._failures).mean(points), 1e-6, 1)

    @property
    def _failures(self) -> Calls:
        return Calls(self.x, self.seeds, np.isnan(self.values) * 1.0)

    def _ranked(self, levels: Array) -> np.ndarray:
        """The calls that worked: those inside the bounds first, and then by their level."""
        outside = ((self.x < self.box.lower) | (self.x > self.box.upper)).any(axis=1)
        order = np.lexsort([levels, outside])
        return np.asarray(order[np.isfinite(self.values[order])])

    def _new_spread(self, ranked: np.ndarray, best: Array, scale: Array) -> Array:
        better = self.x[ranked[: max(len(best) + 2, int(BETTER_SHARE * len(ranked)))]]
        spread = np.sqrt(((better - best) ** 2).mean(axis=0))
        spread = np.maximum(spread, FASTEST_SHRINKING * self.spread)
        spread = np.minimum(np.where(spread, spread, scale / 4), WIDEST * (scale + np.abs(best)))
        whole_step = np.abs(self.box.neighbours(best) - best).max(axis=0, initial=0)
        return np.asarray(np.max([spread, whole_step / 2, 1e-9 * (1 + np.abs(best))], axis=0))
