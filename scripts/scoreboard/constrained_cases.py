"""Problems with constraints: SimOpt's ten, and others whose optimum is known. All minimize."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from cases import own_stream
from scipy.special import ndtr, ndtri

from sasim.constraints.problem import read_problem
from sasim.parameter import Parameter
from sasim.simulators.builtin.testbed import SimOptProblem
from sasim.space import Space


@dataclass
class ConstrainedCase:
    # It returns a dict, in which `cost` is the objective.
    simulate: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constraints: list[str]
    budget: int
    # The mean cost, and the excess of each noisy constraint over its limit.
    truth: Callable = None
    best: float | None = None
    integer: tuple[int, ...] = ()
    native: object = None

    def __post_init__(self):
        self.x0 = np.array(self.x0, float)
        self.lower, self.upper = (
            np.full(len(self.x0), side, float) for side in (self.lower, self.upper)
        )
        rows = enumerate(zip(self.x0, self.lower, self.upper, strict=True))
        space = Space({f"x{i}": Parameter(*row, integer=i in self.integer) for i, row in rows})
        self.problem = read_problem("cost", self.constraints, space)

    def observe(self, x, seed):
        """The cost of one call, and then its excess in each noisy constraint."""
        cost, *quantities = self.problem.evaluate(x, self.simulate(x, seed))
        pairs = zip(self.problem.noisy, quantities, strict=True)
        return np.array([cost, *(c.sign * (c.samples(np.array(q)) - c.limit) for c, q in pairs)])

    def known_excess(self, x):
        """The peers meet an equality only roughly, so it counts as met within a thousandth."""
        if not (feasible := self.problem.feasible):
            return np.empty(0)
        excess = feasible.excess(x[None])[0]
        return np.where(feasible.is_equality, np.abs(excess) - 1e-3, excess - 1e-6)


def simopt(name, budget, posts):
    model = SimOptProblem(name)
    defaults = model.defaults()
    sign, parameters = -1 if defaults["goal"] == "maximize" else 1, defaults["parameters"].values()

    def simulate(x, seed):
        found = model(x, int(seed))
        outputs = found if isinstance(found, dict) else {"objective": found}
        return outputs | {"cost": sign * outputs["objective"]}

    def truth(x):
        means = np.mean([case.observe(x, 2**31 + post) for post in range(posts)], axis=0)
        return means[0], means[1:]

    sides = ([p[key] for p in parameters] for key in ("start", "min", "max"))
    integer = tuple(i for i, p in enumerate(parameters) if p["integer"])
    case = ConstrainedCase(
        simulate, *sides, defaults["constraints"], budget, truth, None, integer, model._problem
    )
    return case


def noisy(cost, limited, sigmas, shared=False):
    """A simulator and its truth, for a cost and quantities g0, g1, ... that must stay below 0."""

    def simulate(x, seed):
        means, rng = (
            [cost(x), *limited(x)],
            np.random.default_rng(seed) if shared else own_stream(x, seed),
        )
        values = means + np.array(sigmas) * rng.normal(size=len(means))
        return {"cost": values[0]} | {f"g{i}": value for i, value in enumerate(values[1:])}

    return {"simulate": simulate, "truth": lambda x: (cost(x), np.array(limited(x)))}


def total(dim):
    return " + ".join(f"x{i}" for i in range(dim))


def plane(dim, budget, start, shared):
    """The point nearest to (2, 2, ...) whose mean is at most 1."""
    model = noisy(
        lambda x: 1 + np.mean((x - 2) ** 2), lambda x: [x.mean() - 1], [0.03, 0.05], shared
    )
    return ConstrainedCase(
        **model,
        x0=start * np.linspace(0.5, 1.5, dim),
        lower=-3,
        upper=5,
        constraints=["g0 <= 0"],
        budget=budget,
        best=2.0,
    )


def disc():
    model = noisy(lambda x: 4 + x.sum(), lambda x: [x @ x - 2], [0.1, 0.1])
    return ConstrainedCase(
        **model, x0=[0.5, 0.3], lower=-3, upper=3, constraints=["g0 <= 0"], budget=100, best=2.0
    )


def rosen_suzuki():
    """Hock and Schittkowski's problem 43, with two of its three constraints active."""

    def cost(x):
        return x @ (x * [1, 1, 2, 1] - [5, 5, 21, -7])

    def limited(x):
        return [
            x @ (x + np.array([1, -1, 1, -1])) - 8,
            x @ (x * [1, 2, 1, 2] - [1, 0, 0, 1]) - 10,
            x @ (x * [2, 1, 1, 0] + [2, -1, 0, -1]) - 5,
        ]

    limits = [f"g{i} <= 0" for i in range(3)]
    return ConstrainedCase(
        **noisy(cost, limited, [1, 0.5, 0.5, 0.5]),
        x0=np.zeros(4),
        lower=-4,
        upper=4,
        constraints=limits,
        budget=400,
        best=-44.0,
    )


def servers():
    """Three queues in a line, whose mean time in all is limited. The start is too slow."""
    prices = np.array([1.0, 2, 4])

    def simulate(x, seed):
        return {
            "cost": prices @ x,
            "wait": np.sum(np.random.default_rng(seed).gamma(25, 1 / 25, 3) / (x - 1)),
        }

    def truth(x):
        return prices @ x, np.array([np.sum(1 / (x - 1)) - 2])

    best = prices.sum() + np.sqrt(prices).sum() ** 2 / 2
    return ConstrainedCase(simulate, np.full(3, 1.5), 1.05, 10, ["wait <= 2"], 200, truth, best)


def safety_stock():
    """Two stocks, each of which may run short on one day in twenty."""
    means, spreads = np.array([100, 40]), np.array([10, 8])

    def simulate(x, seed):
        return {"cost": x.sum(), "short": np.random.default_rng(seed).normal(means, spreads) - x}

    def truth(x):
        return x.sum(), ndtr((means - x) / spreads) - 0.05

    limits = [f"P(short[{i}] > 0) <= 0.05" for i in range(2)]
    return ConstrainedCase(
        simulate, [180, 30], 0, 250, limits, 600, truth, np.sum(means + ndtri(0.95) * spreads)
    )


def shares():
    weights = np.linspace(1, 4, 8)
    model = noisy(lambda x: weights @ x**2, lambda x: [], [0.01])
    return ConstrainedCase(
        **model,
        x0=np.eye(8)[7],
        lower=0,
        upper=1,
        constraints=[f"{total(8)} == 1"],
        budget=300,
        best=1 / np.sum(1 / weights),
    )


def crews():
    """Thirty people among five sites, each of which costs its load over its crew."""
    loads = np.array([2.0, 4, 6, 8, 10]) ** 2
    model = noisy(lambda x: np.sum(loads / x), lambda x: [], [0.5])
    limits = [f"{total(5)} <= 30"]
    return ConstrainedCase(
        **model,
        x0=np.full(5, 3),
        lower=1,
        upper=30,
        constraints=limits,
        budget=200,
        best=30.0,
        integer=tuple(range(5)),
    )


def ball():
    model = noisy(lambda x: 10 - x.sum(), lambda x: [], [0.1])
    limits = [" + ".join(f"x{i}**2" for i in range(6)) + " <= 6"]
    return ConstrainedCase(
        **model, x0=np.zeros(6), lower=-2, upper=2, constraints=limits, budget=1000, best=4.0
    )


CASES = {
    "disc-2": disc,
    "servers-3": servers,
    "stock-2": safety_stock,
    "rosen-suzuki-4": rosen_suzuki,
    "crews-5": crews,
    "ball-6": ball,
    "shares-8": shares,
    "plane-12": functools.partial(plane, 12, 500, 3, False),
    "plane-50": functools.partial(plane, 50, 2000, -1, True),
    **{
        name: functools.partial(simopt, name, budget, posts)
        for name, budget, posts in [
            ("AMUSEMENTPARK-1", 100, 10),
            ("CHESS-1", 150, 150),
            ("CONTAM-1", 500, 1500),
            ("CONTAM-2", 2000, 1500),
            ("FACSIZE-1", 2000, 4000),
            ("FACSIZE-2", 2000, 4000),
            ("NETWORK-1", 300, 40),
            ("RMITD-1", 2000, 3000),
            ("SAN-2", 2000, 1000),
            ("TABLEALLOCATION-1", 500, 200),
        ]
    },
}
