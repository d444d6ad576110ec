"""Uses the calls that were logged after the last checkpoint, as the search asks for them again."""

import math

import numpy as np

from sasim.engine.rounds import Round
from sasim.log.records import Observation
from sasim.space import Array

# A logged point still serves if it is off by this share of its round's extent, or by rounding.
OF_THE_ROUND, OF_THE_POINT = 1e-6, 1e-12


class Replay:
    def __init__(self, logged: dict[int, Observation]) -> None:
        self.logged = logged
        # Whether every point has been the logged one, and whether one was another altogether.
        self.is_exact, self.has_diverged = True, False

    def fill(self, asked: Round) -> None:
        """Puts the logged values into a round, unless they are of other calls."""
        ids = range(asked.first_id, asked.first_id + len(asked.x))
        found = {i - asked.first_id: self.logged[i] for i in ids if i in self.logged}
        if not found:
            return
        extent = np.ptp(asked.x, axis=0)
        for row, call in found.items():
            self.compare(call, asked, row, extent)
        for row, call in () if self.has_diverged else found.items():
            del self.logged[call.id]
            asked.values[row] = call.value if call.status == "ok" else math.nan
            asked.outputs[row] = call.outputs
            asked.missing -= 1

    def compare(self, call: Observation, asked: Round, row: int, extent: Array | float) -> None:
        # An inactive parameter is logged as NaN.
        x = np.where(np.isnan(call.x), asked.x[row], call.x)
        offsets = np.abs(x - asked.x[row])
        is_near = (offsets <= OF_THE_ROUND * extent + OF_THE_POINT * np.abs(x)).all()
        is_same = is_near and (call.seed, call.role) == (asked.seeds[row], asked.batch.roles[row])
        self.is_exact &= not offsets.any()
        self.has_diverged |= not is_same
