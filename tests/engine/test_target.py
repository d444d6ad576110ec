import numpy as np
import pytest
from helpers import METHODS, Counted, assert_same_run, bowl, noise

import sasim


@pytest.mark.parametrize("method", [*METHODS, {"lookahead": 2}, {"batch": 16}], ids=str)
def test_a_run_ends_once_the_objective_is_shown_to_be_that_good(method):
    result = sasim.minimize(bowl, [5.0, 0.0], budget=5000, method=method, stop={"target": 0.5})
    assert result.status == "target" and result.success and result.nfev < 1500
    assert np.sum((result.x - 2) ** 2) < 0.5


def test_a_lucky_call_does_not_meet_a_target_that_is_out_of_reach():
    def loud(x, seed):
        return 3 - np.sum((x - 2) ** 2) + noise(x, seed)

    results = [
        sasim.maximize(loud, [4.0], budget=150, seed=s, stop={"target": 3.05}) for s in range(10)
    ]
    assert {result.status for result in results} == {"budget"}
    assert sasim.maximize(loud, [4.0], budget=400, stop={"target": 2}).status == "target"


@pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
def test_a_target_survives_interruptions_and_can_be_moved():
    settings = {"x0": [5.0, 0.0], "budget": 900, "stop": {"target": 0.5}}
    simulate = Counted(interrupt_at=5)
    result = sasim.minimize(simulate, run_dir="out", **settings)
    while result.status == "interrupted":
        simulate.interrupt_at += 4
        result = sasim.resume("out", simulate)
    assert_same_run(result, sasim.minimize(bowl, **settings))
    assert sasim.resume("out", bowl).nfev == result.nfev
    with pytest.raises(sasim.ExperimentError, match=r"Change stop\.target too"):
        sasim.resume("out", bowl, budget=2000)
    assert sasim.resume("out", bowl, stop={"target": -1}).status == "budget"
