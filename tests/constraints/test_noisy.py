"""Constraints on the mean of an output, and on a probability."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, Counted, assert_same_run, cli, require
from scipy.special import ndtr

import sasim
from sasim.simulators.builtin.testbed import SimOptProblem

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
SETTINGS = {"names": ["a", "b"], "bounds": [(0.2, 9)] * 2, "objective": "cost"}


def shop(x, seed):
    """With the mean wait at most 2, the least cost is 4.5, at (1.5, 0.75)."""
    z = np.random.default_rng(seed).normal(size=2)
    wait = 1 / x[0] + 1 / x[1] + 0.1 * z[1]
    return {
        "cost": x[0] + 4 * x[1] + 0.05 * z[0],
        "wait": wait,
        "late": wait > 2,
        "queue": wait * np.arange(3),
    }


def test_answers_keep_a_margin_from_either_side():
    starts = [[5, 5], [0.3, 0.3]] * 3
    results = [
        sasim.minimize(shop, x0, constraints="wait <= 2", budget=100, seed=s, **SETTINGS)
        for s, x0 in enumerate(starts)
    ]
    x = np.array([result.x for result in results])
    assert ((1 / x).sum(axis=1) <= 2).sum() >= 5 and np.median(x @ [1, 4]) < 1.05 * 4.5
    assert all(result.success and result.feasible is not False for result in results)
    assert np.median([r.constraints[0].shadow_price for r in results]) == pytest.approx(
        2.25, rel=0.25
    )
    assert "constraints on outputs" in results[0].interval_reason


@pytest.mark.parametrize(
    ("texts", "budget"),
    [
        (["P(wait > 2) <= 0.1"], 300),
        (["0.9 <= P(max(queue) <= 4 and a <= 9)"], 300),
        # A flag tells less than the quantity behind it, and its answers scatter more.
        (["P(late == 1) <= 0.1", "late <= 0.1"] * 3, 1000),
    ],
    ids=["a quantity", "several quantities", "a flag"],
)
@pytest.mark.thorough
def test_a_probability(texts, budget):
    results = [
        sasim.minimize(shop, [3, 3], constraints=text, budget=budget, seed=seed, **SETTINGS)
        for seed, text in enumerate(texts)
    ]
    x = np.array([result.x for result in results])
    # 300 calls tell a probability of 0.1 with a standard error of 0.017.
    assert np.median(ndtr((np.sum(1 / x, axis=1) - 2) / 0.1)) <= 0.117
    assert np.median(x @ [1, 4]) < 1.15 * 4.81
    for result in results:
        (low, high), estimate = result.constraints[0].interval, result.constraints[0].estimate
        assert 0 <= low <= estimate <= high <= 1 and high - low > 0.02


def test_with_nothing_feasible_the_least_violation_is_shown(capsys):
    limits = ["wait <= 0.05", "a - b <= 5", "cost <= 100"]
    result = sasim.minimize(shop, [3, 3], constraints=limits, budget=100, run_dir="out", **SETTINGS)
    assert (result.success, result.feasible, result.status) == (False, False, "infeasible")
    assert [(c.text, c.verdict) for c in result.constraints] == list(
        zip(limits, [False, True, True], strict=True)
    )
    assert "wait <= 0.05 is at 0." in result.message and np.sum(1 / result.x) < 0.3
    stored = json.loads(Path("out/result.json").read_text())
    assert stored["feasible"] is False and stored["constraints"][0]["interval"][0] > 0.05
    assert sasim.load("out").result.constraints == result.constraints
    assert (
        "not met" in cli(capsys, "report", "out")[1]
        and "wait &lt;= 0.05" in Path("out/report.html").read_text()
    )


@pytest.mark.parametrize("method", [{}, {"batch": 20, "lookahead": 1}], ids=str)
def test_an_interrupted_run_equals_an_unbroken_one_and_can_start_another(method):
    settings = SETTINGS | {
        "constraints": ["P(wait > 2) <= 0.2", "a + b <= 9"],
        "budget": 90,
        "method": method,
    }
    simulate = Counted(shop, interrupt_at=3)
    result = sasim.minimize(simulate, [4, 4], run_dir="out", **settings)
    while result.status == "interrupted":
        simulate.interrupt_at += 21
        result = sasim.resume("out", simulate)
    unbroken = sasim.minimize(shop, [4, 4], **settings)
    assert_same_run(result, unbroken)
    assert result.constraints == unbroken.constraints
    other = sasim.minimize(
        shop,
        [4, 4],
        start_from="out",
        **settings | {"constraints": "wait <= 1.5", "budget": 25, "method": {}},
    )
    assert other.x @ [1, 4] == pytest.approx(6, rel=0.15)


def test_the_papers_methods_refuse_them():
    with pytest.raises(sasim.ExperimentError, match="use method=auto"):
        sasim.minimize(shop, [3, 3], constraints="wait <= 2", method="spsa", **SETTINGS)


def test_the_clinic_keeps_its_limit_on_waiting():
    result = sasim.run(ROOT / "examples/clinic/limited.yaml", budget=150)
    assert result.success and result.outputs["wait"] < 4 and result.improvement > 800


def test_the_amplifier_meets_its_specification():
    require(shutil.which("ngspice"), "ngspice")
    result = sasim.run(ROOT / "examples/amplifier/experiment.yaml", budget=200)
    assert result.success and result.outputs["gain"] > 20 and result.fun < 8


@pytest.mark.parametrize(
    "name",
    [
        "CHESS-1",
        "CONTAM-1",
        "CONTAM-2",
        "FACSIZE-1",
        "FACSIZE-2",
        "NETWORK-1",
        "RMITD-1",
        "SAN-2",
        "TABLEALLOCATION-1",
        "AMUSEMENTPARK-1",
    ],
)
def test_simopts_constraints_are_kept(name):
    result = sasim.run({"simulator": {"name": "simopt", "problem": name}, "budget": 16})
    calls, problem = result.run.observations.to_pylist(), SimOptProblem(name)._problem
    assert result.constraints and {call["status"] for call in calls} == {"ok"}
    assert all(problem.check_deterministic_constraints(tuple(call["x"])) for call in calls)


def test_a_limit_that_bars_a_cheaper_choice_binds_though_it_has_room():
    def pipe(p):
        size = {"small": 1, "medium": 2, "large": 3}[p["size"]]
        return {"cost": 10 * size, "pressure": 20.25 + 5 * size}

    result = sasim.minimize(
        pipe,
        {"size": {"choices": ["large", "medium", "small"]}},
        objective="cost",
        constraints=["pressure >= 30", "pressure <= 99"],
        budget=30,
    )
    assert result.parameters == {"size": "medium"} and result.feasible
    assert [c.shadow_price for c in result.constraints] == pytest.approx([2, 0], rel=0.1)
