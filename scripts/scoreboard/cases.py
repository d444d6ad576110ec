"""The kinds of case, how sasim is run on each, and what an answer is worth.

Only sasim's public functions are used, so that any release can be run.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass
class Case:
    simulate: Callable
    # The mean of `simulate`: exact, or over seeds that no solver sees.
    truth: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    budget: int
    # The least of `truth`, where it is known exactly.
    best: float | None = None
    # "none"; "own", of which a shared seed cancels nothing; or "shared".
    noise: str = "own"
    integer: tuple[int, ...] = ()
    # The SimOpt problem, for SimOpt's own solvers.
    native: object = None
    method: dict = field(default_factory=dict)

    def __post_init__(self):
        self.x0 = np.array(self.x0, float)
        self.lower = np.full(self.dim, self.lower, float)
        self.upper = np.full(self.dim, self.upper, float)

    @property
    def dim(self):
        return len(self.x0)

    @property
    def floor(self):
        """Gaps below this count as equal. An estimated optimum supports fewer digits."""
        if self.best is None:
            return 0.002
        return 1e-4 if self.budget <= 1000 else 1e-5

    @property
    def first_step(self):
        width = self.upper - self.lower
        size = np.where(self.x0 != 0, np.abs(self.x0), 1)
        return np.where(np.isfinite(width), width / 4, 0.3 * size)

    @property
    def box(self):
        """For the peers that need one. An open side is put four first steps from the start."""
        low = np.where(np.isfinite(self.lower), self.lower, self.x0 - 4 * self.first_step)
        return low, np.where(np.isfinite(self.upper), self.upper, self.x0 + 4 * self.first_step)

    def callable_point(self, x):
        x = np.clip(np.clip(np.asarray(x, float), -1e12, 1e12), self.lower, self.upper)
        x[list(self.integer)] = np.rint(x[list(self.integer)])
        return x

    def fingerprint(self):
        """What changes when the case does."""
        call = self.simulate(self.x0, 1)
        return repr((self.x0, self.lower, self.upper, self.budget, self.method, call))

    def start_value(self):
        return self.judge(self.x0)["value"]

    def judge(self, x):
        value = float(self.truth(x))
        return {"value": value if np.isfinite(value) else np.inf}

    def merit(self, x, returned):
        """How one call ranks among others, for a peer that ends without an answer."""
        return returned

    def settings(self, seed):
        return {
            "bounds": list(zip(self.lower, self.upper, strict=True)),
            "budget": self.budget,
            "seed": seed,
            "integer": self.integer,
        } | ({"method": self.method} if self.method else {})

    def solve(self, seed):
        """sasim's answer, and its result."""
        import sasim

        result = sasim.minimize(self.simulate, self.x0, **self.settings(seed))
        return result.x, result

    def claims(self, result):
        return {"calls": result.nfev, "success": bool(result.success)}

    def run_sasim(self, seed):
        x, result = self.solve(seed)
        if result.nfev > self.budget:
            raise RuntimeError(f"sasim made {result.nfev} calls on a budget of {self.budget}.")
        return self.judge(x) | self.claims(result)


@dataclass
class ChoiceCase(Case):
    """The first parameters are unordered choices, given in x by their numbers."""

    choices: tuple[int, ...] = ()

    def solve(self, seed):
        import sasim

        def as_array(named):
            return np.array([float(value) for value in named.values()])

        sides = zip(self.x0, self.lower, self.upper, strict=True)
        parameters = [{"start": start, "min": low, "max": high} for start, low, high in sides]
        for i, count in enumerate(self.choices):
            parameters[i] = {"choices": [str(value) for value in range(count)]}
        result = sasim.minimize(
            lambda p, seed: self.simulate(as_array(p), seed),
            {f"x{i}": parameter for i, parameter in enumerate(parameters)},
            budget=self.budget,
            seed=seed,
        )
        return as_array(result.parameters), result


@dataclass
class FitCase(Case):
    """`simulate` gives simulated less observed, and `truth` the sum of squares of their mean."""

    mean_residuals: Callable = None
    loss: str = "squares"

    @property
    def floor(self):
        return 0.002

    def merit(self, x, returned):
        return returned @ returned

    def solve(self, seed):
        import sasim

        zeros = np.zeros_like(self.simulate(self.x0, 1))
        result = sasim.fit(self.simulate, self.x0, zeros, loss=self.loss, **self.settings(seed))
        return result.x, result


@dataclass(frozen=True)
class Limit:
    """One comparison of a constraint, as an expression that is at most 0, or is 0."""

    excess: object
    is_equality: bool

    @property
    def is_known(self):
        return all(re.fullmatch(r"x\d+", name) for name in self.excess.co_names)

    def __call__(self, x, outputs=()):
        names = {f"x{i}": value for i, value in enumerate(x)} | dict(outputs)
        return float(eval(self.excess, {"P": float}, names))


def limits_of(constraint):
    parts = re.split(r"(<=|>=|==)", constraint)
    for left, relation, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True):
        text = f"({right}) - ({left})" if relation == ">=" else f"({left}) - ({right})"
        yield Limit(compile(text, constraint, "eval"), relation == "==")


@dataclass
class ConstrainedCase(Case):
    """`simulate` gives a dict with `cost`. `truth` gives the mean of what `observe` does."""

    constraints: tuple[str, ...] = ()

    @property
    def floor(self):
        return 0.002

    @cached_property
    def known(self):
        return [each for text in self.constraints for each in limits_of(text) if each.is_known]

    @cached_property
    def on_outputs(self):
        return [each for text in self.constraints for each in limits_of(text) if not each.is_known]

    def observed(self, x, outputs):
        """The cost of one call, and then its excess over each limit on outputs."""
        return np.array([outputs["cost"], *(limit(x, outputs) for limit in self.on_outputs)])

    def observe(self, x, seed):
        return self.observed(x, self.simulate(x, seed))

    def known_excess(self, x):
        """Rounding is forgiven."""
        return np.array([abs(c(x)) if c.is_equality else c(x) for c in self.known]) - 1e-6

    @cached_property
    def excess_sizes(self):
        """How far from each limit, on either side, calls around the start typically are."""
        rng, excesses = np.random.default_rng(0), []
        for seed in range(16):
            x = self.callable_point(self.x0 + self.first_step * rng.uniform(-1, 1, self.dim))
            on_outputs = self.observe(x, seed)[1:] if self.on_outputs else []
            excesses.append([*on_outputs, *self.known_excess(x)])
        return np.abs(excesses).mean(axis=0)

    def judge(self, x):
        try:
            cost, *excesses = self.truth(x)
        except (ValueError, ArithmeticError, LookupError):
            return {"value": np.inf, "violation": 1.0}
        beyond = np.array([*(np.array(excesses) - 1e-9), *self.known_excess(x)])
        violation = np.sum(np.maximum(beyond, 0) / self.excess_sizes) if beyond.max() > 0 else 0
        return {"value": float(cost), "violation": float(violation)}

    def merit(self, x, returned):
        cost, *excesses = self.observed(x, returned)
        return np.maximum([*excesses, *self.known_excess(x)], 0).sum(), cost

    def settings(self, seed):
        return super().settings(seed) | {"objective": "cost", "constraints": list(self.constraints)}

    def claims(self, result):
        return super().claims(result) | {"feasible": result.feasible}
