"""The limit laws against published values, and small versions of scripts/papers/."""

import numpy as np
import pytest
from helpers import noise
from papers.recursions import SMALL
from papers.rows import near, near_in_ratio
from papers.run import STUDIES

import sasim
from sasim import theory
from sasim.simulators.builtin.analytic import Quadratic
from sasim.simulators.builtin.queue import QueueNetwork


@pytest.mark.parametrize(("weights", "variance"), [((1, 0), 0.6), ((1, 1), 1.2), ((1, -1), 1.2)])
def test_theorem_4_as_corrected(weights, variance):
    assert theory.last_iterate_law(
        1, a=1, gamma=1 / 3, weights=weights
    ).covariance.item() == pytest.approx(variance)


@pytest.mark.parametrize(
    ("delta", "variance", "mean"), [(-1 / 3, 1 / 3, -1 / 15), (0, 0.375, -0.05), (1, 0.6, -0.04)]
)
def test_theorems_3_2_and_4_2_agree_in_one_dimension(delta, variance, mean):
    for terms in (theory.spsa_terms(0.2, variance=1), theory.fabian_terms(0.2, variance=1)):
        law = theory.averaged_law(1, terms, c=1, delta=delta)
        assert (law.covariance.item(), law.mean.item()) == pytest.approx((variance, mean))


def test_section_5():
    hessian, terms = [[2, 0.5], [0.5, 1]], theory.spsa_terms([[1, 0.3], [0.2, -2]], variance=0.5)
    assert terms.bias.tolist() == pytest.approx([-1.9 / 6, 1.4 / 6])
    best = theory.best_span(hessian, terms)
    least = theory.averaged_mse(hessian, terms, c=best, delta=0)
    for c, delta in [(1.05 * best, 0), (0.95 * best, 0), (best, 0.05), (best, -0.05)]:
        assert theory.averaged_mse(hessian, terms, c=c, delta=delta) > least
    assert (
        min(theory.basic_mse(hessian, terms, a=a, c=best) for a in np.linspace(0.5, 5, 40))
        > least / 4
    )  # (5.2)
    scalar = theory.fabian_terms(1, variance=1)
    assert theory.basic_mse(3, scalar, a=0.5, c=1) == pytest.approx(
        theory.newton_mse(3, scalar, a=1.5, c=1)
    )
    assert theory.best_span(1, theory.fabian_terms(1, variance=1, nodes=(0.5, 1))) == np.inf
    with pytest.raises(sasim.ExperimentError, match="a above"):
        theory.basic_mse(hessian, terms, a=0.1, c=1)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.__name__)
@pytest.mark.thorough
def test_small_reproductions(study):
    rows, _ = study(SMALL)
    assert rows and [row for row in rows if not row.holds] == []


def test_a_row_too_rough_to_show_its_effect_does_not_agree():
    assert near("bias", -0.5, -0.45, 0.05, no_effect=0).holds
    assert not near("bias", -0.05, -0.05, 0.05, no_effect=0).holds
    assert near_in_ratio("saving", 10, 8, 0.1, no_effect=1).holds
    assert not near_in_ratio("saving", 10, 5.58, 0.1, no_effect=1).holds
    assert not near_in_ratio("saving", 10, 10, 1.0, no_effect=1).holds


def test_the_conditions_split_the_error_of_the_estimate():
    method = {"name": "spsa", "step": {"a": 0.1}, "span": {"c": 1}, "interval": False}

    def curves(sigma):
        run = sasim.minimize(
            lambda x, seed: x @ x + sigma * noise(x, seed),
            [3.0, 1.0, 2.0],
            budget=4000,
            method=method,
        ).run
        return sasim.conditions.c5(run, lambda x: 2 * x), sasim.conditions.c1(
            run, lambda x: 2 * x, horizon=0.2
        )

    for exact, noisy in zip(curves(0), curves(1), strict=True):
        assert exact.noise.max() < 1e-12 < exact.directions[-300] < exact.directions[:20].max() / 10
        assert noisy.noise[-400:-300].mean() < noisy.noise[:20].mean()


@pytest.mark.parametrize("log", [[True, True], [1]])
def test_the_conditions_see_no_noise_in_an_exact_simulator_on_a_log_scale(log):
    method = {"name": "spsa", "step": {"a": 0.02}, "span": {"c": 1e-4}, "interval": False}
    run = sasim.minimize(
        lambda x: np.sum((x - 2) ** 2), [3.0, 1.0], budget=400, method=method, log=log
    )
    for condition in (sasim.conditions.c5, sasim.conditions.c1):
        curves = condition(run, lambda x: 2 * (x - 2))
        assert curves.noise.max() < 1e-6 and curves.directions.max() > 0.01


def test_the_noise_models():
    def draws(kind, seeds=range(1, 6001), **options):
        model = Quadratic(noise=kind, sigma=2, **options)
        return np.array([model(np.ones(1), seed, call) for call, seed in enumerate(seeds)]) / 2

    error = 4 / np.sqrt(6000)
    assert np.ptp(draws("shared", [7] * 5)) == 0 < np.ptp(draws("independent", [7] * 5))
    assert draws("independent").std() == pytest.approx(1, abs=error)
    moving = draws("moving_average", weights=(1, -1))
    assert np.corrcoef(moving[2:], moving[:-2])[0, 1] == pytest.approx(-0.5, abs=error)
    bounded = draws("bounded")
    assert bounded.min() >= 0 and bounded.max() <= 1 and np.mean(bounded[1::2] - bounded[::2]) > 0.4
    assert np.abs(draws("heavy")).max() > 6


def test_the_queue_is_unbiased_for_its_closed_form():
    model, x = QueueNetwork(), np.array([2.0, 3.0, 2.4])
    values = np.array([model(x, seed) for seed in range(1, 2001)])
    assert values.mean() == pytest.approx(model.mean(x), abs=4 * values.std() / np.sqrt(2000))
    assert all(
        model.mean(model.optimum() + step) > model.mean(model.optimum())
        for step in 0.01 * np.vstack([np.eye(3), -np.eye(3)])
    )
