"""Constraints on the parameters alone: no call ever breaks one."""

import numpy as np
import pytest
from helpers import METHODS, Counted, assert_same_run, noise
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sasim

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")


def far(x, seed):
    return np.sum((x - 7) ** 2) + 0.01 * noise(x, seed)


@pytest.mark.parametrize(("method", "budget"), [("auto", 80), *((name, 700) for name in METHODS)])
def test_every_method_ends_on_a_linear_limit_with_no_call_beyond(method, budget):
    simulate, settings = Counted(far), {"names": ["x", "y"], "method": method, "budget": budget}
    result = sasim.minimize(simulate, [1.0, 3.0], constraints=["x + y <= 10"], **settings)
    assert simulate.points.sum(axis=1).max() <= 10 and result.x.sum() <= 10
    assert np.sum((result.x - 7) ** 2) == pytest.approx(8, abs=0.05) and result.feasible
    assert np.isinf(result.interval()).all()
    reason = "last iterate" if method in ("kesten", "newton") else "constraint"
    assert reason in result.interval_reason
    if method == "auto":
        assert result.constraints[0].shadow_price == pytest.approx(4, rel=0.1)


def test_a_constraint_that_is_far_off_leaves_the_intervals():
    result = sasim.minimize(
        far, [5.0, 6.0], bounds=[(0, 12)] * 2, constraints="x0 + x1 <= 23.9", budget=1200
    )
    assert np.isfinite(result.interval()).all() and result.constraints[0].shadow_price == 0


@pytest.mark.parametrize(
    ("method", "dim", "budget"), [("auto", 4, 120), ("auto", 40, 2500), ("spsa", 4, 1500)]
)
def test_shares_sum_to_one_from_a_start_that_is_moved(method, dim, budget):
    weights = np.linspace(1, 3, dim)
    simulate, whole = Counted(lambda x, seed: weights @ x**2), LinearConstraint(np.ones(dim), 1, 1)
    settings = {"bounds": [(0, 1)] * dim, "method": method, "budget": budget}
    result = sasim.minimize(simulate, np.full(dim, 0.9), constraints=whole, **settings)
    np.testing.assert_allclose(simulate.points.sum(axis=1), 1, atol=1e-9)
    assert weights @ result.x**2 == pytest.approx(1 / np.sum(1 / weights), rel=0.02)
    assert any(
        f"moved to the nearest point that does not: x0={1 / dim:g}" in note for note in result.notes
    )


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_budget_over_integers_and_an_order(relation):
    simulate = Counted(lambda x, seed: np.sum([4, 16, 100] / x) + 0.05 * noise(x, seed))
    limits = [f"x0 + x1 + 2*x2 {relation} 20", "x1 < x0"]
    result = sasim.minimize(
        simulate, [1, 1, 1], bounds=[(1, 20)] * 3, integer=range(3), constraints=limits, budget=100
    )
    points = simulate.points
    assert (points % 1 == 0).all() and (points[:, 1] < points[:, 0]).all()
    assert set(points @ [1, 1, 2]) == {20} if relation == "==" else (points @ [1, 1, 2]).max() == 20
    assert np.sum([4, 16, 100] / result.x) == pytest.approx(22.8)


def test_a_python_function_as_a_constraint_must_be_given_again_on_resuming():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    settings, simulate = (
        {"constraints": disc, "budget": 60, "log": [1]},
        Counted(far, interrupt_at=35),
    )
    sasim.minimize(simulate, [3.0, 0.5], run_dir="out", **settings)
    simulate.interrupt_at = None
    with pytest.raises(sasim.ExperimentError, match="Give the same constraints again"):
        sasim.resume("out", simulate)
    result = sasim.resume("out", simulate, constraints=disc)
    assert (simulate.points**2).sum(axis=1).max() <= 2
    unbroken = [sasim.minimize(far, [3.0, 0.5], seed=seed, **settings) for seed in range(5)]
    assert_same_run(result, unbroken[0])
    assert np.median([np.abs(each.x - 1).max() for each in unbroken]) < 0.05


@pytest.mark.parametrize(
    ("limit", "answer"),
    [("a + b <= 0.3", [0.1, 0.2]), ("a + b < 0.3", [0.1, 0.1]), ("a * b <= 0.02", [0.1, 0.2])],
)
def test_a_limit_on_a_grid_allows_for_rounding(limit, answer):
    grid = {name: {"start": 0.1, "min": 0.1, "max": 1, "step": 0.1} for name in "ab"}
    result = sasim.minimize(lambda p: -p["a"] * p["b"] ** 2, grid, constraints=limit, budget=30)
    assert result.x.tolist() == answer
