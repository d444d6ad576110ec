"""Reproduces the papers' theorems and example with sasim's own methods. Fills docs/papers.md.

With `kw` or `fabian`, a separable objective in many dimensions gives many runs at once.
"""

import argparse
import dataclasses
import math
import sys
import warnings

import numpy as np
from common import DOCS, in_parallel, markdown, publish

import sasim
from sasim import theory
from sasim.analysis.figures import BLUE, ORANGE, panels
from sasim.cli.compose import Composition
from sasim.log.tables import matrix


@dataclasses.dataclass(frozen=True)
class Effort:
    runs: int
    steps: int
    map: object

    def shorter(self):
        """For studies with many calls in each step."""
        return dataclasses.replace(self, steps=min(self.steps, 1500))


FULL = Effort(200, 2000, in_parallel)
SMALL = Effort(32, 400, lambda function, jobs: list(map(function, jobs)))


@dataclasses.dataclass
class Row:
    what: str
    predicted: float | str
    measured: float
    error: float
    holds: bool


def near(what, predicted, measured, error, slack=0.0, no_effect=math.inf):
    """Within three standard errors, and `slack` for a limit that a finite run has not reached.

    A study too rough to tell the prediction from `no_effect` does not agree.
    """
    holds = abs(measured - predicted) <= 3 * error + slack < abs(measured - no_effect)
    return Row(what, predicted, measured, error, holds)


def near_in_ratio(what, predicted, measured, relative_error, slack=0.0, no_effect=math.inf):
    """`near` on a log scale, for a positive quantity."""
    row = near(what, *np.log([predicted, measured]), relative_error, slack, math.log(no_effect))
    return Row(what, predicted, measured, measured * relative_error, row.holds)


def at_most(what, bound, values):
    mean, error = mean_of(values)
    return Row(what, f"≤ {bound:g}", mean, error, mean <= bound)


def at_least(what, bound, values):
    mean, error = mean_of(values)
    return Row(what, f"≥ {bound:g}", mean, error, mean >= bound)


def mean_of(values):
    return np.mean(values), np.std(values, ddof=1) / math.sqrt(np.size(values))


def variance_of(values):
    return mean_of((np.ravel(values) - np.mean(values)) ** 2)


def recursion(simulator, steps, seed, name, a, c, offset=0, alpha=0.7, gamma=1 / 6, **method):
    gains = {"step": {"a": a, "offset": offset, "alpha": alpha}, "span": {"c": c, "gamma": gamma}}
    experiment = {
        "simulator": simulator,
        "method": {"name": name, "interval": False} | gains | method,
    }
    return run(experiment | {"stop": {"iterations": steps}, "budget": 10**9, "seed": seed})


def run(experiment):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sasim.SasimWarning)
        return sasim.run(experiment, workers=0, crn=False)


def polynomial(coefficients, dim=1, start=0.0, **noise):
    return {
        "name": "polynomial",
        "coefficients": coefficients,
        "dim": dim,
        "start": start,
        "sigma": 1,
    } | noise


def path(result, column="x"):
    return matrix(result.run.iterations[column], len(result.x))


def _example(job):
    data, seed, steps = job
    return run(data | {"seed": seed, "stop": {"iterations": steps}})


def _example_ending(job):
    result = _example(job)
    return result.x[0], result.run.iterations["truncations"][-1].as_py()


def chen_example(effort):
    data = Composition(["experiment=chen1999"], multirun=False).jobs[0].data
    ends, truncations = np.transpose(
        effort.map(_example_ending, [(data, s, effort.steps) for s in range(effort.runs)])
    )
    # 0.084 comes from an independent simulation of 4,000 runs; it scales as n^(−0.3).
    spread = 0.084 * (5000 / effort.steps) ** 0.3
    rows = [
        near("Chen et al. IV: mean of the last iterate", 2, *mean_of(ends)),
        near(
            "its standard deviation", spread, ends.std(ddof=1), spread / math.sqrt(2 * effort.runs)
        ),
        near("truncations in a run", 2, *mean_of(truncations)),
    ]
    result = _example((data, 0, effort.steps))
    calls = result.run.observations.to_pylist()
    figure, axes = panels(1, 3, 2.8)
    series = [
        path(result)[:, 0],
        *([c["value"] for c in calls if c["role"] == role] for role in ("plus", "center")),
    ]
    for panel, values, title in zip(
        axes, series, ("the iterate x", "the observation y⁺", "the observation y⁰"), strict=True
    ):
        panel.plot(values, color=BLUE, lw=0.6)
        panel.set(title=title, xlabel="k")
    return rows, figure


def _theorem_4(job):
    weights, steps, seed = job
    # The theorem's w is half the difference of a pair's two noises.
    simulator = polynomial(
        [0, 0, 0.5], noise="moving_average", sigma=math.sqrt(2), weights=weights, stream=seed
    )
    result = recursion(simulator, steps, seed, "spsa", 1, 1, alpha=1, gamma=1 / 3, averaging=None)
    return steps ** (1 / 6) * result.x[0]


def chen_theorem_4(effort):
    rows = []
    for weights in ([1, 0], [1, 1], [1, -1]):
        ends = effort.map(
            _theorem_4, [(weights, effort.steps // 5, seed) for seed in range(effort.runs)]
        )
        predicted = theory.last_iterate_law(1, a=1, gamma=1 / 3, weights=weights).covariance.item()
        error = predicted * math.sqrt(2 / effort.runs)
        rows.append(
            near(
                f"Chen et al. Theorem 4: variance, b = {tuple(weights)}",
                predicted,
                np.var(ends, ddof=1),
                error,
            )
        )
    return rows, None


CUBIC, AT_ONCE = [0, 0, 1 / 2, 1 / 30, 1 / 200], 8

# A wide span makes the bias large beside the noise.
WIDE_SPAN = 3


def _theorem_4_2(job):
    delta, steps, seed = job
    method = {"offset": 10, "averaging": {"delta": delta}}
    result = recursion(polynomial(CUBIC), steps, seed, "spsa", 1, WIDE_SPAN, **method)
    return steps ** (1 / 3) * result.x[0]


def dippon_renz_4_2(effort):
    rows, runs = [], effort.runs
    for delta in (-1 / 3, 0, 1):
        values = effort.map(_theorem_4_2, [(delta, effort.steps, seed) for seed in range(runs)])
        law = theory.averaged_law(1, theory.spsa_terms(0.2, variance=1), c=WIDE_SPAN, delta=delta)
        mean, variance = law.mean.item(), law.covariance.item()
        what = f"Dippon–Renz 4.2: variance, c = {WIDE_SPAN}, δ = {delta:.2g}"
        rows.append(near_in_ratio(what, variance, np.var(values, ddof=1), math.sqrt(2 / runs)))
        what = f"its mean, δ = {delta:.2g}"
        rows.append(near(what, mean, *mean_of(values), slack=0.1 * abs(mean), no_effect=0))
    return rows, None


def _fabian(job):
    coefficients, p, design, c, steps, seed = job
    method = {
        "p": p,
        "design": design,
        "averaging": {"delta": 0},
        "offset": 2,
        "alpha": 0.85,
        "gamma": 1 / (2 * p),
    }
    return path(
        recursion(polynomial(coefficients, AT_ONCE), steps, seed, "fabian", 2, c, **method),
        "average",
    )


def rates_and_bias(effort):
    effort = effort.shorter()

    def averages(*settings):
        jobs = [(*settings, effort.steps, seed) for seed in range(max(4, effort.runs // 16))]
        return np.hstack(effort.map(_fabian, jobs))

    rows, (figure, (panel,)) = [], panels()
    n = np.unique(np.geomspace(effort.steps / 40, effort.steps, 20).astype(int))
    for p, color in ((3, BLUE), (5, ORANGE)):
        errors, rate = averages(CUBIC, p, "C1", 1)[n - 1], -(1 - 1 / p) / 2
        samples = np.random.default_rng(0).integers(errors.shape[1], size=(200, errors.shape[1]))
        slopes = [
            np.polyfit(np.log(n), np.log(np.mean(errors[:, s] ** 2, axis=1)) / 2, 1)[0]
            for s in samples
        ]
        rows.append(
            near(f"fitted rate, p = {p}", rate, np.mean(slopes), np.std(slopes), 0.03, no_effect=0)
        )
        size = np.sqrt(np.mean(errors**2, axis=1))
        panel.loglog(n, size, "o", color=color, ms=4, label=f"p = {p}, measured")
        panel.loglog(n, size[-1] * (n / n[-1]) ** rate, color=color, label=f"slope {rate:.2f}")
    panel.set(xlabel="iterations", ylabel="root mean square error")
    panel.legend(frameon=False)
    laws = [
        theory.averaged_law(1, theory.fabian_terms(0.2, variance=1, nodes=nodes), c=4, delta=0)
        for nodes in ((1,), (0.5, 1))
    ]
    for design, law, other in zip(("C1", "C2"), laws, reversed(laws), strict=True):
        scaled = effort.steps ** (1 / 3) * averages(CUBIC, 3, design, 4)[-1]
        rows.append(
            near(
                f"Dippon–Renz 3.2: bias of design {design}, c = 4",
                law.mean.item(),
                *mean_of(scaled),
                slack=0.2 * abs(law.mean.item()),
                no_effect=other.mean.item(),
            )
        )
    return rows, figure


def _squared_error(job):
    simulator, steps, seed, name, a, method = job
    return np.mean(recursion(simulator, steps, seed, name, a, 1, **method).x ** 2)


def spsa_against_kw(effort):
    rows = []
    for dim in (10, 50):
        # The same gains and iterations for both, so kw makes dim times the calls.
        method = {"offset": dim**2 / 4, "alpha": 1, "averaging": None}
        seeds, steps = range(max(3, 4 * effort.runs // dim)), effort.steps // 4
        errors = [
            effort.map(
                _squared_error,
                [(polynomial([0, 0, 0.5], dim), steps, seed, name, 1, method) for seed in seeds],
            )
            for name in ("kw", "spsa")
        ]
        ratio = np.mean(errors[0]) / np.mean(errors[1])
        # The squared error falls as n^(−2/3).
        factor = dim * ratio**1.5
        error = 1.5 * math.sqrt(4 / (dim * len(seeds)))
        what = f"calls of kw / calls of spsa for equal error, ℓ = {dim}"
        rows.append(near_in_ratio(what, dim, factor, error, slack=0.1, no_effect=1))
    return rows, None


def steadiness(effort):
    effort = effort.shorter()
    gains, (figure, (panel,)) = np.geomspace(0.4, 40, 5), panels()
    simulator, rows = polynomial([0, 0, 0.5], AT_ONCE), []
    for label, method, color in (
        ("averaged", {"averaging": {"delta": 1}}, BLUE),
        ("plain a/n", {"alpha": 1, "averaging": None}, ORANGE),
    ):
        seeds = range(max(4, effort.runs // 32))
        jobs = [
            (
                simulator | {"start": 1},
                effort.steps,
                s,
                "kw",
                a,
                method | {"offset": a ** (1 / method.get("alpha", 0.7))},
            )
            for a in gains
            for s in seeds
        ]
        errors = np.reshape(effort.map(_squared_error, jobs), (len(gains), -1)).mean(axis=1)
        ratio, error = errors.max() / errors.min(), 2 / math.sqrt(len(seeds) * AT_ONCE)
        wanted, holds = ("≤ 3", ratio <= 3) if label == "averaged" else ("≥ 6", ratio >= 6)
        rows.append(
            Row(
                f"worst / best squared error for a from 0.4 to 40: {label}",
                wanted,
                ratio,
                ratio * error,
                holds,
            )
        )
        panel.loglog(gains, errors, "o-", color=color, label=label)
    panel.set(xlabel="a", ylabel="mean squared error")
    panel.legend(frameon=False)
    return rows, figure


def _ending(job):
    simulator, steps, seed, name, a, method = job
    result = recursion(simulator, steps, seed, name, a, 1, **method)
    return result.x, result.status


def endings(effort, simulator, name, a, **method):
    jobs = [
        (simulator, effort.steps, seed, name, a, method)
        for seed in range(max(6, effort.runs // 10))
    ]
    points, statuses = zip(*effort.map(_ending, jobs), strict=True)
    return np.array(points), np.array(statuses)


def truncation_and_biased_noise(effort):
    quartic, last = polynomial([0, 0, 1, 0, 1], start=10), {"alpha": 1, "averaging": None}
    _, plain = endings(effort, quartic, "spsa", 1, truncation=None, **last)
    ends, _ = endings(
        effort, quartic, "spsa", 1, truncation={"radius": 2, "growth": "linear", "reset": 1}, **last
    )
    biased, _ = endings(
        effort, polynomial([0, 0, 1], 3, start=3, noise="bounded"), "spsa", 1, offset=5, **last
    )
    return [
        at_least("quartic from 10: share of plain runs that overflow", 1, plain == "diverged"),
        at_most("with truncation: distance from the optimum", 0.15, np.abs(ends)),
        at_most("bounded noise of nonzero mean: distance from the optimum", 0.1, np.abs(biased)),
    ], None


def kesten(effort):
    simulator, rows = {"name": "multimodal", "dim": 2, "start": 4}, []

    def slopes(name, a, **method):
        x, _ = endings(effort, simulator, name, a, alpha=1, gamma=0.25, averaging=None, **method)
        return np.linalg.norm(x / 5 + 2 * np.sin(2 * x), axis=1)

    for direction in ("random", "gradient", "conjugate"):
        rows.append(
            at_most(
                f"kesten, {direction} directions: final slope, from 3.9",
                0.25,
                slopes("kesten", 2, offset=5, direction=direction),
            )
        )
    fixed = slopes("spsa", 0.02).mean()
    rows.append(
        at_most(
            "with a far too small: final slope of kesten / of spsa",
            0.25,
            slopes("kesten", 0.02) / fixed,
        )
    )
    return rows, None


def _ill_conditioned_gap(job):
    method, seed = job
    simulator = {"name": "quadratic", "dim": 5, "condition": 1000, "sigma": 0.1}
    x = run(
        {
            "simulator": simulator,
            "method": {"name": method, "interval": False},
            "budget": 3000,
            "seed": seed,
        }
    ).x
    return np.geomspace(1, 1000, 5) @ (x - 1) ** 2 / 2


def newton(effort):
    seeds = range(max(4, effort.runs // 20))
    own, spsa = (
        np.array(effort.map(_ill_conditioned_gap, [(m, s) for s in seeds]))
        for m in ("newton", "spsa")
    )
    return [
        at_most(
            "condition 1,000, calibrated gains: gap of newton / of spsa", 0.5, own / np.median(spsa)
        )
    ], None


def broken_c5(effort):
    rows, (figure, (panel,)) = [], panels()
    simulator = polynomial([0, 0, 0.5], 2, sigma=0.1)
    for label, perturbation, color in (
        ("(1, 1) again and again", [[1, 1]], ORANGE),
        ("Hadamard cycle", "hadamard", BLUE),
    ):
        gains = {"step": {"a": 1, "offset": 3, "alpha": 0.8}, "span": {"c": 1}, "averaging": None}
        experiment = {
            "simulator": simulator,
            "parameters": {"x0": 3, "x1": -1},
            "budget": 2 * effort.steps,
        }
        result = run(
            experiment | {"method": {"name": "spsa", "perturbation": perturbation} | gains}
        )
        curves = sasim.conditions.c5(result.run, gradient=lambda x: x)
        # The part of the start across (1, 1), which is (2, −2), is never seen.
        predicted = 0 if perturbation == "hadamard" else math.sqrt(8)
        rows.append(
            near(
                f"{label}: distance from the optimum",
                predicted,
                np.linalg.norm(result.x),
                0,
                slack=0.1,
            )
        )
        rows.append(
            near(
                f"{label}: C5's mean for the directions",
                predicted,
                curves.directions[-1],
                0,
                slack=0.1,
            )
        )
        panel.loglog(curves.iteration, curves.directions, color=color, lw=1, label=label)
    panel.set(xlabel="iteration", ylabel="norm of C5's weighted mean")
    panel.legend(frameon=False)
    return rows, figure


STUDIES = [
    chen_example,
    chen_theorem_4,
    dippon_renz_4_2,
    rates_and_bias,
    spsa_against_kw,
    steadiness,
    truncation_and_biased_noise,
    kesten,
    newton,
    broken_c5,
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(study.__name__ for study in STUDIES))
    parser.add_argument(
        "--write", action="store_true", help="update docs/papers.md and its figures"
    )
    parser.add_argument("--runs", type=int, default=FULL.runs)
    parser.add_argument("--steps", type=int, default=FULL.steps)
    arguments = parser.parse_args()
    effort = Effort(arguments.runs, arguments.steps, in_parallel)
    cells = []
    for study in STUDIES:
        if not arguments.studies or study.__name__ in arguments.studies:
            print(study.__name__, file=sys.stderr, flush=True)
            rows, figure = study(effort)
            if figure and arguments.write:
                figure.savefig(DOCS / "images" / f"{study.__name__}.png", dpi=90)
            for row in rows:
                predicted = (
                    row.predicted if isinstance(row.predicted, str) else f"{row.predicted + 0:.3g}"
                )
                cells.append(
                    [
                        row.what,
                        predicted,
                        f"{row.measured:.4g}",
                        f"{row.error:.2g}" if row.error else "–",
                        "yes" if row.holds else "**no**",
                    ]
                )
                print(*cells[-1], file=sys.stderr, flush=True)
    publish(
        "papers.md",
        "papers",
        markdown(["quantity", "predicted", "measured", "standard error", "agrees"], cells),
        arguments.write,
    )
    return any(row[-1] != "yes" for row in cells)


if __name__ == "__main__":
    sys.exit(main())
