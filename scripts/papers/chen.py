"""Chen, Duncan and Pasik-Duncan: the example, Theorem 4 and the truncations."""

import math

import numpy as np
from papers.recursions import endings, path, polynomial, recursion, run
from papers.rows import at_least, at_most, mean_of, near

from sasim import theory
from sasim.analysis.report.figures import BLUE, panels
from sasim.composition.jobs import Composition
from sasim.composition.overrides import split_words


def _example(job):
    data, seed, steps = job
    return run(data | {"seed": seed, "stop": {"iterations": steps}})


def _example_ending(job):
    result = _example(job)
    return result.x[0], result.run.iterations["truncations"][-1].as_py()


def chen_example(effort):
    data = Composition(*split_words(["experiment=chen1999"])).jobs[0].data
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
