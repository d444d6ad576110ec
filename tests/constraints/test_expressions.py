import numpy as np
import pytest
from helpers import Counted
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sasim
from sasim.constraints.problem import read_problem
from sasim.expression import Expression, parse_tree
from sasim.parameter import Parameter
from sasim.space import Space

VALUES = {"a": 2.0, "mean wait": 3.0, "µ": 5.0, "lambda": 7.0, "queue": np.array([1.0, 4, 7])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a**2 / 8 + 1e1", 9.5),
        ("`mean wait` * µ − lambda", 8),
        ("max(queue) + queue[-2] + mean(queue**2)", 33),
        ("min(a, 1, µ) + sqrt(abs(-4))", 3),
        ("9**9**9**9", np.inf),
    ],
)
def test_arithmetic(text, value):
    assert Expression(parse_tree(text, "objective"), text, "objective")(VALUES) == value


terms = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "sqrt(3)"]),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part)
        | st.builds("-mean({}, {}) / 4".format, part, part)
    ),
    max_leaves=8,
)


@given(terms, st.floats(-9, 9), st.floats(-9, 9))
def test_a_linear_form_has_the_value_of_its_expression(text, a, b):
    expression = Expression(parse_tree(text, "objective"), text, "objective")
    if form := expression.linear():
        found = form.get("a", 0) * a + form.get("b", 0) * b + form.get(None, 0)
        assert found == pytest.approx(expression({"a": a, "b": b}), abs=1e-9)
    else:
        assert "*" in text


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ("__import__('os').system('touch hacked') <= 1", "beyond what is allowed"),
        ("a.real <= 1", "beyond what is allowed"),
        ("[a for a in b] <= 1", "beyond what is allowed"),
        ("a <= 'x'", "beyond what is allowed"),
        ("sqr(a) <= 1", "Did you mean 'sqrt'"),
        ("a^2 <= 1", r"a\*\*2"),
        ("a + b = 1", "Write =="),
        ("2a <= 1", r"products with \*"),
        ("a + b", "no comparison"),
        ("a <= 1,5", "decimals with a point"),
        ("1 <= 2", "names no parameter"),
        ("a[0] <= 1", "index on a parameter"),
        ("wait == 5", "noisy output cannot be held"),
        ("a * b == 1", "not linear"),
        ("P(wait > 8) <= 5", "between 0 and 1"),
        ("P(wait) <= 0.1", "needs a comparison"),
        ("P(a > 1) <= 0.1", "not random"),
        ("+".join("a" * 9000) + " <= 1", "more than 200 operations"),
        ("a" * 60_000, "limit is 50,000"),
        (["a + b <= 1", "a + b >= 2"], "No point meets"),
        ("a >= 11", "contradict each other or the bounds"),
        ("2 * b == 3", "with whole integers"),
        ("a**2 + b**2 <= -1", "found no point"),
        (LinearConstraint([1, 1, 1], ub=1), "3 columns"),
        (NonlinearConstraint(lambda x: 1 / 0, 0, 1), "fails at the start"),
        (5, "must be text such as"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_constraint_is_refused_before_any_call(constraint, words, tmp_path):
    simulate, settings = Counted(), {"names": ["a", "b"], "bounds": [(0, 10)] * 2, "integer": [1]}
    with pytest.raises(sasim.ExperimentError, match=words):
        sasim.minimize(simulate, [1, 1], constraints=constraint, run_dir="out", **settings)
    assert not simulate.calls and not list(tmp_path.iterdir())


@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans())
def test_a_projection_is_feasible_and_no_feasible_point_is_nearer(seed, dim, with_equality):
    rng, names = np.random.default_rng(seed), [f"x{i}" for i in range(dim)]
    space, rows = Space(dict.fromkeys(names, Parameter(0.0, -2, 2))), rng.normal(size=(3, dim))
    limits = LinearConstraint(rows, [0 if with_equality else -np.inf, -1, -np.inf], [0, 1, 0.5])
    feasible = read_problem(None, [limits, "x0**2 + x1**2 <= 3"], space).feasible
    points = rng.uniform(-2, 2, (8, dim))
    found = feasible.project(points)
    assert feasible.holds(found).all() and (np.abs(found) <= 2).all()
    distances = np.linalg.norm(points[:, None] - found, axis=2)
    assert (distances.diagonal() <= distances.min(axis=1) + 0.02).all()
