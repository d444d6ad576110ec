"""Problems with constraints: SimOpt's ten, and others whose optimum is known."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from scoreboard.cases import ConstrainedCase
from scoreboard.problems.makers import own_stream


def simopt(name, budget, posts):
    from sasim.simulators.builtin.testbed import SimOptProblem

    model = SimOptProblem(name)
    defaults = model.defaults()
    sign, parameters = -1 if defaults["goal"] == "maximize" else 1, defaults["parameters"].values()

    def simulate(x, seed):
        found = model(x, int(seed))
        outputs = found if isinstance(found, dict) else {"objective": found}
        return outputs | {"cost": sign * outputs["objective"]}

    def truth(x):
        return np.mean([case.observe(x, 2**31 + post) for post in range(posts)], axis=0)

    case = ConstrainedCase(
        simulate,
        truth,
        *([p[key] for p in parameters] for key in ("start", "min", "max")),
        budget,
        noise="shared",
        integer=tuple(i for i, p in enumerate(parameters) if p["integer"]),
        native=model._problem,
        constraints=defaults["constraints"],
    )
    return case


def noisy(cost, limited, sigmas, shared=False):
    """A simulator and its truth, for a cost and quantities g0, g1, ... that must stay below 0."""

    def truth(x):
        return np.array([cost(x), *limited(x)])

    def simulate(x, seed):
        rng = np.random.default_rng(seed) if shared else own_stream(x, seed)
        return named(truth(x) + np.array(sigmas) * rng.normal(size=len(sigmas)))

    return {"simulate": simulate, "truth": truth, "noise": "shared" if shared else "own"}


def named(values):
    return {"cost": values[0]} | {f"g{i}": value for i, value in enumerate(values[1:])}


def design(name, budget, best, noise):
    """One of pymoo's published problems, from the middle of its box, which is mostly infeasible.

    Each output is multiplied by 1 + `noise` × a normal number.
    """
    from pymoo.problems import get_problem

    problem = get_problem(name)

    def truth(x):
        return np.concatenate(problem.evaluate(np.asarray(x, float), return_values_of=["F", "G"]))

    def simulate(x, seed):
        exact = truth(x)
        return named(exact * (1 + noise * own_stream(x, seed).normal(size=exact.size)))

    box = problem.xl, problem.xu
    limits = [f"g{i} <= 0" for i in range(problem.n_ieq_constr)]
    kind = "own" if noise else "none"
    return ConstrainedCase(
        simulate, truth, np.mean(box, axis=0), *box, budget, best, kind, constraints=limits
    )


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
        return prices @ x, np.sum(1 / (x - 1)) - 2

    best = prices.sum() + np.sqrt(prices).sum() ** 2 / 2
    return ConstrainedCase(
        simulate, truth, np.full(3, 1.5), 1.05, 10, 200, best, "shared", constraints=["wait <= 2"]
    )


def safety_stock():
    """Two stocks, each of which may run short on one day in twenty."""
    means, spreads = np.array([100, 40]), np.array([10, 8])

    def simulate(x, seed):
        return {"cost": x.sum(), "short": np.random.default_rng(seed).normal(means, spreads) - x}

    def truth(x):
        return x.sum(), *(ndtr((means - x) / spreads) - 0.05)

    limits = [f"P(short[{i}] > 0) <= 0.05" for i in range(2)]
    best = np.sum(means + ndtri(0.95) * spreads)
    return ConstrainedCase(
        simulate, truth, [180, 30], 0, 250, 600, best, "shared", constraints=limits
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


CONSTRAINED = {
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
# Each one's budget, and its best known objective.
_PUBLISHED = {
    "g24": (60, -5.50801),
    "g6": (80, -6961.81388),
    "g8": (100, -0.095825),
    "g4": (120, -30665.53867),
    "g9": (250, 680.63006),
    "g7": (300, 24.30621),
    "g1": (300, -15.0),
    "g10": (300, 7049.24802),
    "g18": (300, -0.866025),
}
DESIGNS, NOISY_DESIGNS = (
    {name: functools.partial(design, name, *known, noise) for name, known in _PUBLISHED.items()}
    for noise in (0.0, 0.02)
)
