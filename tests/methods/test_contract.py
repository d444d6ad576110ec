"""What every method promises: the invariants, and the ways in which other tools go wrong."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from helpers import METHODS, Counted, assert_same_run, bowl, noise, vectors
from hypothesis import given, settings
from hypothesis import strategies as st

import sasim
from sasim.simulators.builtin.queue import QueueNetwork

pytestmark = pytest.mark.filterwarnings("error::sasim.SasimWarning")
VARIANTS = [
    {"name": "spsa", "sides": 1},
    {"name": "spsa", "directions": 3, "lookahead": 4},
    {"name": "rdkw", "perturbation": "gaussian", "lookahead": 2},
    {"name": "kw", "lookahead": 8},
    {"name": "auto", "directions": 16, "lookahead": 3},
    {"name": "kesten", "direction": "gradient"},
    {"name": "kesten", "direction": "conjugate", "averaging": {}},
    {"name": "newton", "gradient": "spsa"},
    {"name": "newton", "gradient": "fabian", "averaging": {}},
]
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("method", METHODS + VARIANTS, ids=str)
def test_finds_the_optimum_and_logs_every_call(method):
    simulate = Counted()
    result = sasim.minimize(simulate, [5.0, -1.0, 0.0], budget=2000, method=method)
    assert result.success and np.sum((result.x - 2) ** 2) < 0.03
    observations = result.run.observations
    assert result.nfev == len(simulate.calls) == len(observations) <= 2000
    assert (vectors(observations) == simulate.points).all()
    assert observations["id"].to_pylist() == list(range(result.nfev))
    assert result.nit == len(result.run.iterations)
    assert result.improvement_interval[0] > 20


@every_method
def test_the_seed_alone_decides_the_run(method):
    first, second, other = (
        sasim.minimize(bowl, [5.0, 1.0], budget=300, method=method, seed=s) for s in (1, 1, 2)
    )
    assert_same_run(first, second)
    assert first.x.tolist() != other.x.tolist()


@every_method
def test_the_queue_ends_near_its_known_optimum(method):
    model, settings = QueueNetwork(), {"simulator": "queue", "method": method, "budget": 1500}
    reached = [model.mean(sasim.run(settings | {"seed": seed}).x) for seed in range(3)]
    start, best = model.mean(np.full(3, 6.0)), model.mean(model.optimum())
    assert np.median(reached) - best < 0.05 * (start - best)


@every_method
@pytest.mark.parametrize("start", [0.0, 0.3, 1.0])
def test_an_optimum_beyond_the_box_gives_the_bound(method, start):
    def inside_only(x, seed):
        assert 0 <= x[0] <= 1
        return (x[0] - 5) ** 2 + 0.01 * noise(x, seed)

    result = sasim.minimize(inside_only, [start], bounds=[(0, 1)], budget=400, method=method)
    assert result.x[0] == pytest.approx(1, abs=0.02)
    assert set(result.run.observations["status"].to_pylist()) == {"ok"}


@every_method
def test_equal_bounds_hold_a_parameter(method):
    simulate = Counted()
    result = sasim.minimize(
        simulate, [5.0, 7.0], bounds=[(None, np.inf), (7, 7)], budget=600, method=method
    )
    assert (simulate.points[:, 1] == 7).all()
    assert result.x.tolist() == pytest.approx([2, 7], abs=0.15)
    assert np.isfinite(vectors(result.run.iterations, "gradient")).all()


@every_method
def test_the_units_of_the_objective_do_not_matter(method):
    answers = [
        sasim.minimize(
            lambda x, seed, a=a, b=b: a * bowl(x, seed=seed) + b,
            [5.0, 1.0],
            budget=800,
            method=method,
        ).x
        for a, b in [(1, 0), (1e-4, 0), (1e4, 0), (1, 1e6)]
    ]
    assert np.abs(np.array(answers) - 2).max() < 0.1


@every_method
def test_powers_of_two_in_any_unit_change_nothing(method):
    def run(value_unit, units):
        rng = np.random.default_rng(0)

        def simulate(x):
            return value_unit * (np.sum((x / units - 2) ** 2) + 0.1 * rng.normal())

        return sasim.minimize(simulate, units * [5.0, 1.0], budget=250, method=method).x / units

    np.testing.assert_allclose(
        run(2.0**-40, np.array([2.0**-10, 2.0**14])), run(1.0, np.ones(2)), rtol=1e-5
    )


@every_method
def test_parameters_of_very_different_sizes_both_converge(method):
    units = np.array([1e-3, 1e4])
    result = sasim.minimize(
        lambda x, seed: bowl(x / units, seed), units, budget=1500, method=method
    )
    assert np.abs(result.x / units - 2).max() < 0.1


@every_method
def test_a_log_scale_crosses_orders_of_magnitude(method):
    simulate = Counted(lambda x, seed: np.sum(np.log(x / [1e-4, 300]) ** 2) + 0.05 * noise(x, seed))
    result = sasim.minimize(simulate, [1.0, 1.0], log=[True, True], budget=1500, method=method)
    assert result.x.tolist() == pytest.approx([1e-4, 300], rel=0.2)
    assert simulate.points.min() > 0


@every_method
def test_a_scale_stands_in_for_a_start_at_zero(method):
    result = sasim.minimize(
        lambda x, seed: bowl(x / [1e5, 1], seed),
        [0.0, 0.0],
        scale=[1e5, None],
        budget=1500,
        method=method,
    )
    assert np.abs(result.x / [1e5, 1] - 2).max() < 0.15


@every_method
def test_integers_are_whole_and_converge(method):
    simulate = Counted(lambda x, seed: (x[0] - 7) ** 2 + (x[1] - 0.4) ** 2 + 0.05 * noise(x, seed))
    result = sasim.minimize(
        simulate, [15, 2.0], bounds=[(0, 30), (-3, 3)], integer=[0], budget=2000, method=method
    )
    assert (simulate.points[:, 0] % 1 == 0).all()
    assert result.x[0] == 7 and abs(result.x[1] - 0.4) < 0.25


def test_the_sides_of_an_integer_differ_under_a_small_span():
    method = {"name": "spsa", "span": {"c": 0.1}, "step": {"a": 0.3}}
    result = sasim.minimize(lambda x: (x[0] - 3) ** 2, [15], integer=[0], budget=300, method=method)
    rows = [
        row["x"][0]
        for row in result.run.observations.to_pylist()
        if row["role"] in ("plus", "minus")
    ]
    assert set(np.abs(np.subtract(rows[::2], rows[1::2]))) == {1}
    assert (vectors(result.run.iterations) % 1).any() and result.x[0] == 3


@every_method
@pytest.mark.parametrize("budget", [1, 7, 12, 33, 101])
def test_a_budget_is_kept_or_refused_with_the_least_that_works(method, budget):
    simulate = Counted()
    try:
        result = sasim.minimize(simulate, [5.0, 1.0], budget=budget, method=method)
    except sasim.ExperimentError as error:
        assert not simulate.calls
        budget = int(str(error).rstrip(".").split()[-1])
        result = sasim.minimize(simulate, [5.0, 1.0], budget=budget, method=method)
    assert len(simulate.calls) == result.nfev <= budget
    assert result.nit >= 1


@st.composite
def boxes(draw):
    integer = draw(st.booleans())
    unit = 1 if integer else draw(st.sampled_from([1e-6, 0.3, 1e5]))
    start = draw(st.integers(-4, 4))
    below, above = (draw(st.sampled_from([0, 1, 2.5, 40, None])) for _ in range(2))
    low = None if below is None else (start - below) * unit
    high = None if above is None else (start + above) * unit
    return start * unit, (low, high), integer, unit


@settings(max_examples=120)
@given(
    st.lists(boxes(), min_size=1, max_size=4),
    st.sampled_from(METHODS + VARIANTS),
    st.integers(60, 350),
    st.booleans(),
)
def test_no_call_leaves_the_box_the_lattice_or_the_budget(parameters, method, budget, flaky):
    starts, bounds, integer, units = zip(*parameters, (0.0, (-1, 1), False, 1), strict=True)

    def sometimes_nan(x, seed):
        return np.nan if flaky and seed % 7 == 0 else bowl(x / units, seed)

    simulate = Counted(sometimes_nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sasim.SasimWarning)
        result = sasim.minimize(
            simulate,
            starts,
            bounds=bounds,
            integer=np.flatnonzero(integer),
            budget=budget,
            method=method,
        )
    points = np.vstack([simulate.points, result.x])
    low, high = np.array(bounds, float).T
    assert np.isfinite(points).all() and not ((points < low) | (points > high)).any()
    assert (points[:, list(integer)] % 1 == 0).all()
    assert len(simulate.calls) == result.nfev <= budget


@every_method
@pytest.mark.parametrize("budget", [60, 600])
def test_one_bad_seed_at_the_start_does_not_stop_the_run(method, budget):
    simulate = Counted(lambda x, seed: np.nan if seed == simulate.calls[0][1] else bowl(x, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sasim.SasimWarning)
        result = sasim.minimize(simulate, [5.0] * 4, budget=budget, method=method)
    assert result.status == "budget"


@every_method
@pytest.mark.parametrize("failure", ["raise", "nan", "inf"])
def test_the_search_stays_where_the_simulator_works(method, failure):
    def simulate(x, seed):
        if x[0] > 2 and failure == "raise":
            raise RuntimeError("too hot")
        return (
            float(failure)
            if x[0] > 2
            else (x[0] - 5) ** 2 + (x[1] - 1) ** 2 + 0.01 * noise(x, seed)
        )

    result = sasim.minimize(simulate, [0.5, 0.5], budget=1500, method=method)
    assert result.success and 1.4 < result.x[0] <= 2
    failed = [row for row in result.run.observations.to_pylist() if row["status"] != "ok"]
    assert failed and all(row["x"][0] > 2 and row["seed"] and row["error"] for row in failed)


@every_method
def test_random_failures_do_not_derail_the_search(method):
    result = sasim.minimize(
        lambda x, seed: np.nan if noise(x, seed + 1) > 1.1 else bowl(x, seed),
        [5.0, 0.0],
        budget=2000,
        method=method,
    )
    assert np.abs(result.x - 2).max() < 0.15


def test_no_half_difference_is_applied():
    simulate = Counted(lambda x, seed: np.nan if len(simulate.calls) == 7 else bowl(x, seed))
    run = sasim.minimize(
        simulate,
        [5.0, 1.0],
        budget=30,
        method={"name": "spsa", "step": {"a": 0.1}, "span": {"c": 0.5}},
    ).run
    assert run.observations["status"].to_pylist()[6:8] == ["nonfinite", "ok"]
    path = vectors(run.iterations)
    assert (path[3] == path[2]).all() and (path[4] != path[3]).all()


def test_the_simulator_gets_its_own_array_and_scipy_bounds_work():
    def vandal(x, seed):
        assert x.dtype == np.float64 and x.ndim == 1 and type(seed) is int
        value = bowl(x, seed)
        x[:] = np.nan
        return value

    box = scipy.optimize.Bounds(0, 9)
    assert_same_run(
        sasim.minimize(vandal, [5, 1], bounds=box, budget=200),
        sasim.minimize(bowl, [5, 1], bounds=[(0, 9)] * 2, budget=200),
    )
