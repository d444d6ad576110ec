"""An (s, S) inventory with random demand, random lead times and backorders."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np

from sasim.schema import Count, NotNegative, Positive
from sasim.space import Array

_DEMAND, _REVIEW, _DELIVERY = range(3)


@dataclass(frozen=True)
class Inventory:
    """The mean cost of a period. A review orders a position below s up to S = s + gap."""

    periods: Count = 120
    customers_per_period: Positive = 10.0
    mean_demand: Positive = 2.5
    longest_lead_time: Positive = 1.0
    setup_cost: NotNegative = 32.0
    unit_cost: NotNegative = 3.0
    holding_cost: NotNegative = 1.0
    shortage_cost: NotNegative = 5.0

    def defaults(self) -> dict[str, Any]:
        return {
            "parameters": {
                "s": {"start": 60, "min": 0, "max": 150},
                "gap": {"start": 90, "min": 1, "max": 150},
            }
        }

    def __call__(self, x: Array, seed: int, call_id: int = 0) -> float:
        reorder_point, gap = x.tolist()
        # Every number is drawn first, so that one seed means one future under any policy.
        rng = np.random.default_rng(seed)
        count = rng.poisson(self.customers_per_period * self.periods)
        times, sizes = rng.uniform(0, self.periods, count), rng.exponential(self.mean_demand, count)
        lead_times = rng.uniform(0.5, 1, self.periods) * self.longest_lead_time
        events = [
            (t, _DEMAND, size) for t, size in zip(times.tolist(), sizes.tolist(), strict=True)
        ]
        events += [(float(t), _REVIEW, lead) for t, lead in enumerate(lead_times.tolist())]
        heapq.heapify(events)

        level = position = reorder_point + gap / 2
        now = 0.0
        cost: float = self.unit_cost * float(sizes.sum())
        while now < self.periods:
            time, kind, amount = heapq.heappop(events) if events else (self.periods, _DELIVERY, 0.0)
            rate = self.holding_cost * level if level > 0 else -self.shortage_cost * level
            cost += rate * (min(time, self.periods) - now)
            now = time
            if kind == _DEMAND:
                level, position = level - amount, position - amount
            elif kind == _DELIVERY:
                level += amount
            elif position < reorder_point:
                heapq.heappush(events, (now + amount, _DELIVERY, reorder_point + gap - position))
                cost, position = cost + self.setup_cost, reorder_point + gap
        return cost / self.periods
