"""Each diagnostic fires where it should, and all are quiet on healthy runs."""

import dataclasses
import re

import numpy as np
import pyarrow as pa
import pytest
from helpers import bowl, noise

import sasim

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
GAINS = {"span": {"c": 0.5}, "interval": False}


def healthy(x, seed):
    return np.sum((x - 2) ** 2) + noise(0 * x, seed) + 0.02 * noise(x, seed)


def shared(seed):
    return np.random.default_rng(seed).normal()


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


@pytest.mark.parametrize("method", ["auto", "kesten"])
@pytest.mark.parametrize(("start", "high"), [(100.0, None), (500.0, 1000)])
def test_an_optimum_just_inside_is_not_on_a_bound_however_far_the_start(method, start, high):
    def found(optimum):
        return findings(
            lambda x, seed: (x[0] - optimum) ** 2 + shared(seed),
            [start],
            1000,
            bounds=[(0, high)],
            method=method if method == "auto" else {"name": method, "span": {"c": 0.1}},
        )

    assert "on_bound" not in found(0.3) and "on_bound" in found(-1)


@pytest.mark.parametrize("method", ["auto", {"name": "spsa", "interval": False}], ids=str)
@pytest.mark.thorough
def test_the_parameters_that_the_data_do_not_determine_are_named(method):
    found = [
        findings(lambda x, seed: bowl(x[:8], seed), np.full(11, 4.0), 5000, method=method, seed=s)
        for s in range(3)
    ]
    # Each idle parameter seems to have an effect in a few runs of a hundred.
    assert sum("determine: x8, x9, x10." in f["no_effect"] for f in found) >= 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_shared", [True, False])
@pytest.mark.thorough
def test_a_missing_interval_is_no_sign_of_no_effect(seed, is_shared):
    def simulate(x, seed):
        # x1 has a slope and no curvature, x2 an effect only near its start, and x3 none.
        mean = (x[0] - 2) ** 2 + 0.3 * x[1] + max(x[2] - 5, 0) ** 2
        return mean + (shared(seed) if is_shared else 0.01 * noise(x, seed))

    bounds = [(0, 6), (0, 6), (None, None), (None, None)]
    found = findings(simulate, [5.0, 5.0, 5.0, 5.0], bounds=bounds, seed=seed).get("no_effect", "")
    assert not any(name in found for name in ("x0", "x1", "x2"))
    assert "x3" in found or not is_shared


@pytest.mark.thorough
def test_every_rate_of_the_queue_has_an_effect():
    for seed in range(6):
        result = sasim.run({"simulator": {"name": "queue"}, "budget": 600, "seed": seed}, workers=0)
        assert "no_effect" not in dict(sasim.diagnose(result))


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
    # `auto` finds that such a simulator has no noise, and its summary says so.
    if method != "auto":
        found = findings(lambda x, seed: healthy(x, 1), method=method)
        assert "same value" in found["ignored_seed"]
    assert (
        "no more alike"
        in findings(lambda x, seed: np.sum((x - 2) ** 2) + rng.normal(), method=method)[
            "ignored_seed"
        ]
    )


# With 2, the seed moves the start and the answer in opposite ways.
@pytest.mark.parametrize("shift", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_at_the_start_is_not_taken_for_an_ignored_seed(seed, shift):
    def simulate(x, seed):
        return (int(x[0]) - 7) ** 2 + (x[1] - 3) ** 2 + (x[1] - shift) * shared(seed)

    found = findings(simulate, [3, 1], 1000, bounds=[(1, 20), (0, 10)], seed=seed)
    assert "ignored_seed" not in found


def test_steps_in_many_parameters_are_not_taken_for_an_ignored_seed():
    def simulate(x, seed):
        return np.sqrt(np.arange(1, 13)) @ (np.floor(x) - 7) ** 2 + shared(seed)

    assert "ignored_seed" not in findings(simulate, [3] * 12, 1000, bounds=[(1, 20)] * 12)


def test_failures_clustered_or_not():
    walled = findings(lambda x, seed: np.nan if x[1] > 1.7 else healthy(x, seed))
    edge = re.search(r"x1 > ([\d.]+):", walled["clustered_failures"])[1]
    assert float(edge) == pytest.approx(1.7, abs=0.05)
    scattered = findings(lambda x, seed: np.nan if seed % 9 == 0 else healthy(x, seed))
    assert "failures" in scattered and "clustered_failures" not in scattered


def on_eight_workers(at_once, method="auto"):
    run = sasim.minimize(healthy, [5.0], budget=200, method=method).run
    table, count = run.observations, len(run.observations)
    for name, values in (
        ("started", np.arange(count) // at_once),
        ("seconds", np.full(count, 0.9)),
    ):
        table = table.set_column(
            table.column_names.index(name), name, pa.array(values, pa.float64())
        )
    on_eight = dataclasses.replace(run, observations=table, config=run.config | {"workers": 8})
    return dict(sasim.diagnose(on_eight))


@pytest.mark.parametrize(("at_once", "is_idle"), [(2, True), (8, False)])
def test_idle_workers(at_once, is_idle):
    assert ("idle_workers" in on_eight_workers(at_once)) == is_idle


@pytest.mark.parametrize(
    ("method", "advised"),
    [
        ("auto", ": with method.order=arrival"),
        ("kw", ": with method.order=arrival"),
        ("kesten", "use method=auto with method.order=arrival"),
        ({"name": "newton", "gradient": "spsa"}, "use method=auto with method.order=arrival"),
        ({"order": "arrival", "batch": 2}, "remove method.batch"),
        ({"order": "arrival"}, "fewer would take about as long"),
    ],
    ids=str,
)
def test_idle_workers_are_advised_only_the_settings_of_their_method(method, advised):
    said = on_eight_workers(2, method)["idle_workers"]
    assert said.startswith("The 8 workers were busy 25% of the time") and advised in said


def test_directions_that_break_c5():
    assert "directions" in findings(
        method={"name": "spsa", "perturbation": [[1, 1, 1], [1, 1, -1]]}
    )
    assert "directions" not in findings(method={"name": "spsa", "perturbation": "hadamard"})


def test_bounds_that_cut_one_sided_directions_do_not_break_c5():
    method = {"name": "spsa", "sides": 1, "perturbation": "hadamard", **GAINS}
    assert "directions" not in findings(method=method, x0=[4.0] * 3, bounds=[(3, 9)] * 3)


@pytest.mark.parametrize("settings", [{"budget": 600}, {"budget": 2000}, {"log": [0]}], ids=str)
def test_an_objective_with_no_optimum(settings):
    found = findings(lambda x, seed: shared(seed) - x[0], [1.0], **settings)
    assert "Running away: x0." in found["still_moving"]


def test_a_far_optimum_is_no_runaway():
    assert findings(lambda x, seed: (x[0] - 1e8) ** 2 + shared(seed), [1.0]) == {}
