"""Dippon and Renz: weighted means, Fabian's designs and Newton steps.

With `kw` or `fabian`, a separable objective in many dimensions gives many runs at once.
"""

import math

import numpy as np
from papers.recursions import path, polynomial, recursion, run, squared_error
from papers.rows import Row, at_most, mean_of, near, near_in_ratio

from sasim import theory
from sasim.analysis.report.figures import BLUE, ORANGE, panels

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
        errors = np.reshape(effort.map(squared_error, jobs), (len(gains), -1)).mean(axis=1)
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
            "condition 1,000, automatic gains: gap of newton / of spsa", 0.5, own / np.median(spsa)
        )
    ], None
