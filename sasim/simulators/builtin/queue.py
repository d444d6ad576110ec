"""A Jackson network: stations in a line, with rework. Its best service rates are known."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from sasim.schema import Positive, Rule
from sasim.space import Array

_ARRIVAL = -1


@dataclass(frozen=True)
class QueueNetwork:
    """The cost of capacity, plus a cost for each job in the network, per unit of time."""

    arrival_rate: Positive = 1.0
    # The chance that a job which leaves the last station goes back to the first.
    rework: Annotated[float, Rule(lambda p: 0 <= p < 1, "from 0 to below 1")] = 0.2
    capacity_costs: Annotated[tuple[Positive, ...], Rule(bool, "a list of costs")] = (1.0, 2.0, 4.0)
    waiting_cost: Positive = 4.0
    horizon: Positive = 100.0

    @property
    def load(self) -> float:
        """The rate at which jobs reach each station."""
        return self.arrival_rate / (1 - self.rework)

    def defaults(self) -> dict[str, Any]:
        rate = {"start": 4.8 * self.load, "min": 1.2 * self.load, "max": 8 * self.load}
        return {"parameters": {f"rate{i + 1}": dict(rate) for i in range(len(self.capacity_costs))}}

    def mean(self, x: Array) -> float:
        jobs = self.load / (x - self.load)
        return float(np.sum(self.capacity_costs * x + self.waiting_cost * jobs))

    def optimum(self) -> Array:
        """Kleinrock's square-root assignment."""
        rates: Array = self.load + np.sqrt(
            self.waiting_cost * self.load / np.array(self.capacity_costs)
        )
        return rates

    def __call__(self, x: Array, seed: int, call_id: int = 0) -> float:
        rates: list[float] = x.tolist()
        if min(rates) <= self.load:
            raise ValueError(f"a rate of {self.load:g} or less has no steady state; raise its min")
        rng, last = np.random.default_rng(seed), len(rates) - 1
        # Starting in the steady state (geometric queues) leaves no warm-up bias.
        waiting = [int(-rng.exponential() / math.log(self.load / rate)) for rate in rates]
        # One stream for each purpose keeps common random numbers in step.
        *work, gaps, routes = (_exponentials(child) for child in rng.spawn(len(rates) + 2))
        rework_below = -math.log1p(-self.rework)
        events = [(next(gaps) / self.arrival_rate, _ARRIVAL)]
        events += [(next(work[i]) / rates[i], i) for i, count in enumerate(waiting) if count]
        heapq.heapify(events)

        now, jobs, job_time = 0.0, sum(waiting), 0.0
        while events[0][0] < self.horizon:
            time, station = heapq.heappop(events)
            job_time, now = job_time + jobs * (time - now), time
            if station == _ARRIVAL:
                jobs += 1
                heapq.heappush(events, (now + next(gaps) / self.arrival_rate, _ARRIVAL))
            else:
                waiting[station] -= 1
                if waiting[station]:
                    heapq.heappush(events, (now + next(work[station]) / rates[station], station))
            if station == last and next(routes) >= rework_below:
                jobs -= 1
                continue
            target = 0 if station == last else station + 1
            waiting[target] += 1
            if waiting[target] == 1:
                heapq.heappush(events, (now + next(work[target]) / rates[target], target))
        job_time += jobs * (self.horizon - now)
        return float(np.sum(self.capacity_costs * x)) + self.waiting_cost * job_time / self.horizon


def _exponentials(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.exponential(size=160).tolist()
