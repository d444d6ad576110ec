"""Wang and Chong: random directions against coordinates, and condition C5."""

import math

import numpy as np
from papers.recursions import polynomial, run, squared_error
from papers.rows import near, near_in_ratio

import sasim
from sasim.analysis.report.figures import BLUE, ORANGE, panels


def spsa_against_kw(effort):
    rows = []
    for dim in (10, 50):
        # The same gains and iterations for both, so kw makes dim times the calls.
        method = {"offset": dim**2 / 4, "alpha": 1, "averaging": None}
        seeds, steps = range(max(3, 4 * effort.runs // dim)), effort.steps // 4
        errors = [
            effort.map(
                squared_error,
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
