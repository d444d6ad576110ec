"""Each diagnostic fires where it should, and all are quiet on healthy runs."""

import dataclasses

import numpy as np
import pyarrow as pa
import pytest
from helpers import bowl, noise

import sasim

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
GAINS = {"span": {"c": 0.5}, "interval": False}


def healthy(x, seed):
    return np.sum((x - 2) ** 2) + noise(0 * x, seed) + 0.02 * noise(x, seed)


def findings(simulate=healthy, x0=(5.0, 1.0, 3.0), budget=1500, **settings):
    return dict(sasim.diagnose(sasim.minimize(simulate, x0, budget=budget, **settings).run))


@pytest.mark.parametrize("method", ["auto", "spsa", "kw"])
@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_run_has_no_finding(method, seed):
    assert findings(method=method, seed=seed, bounds=[(-5, 10)] * 3) == {}


def test_still_moving():
    assert "x0" in findings(method={"name": "kw", "step": {"a": 0.005}, **GAINS})["still_moving"]


def test_on_a_bound():
    assert "On a bound: x1." in findings(bounds=[(0, 9), (0, 1.5), (0, 9)])["on_bound"]


@pytest.mark.parametrize("method", ["auto", {"name": "spsa", "interval": False}], ids=str)
def test_the_parameters_that_the_data_do_not_determine_are_named(method):
    found = findings(lambda x, seed: bowl(x[:8], seed), np.full(11, 4.0), 5000, method=method)
    assert "determine: x8, x9, x10." in found["no_effect"]


def test_drowned_in_noise():
    assert "drowned" in findings(
        lambda x, seed: np.sum(x**2) + 1e4 * noise(x, seed), bounds=[(0, 6)] * 3
    )


def test_repeated_truncation():
    method = {
        "name": "spsa",
        "step": {"a": 0.5},
        "truncation": {"radius": 0.5, "growth": "linear"},
        **GAINS,
    }
    assert "truncations" in findings(method=method)


def test_worse_than_the_start():
    method = {"name": "spsa", "step": {"a": 50}, "truncation": None, "averaging": None, **GAINS}
    assert "worse_than_start" in findings(method=method, budget=300, bounds=[(-50, 50)] * 3)


@pytest.mark.parametrize("method", ["auto", "spsa"])
def test_an_ignored_seed(method):
    rng = np.random.default_rng(0)
    assert "same value" in findings(lambda x, seed: healthy(x, 1), method=method)["ignored_seed"]
    assert (
        "no more alike"
        in findings(lambda x, seed: np.sum((x - 2) ** 2) + rng.normal(), method=method)[
            "ignored_seed"
        ]
    )


def test_failures_clustered_or_not():
    walled = findings(lambda x, seed: np.nan if x[1] > 1.7 else healthy(x, seed))
    assert "x1 > 1.7" in walled["clustered_failures"]
    scattered = findings(lambda x, seed: np.nan if seed % 9 == 0 else healthy(x, seed))
    assert "failures" in scattered and "clustered_failures" not in scattered


@pytest.mark.parametrize(("at_once", "is_idle"), [(2, True), (8, False)])
def test_idle_workers(at_once, is_idle):
    run = sasim.minimize(healthy, [5.0], budget=200).run
    table, count = run.observations, len(run.observations)
    for name, values in (
        ("started", np.arange(count) // at_once),
        ("seconds", np.full(count, 0.9)),
    ):
        table = table.set_column(
            table.column_names.index(name), name, pa.array(values, pa.float64())
        )
    on_eight = dataclasses.replace(run, observations=table, config=run.config | {"workers": 8})
    assert ("idle_workers" in dict(sasim.diagnose(on_eight))) == is_idle


def test_directions_that_break_c5():
    assert "directions" in findings(
        method={"name": "spsa", "perturbation": [[1, 1, 1], [1, 1, -1]]}
    )
    assert "directions" not in findings(method={"name": "spsa", "perturbation": "hadamard"})


def test_an_objective_with_no_optimum():
    result = sasim.minimize(lambda x, seed: -x[0], [1.0], budget=600)
    assert "Running away" in dict(sasim.diagnose(result))["still_moving"]
