"""What a run tells beyond its answer."""

import sys

import numpy as np
import pytest
from helpers import Counted, bowl, cli, noise

import sasim
from sasim.analysis.effects import interacting_pairs
from sasim.analysis.view import view_of

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
WEIGHTS = np.array([1, 0, 30, 5, 0])


def weighted(x, seed):
    return WEIGHTS @ (x - 2) ** 2 + 0.1 * noise(x, seed)


@pytest.mark.parametrize(
    "settings", [{"budget": 150}, {"budget": 1500}, {"budget": 600, "method": "spsa"}], ids=str
)
def test_importances_come_in_order_and_inert_parameters_are_named(settings):
    result = sasim.minimize(weighted, [4.0] * 5, bounds=[(0, 6)] * 5, **settings)
    found = sasim.effects(result, tolerance=0.5)
    assert [effect.name for effect in found[:3]] == ["x2", "x3", "x0"]
    assert [effect.importance for effect in found[:3]] == pytest.approx(
        [30 / 36, 5 / 36, 1 / 36], abs=0.05
    )
    assert [effect.matters for effect in found] == [True] * 3 + [False] * 2
    assert list(found[1].within) == pytest.approx(2 + np.array([-1, 1]) * 0.1**0.5, abs=0.1)


def test_inert_parameters_leave_the_others_their_intervals_and_a_further_gain():
    result = sasim.minimize(weighted, [4.0] * 5, bounds=[(0, 6)] * 5, budget=2000)
    assert np.isfinite(result.interval()[:, 0]).tolist() == (WEIGHTS > 0).tolist()
    assert WEIGHTS @ (result.x - 2) ** 2 < result.further_gain[1] < 0.4


def test_past_the_models_size_the_gradients_give_the_importances():
    weights = np.where(np.arange(100) < 3, 30, 0.1)
    result = sasim.minimize(
        lambda x, seed: weights @ (x - 2) ** 2 + noise(x, seed), np.full(100, 4.0)
    )
    assert {effect.name for effect in sasim.effects(result)[:3]} == {"x0", "x1", "x2"}
    assert "What matters" in sasim.report(result).read_text()


def test_a_range_ends_at_a_constraint():
    result = sasim.minimize(
        lambda x, seed: {"cost": x[0] + (x[1] - 1) ** 2, "wait": 4 / x[0] + 0.01 * noise(x, seed)},
        [6.0, 3],
        bounds=[(0.5, 9), (0, 4)],
        objective="cost",
        constraints=["wait <= 2", "x1 <= 1.1"],
        budget=120,
    )
    within = {effect.name: effect.within for effect in sasim.effects(result, 0.5)}
    assert within["x0"] == pytest.approx((2, 2.5), abs=0.1) and 1 < within["x1"][1] <= 1.1
    assert result.x[0] + (result.x[1] - 1) ** 2 - 2 < result.further_gain[1] < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_the_pair_that_interacts_gets_the_contours(seed):
    def tilted(x, seed):
        return bowl(x, seed) + 1.5 * (x[0] - 2) * (x[2] - 2)

    run = sasim.minimize(tilted, [4.0] * 4, budget=150, seed=seed).run
    assert [sorted(pair) for pair in interacting_pairs(view_of(run), 3)] == [[0, 2]]
    panel = sasim.plots.contours(run).axes[0]
    assert {panel.get_xlabel(), panel.get_ylabel()} == {"x0", "x2"}


@pytest.mark.thorough
def test_further_gain_bounds_what_is_left():
    bowl_trade_off_and_bound = [
        lambda x: np.sum((x - 2) ** 2),
        lambda x: (x.sum() - 3) ** 2,
        lambda x: x[0] + (x[1] - 2) ** 2,
    ]

    def left_and_bound(seed):
        mean = bowl_trade_off_and_bound[seed % 3]
        result = sasim.minimize(
            lambda x, seed: mean(x) + 0.5 * noise(x, seed),
            [4.0, 5],
            bounds=[(0, 6)] * 2,
            budget=54,
            method={"batch": 16},
            seed=seed,
        )
        return mean(result.x), result.further_gain[1]

    left, highs = np.transpose([left_and_bound(seed) for seed in range(180)])
    assert (left <= highs).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 180)
    # The start is 5 or more above the least, and one call has a noise of 0.5.
    assert np.median(highs.reshape(-1, 3), axis=0).max() < 2 * 0.5


def test_the_summary_says_whether_to_go_on(capsys):
    words = ["run", "simulator=quadratic", "workers=0"]
    said = " ".join(cli(capsys, *words, "simulator.dim=2", "budget=150", "run_dir=out")[1].split())
    assert (
        "more calls are hardly worth it" in said
        and "importance" in said
        and "unbounded" not in said
    )
    assert sasim.load("out").result.further_gain[1] < 0.5
    assert "hardly" not in cli(capsys, *words, "budget=40", "simulator.dim=12")[1]


def test_an_interrupted_run_says_so():
    result = sasim.minimize(Counted(weighted, interrupt_at=400), [4.0] * 5)
    assert "was interrupted" in result.interval_reason and "effect" not in result.interval_reason


def test_a_bowl_with_no_noise_draws_with_no_warning(recwarn):
    sasim.report(sasim.minimize(lambda x, seed: np.sum((x - 2) ** 2), [5.0, 1.0], budget=700))
    assert not recwarn.list


def test_a_table_for_a_notebook_and_one_for_pandas(monkeypatch):
    result = sasim.minimize(
        lambda x, seed: {"value": bowl(x, seed), "wait": x[0]}, [1.0], names=["<b>"], budget=30
    )
    assert "<th>&lt;b&gt;</th>" in result._repr_html_() and "further gain" in result._repr_html_()
    frame = sasim.dataframe(result)
    assert len(frame) == 30 and (frame["<b>"] == frame["wait"]).all()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sasim.ExperimentError, match="pip install pandas"):
        sasim.dataframe(result)


def test_a_sweeps_curves_begin_at_the_common_start(capsys):
    cli(
        capsys,
        "run",
        "-m",
        "simulator=quadratic",
        "method=auto,kw",
        "budget=100",
        "workers=0",
        "run_dir=out",
    )
    first, second = (line.get_xydata()[0] for line in sasim.plots.progress("out").axes[0].lines)
    assert first.tolist() == second.tolist() and first[0] == 0


def test_a_cliff_in_one_parameter_does_not_hide_the_others():
    def simulate(x, seed):
        return (x[0] - 2) ** 2 + 1e4 * max(x[1] - 5, 0) ** 2 + 0.01 * noise(x, seed)

    for seed in range(3):
        result = sasim.minimize(simulate, [5.0, 4.5], bounds=[(0, 8)] * 2, budget=120, seed=seed)
        first = sasim.effects(result)[0]
        assert first.name == "x0" and first.matters is not False
