"""An `Optimizer` as Python's own tools and pandas meet it."""

import copy
import pickle

import pandas as pd
import pytest
from helpers import assert_same_run, bowl

import sasim
from sasim.engine import restoring


def within_reach(x):
    return 9 - x @ x


def driven(optimizer, between=lambda optimizer: optimizer):
    """One call at a time, so that a copy is also made in the middle of a round."""
    while not optimizer.done:
        call = optimizer.ask()[0]
        optimizer = between(optimizer)
        optimizer.tell({call.id: bowl(call.x, call.seed)})
    return between(optimizer).result()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": {"type": "ineq", "fun": within_reach}},
        {"method": "spsa", "constraints": ["x0 <= 1.5"]},
        {"method": {"order": "arrival", "batch": 4}},
    ],
    ids=["auto", "spsa", "arrival"],
)
def test_a_copy_goes_on_as_the_original_would(copied, settings):
    plain, from_copies = (
        driven(sasim.Optimizer([1.0, 0.0], budget=24, **settings), between)
        for between in (lambda optimizer: optimizer, copied)
    )
    assert_same_run(plain, from_copies)
    assert from_copies.nfev > 20 and from_copies.notes == plain.notes


def test_a_copy_leaves_the_original_alone():
    optimizer = sasim.Optimizer([1.0, 0.0], budget=24, method="spsa")
    assert_same_run(driven(copy.deepcopy(optimizer)), driven(optimizer))


def test_a_pickle_of_another_release_is_replayed(monkeypatch):
    optimizer = sasim.Optimizer([1.0, 0.0], budget=24, method="spsa")
    optimizer.tell([bowl(call.x, call.seed) for call in optimizer.ask()])
    stored = pickle.dumps(optimizer)
    monkeypatch.setattr(restoring, "STATE_VERSION", -1)
    assert_same_run(driven(pickle.loads(stored)), driven(optimizer))


def test_with_a_directory_the_error_points_to_resume():
    with sasim.Optimizer([1.0], budget=24, run_dir="out") as optimizer:
        with pytest.raises(sasim.ExperimentError, match=r"Optimizer\.resume"):
            pickle.dumps(optimizer)
        assert driven(optimizer).nfev > 20


@pytest.mark.parametrize(
    "told",
    [
        lambda table: table["y"],
        lambda table: table.set_index("id")["y"][::-1],
        lambda table: table.set_axis(table.index + 1000)["y"],
        lambda table: table[["y"]],
    ],
    ids=["counted", "by id", "sliced", "frame"],
)
def test_tell_takes_pandas(told):
    optimizer = sasim.Optimizer([1.0, 0.0], budget=24, method="kw")
    while not optimizer.done:
        rows = [{"id": call.id, "y": bowl(call.x, call.seed)} for call in optimizer.ask()]
        optimizer.tell(told(pd.DataFrame(rows)))
    assert_same_run(optimizer.result(), sasim.minimize(bowl, [1.0, 0.0], budget=24, method="kw"))


def test_an_index_with_a_stale_id_is_refused():
    optimizer = sasim.Optimizer([1.0, 0.0], budget=24, method="kw")
    optimizer.tell({0: 1.0})
    ids = [0, *(call.id for call in optimizer.ask()[1:])]
    with pytest.raises(sasim.ExperimentError, match="Call 0 is not open"):
        optimizer.tell(pd.Series(1.0, index=ids))
