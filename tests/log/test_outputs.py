"""Named outputs, from the simulator to the log and its export."""

import io
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import Counted, assert_same_run, bowl, cli, write
from hypothesis import given
from hypothesis import strategies as st

import sasim
from sasim.log import frames, records

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
SETTINGS = {"x0": [5.0], "names": ["a"], "budget": 40}


def several(x, seed):
    return {
        "cost": bowl(x, seed),
        "seed": 7,
        "a": -1,
        "queue": [x[0], 2 * x[0]],
        "=odd name": np.nan,
    }


numbers = st.floats(allow_nan=False)


@given(
    st.dictionaries(
        st.text(min_size=1).filter(str.isprintable),
        numbers | st.lists(numbers, max_size=4).map(np.array),
        min_size=1,
        max_size=4,
    )
)
def test_outputs_come_back_from_the_journal_as_they_were(outputs):
    row = records.Observation(
        3, 1, "plus", np.ones(2), 9, 0.5, "ok", "a\0b", 1, 0.0, 0.0, "host", outputs
    )
    ((_, payload),) = frames.Scan(io.BytesIO(records.observation_frame(row)))
    np.testing.assert_equal(tuple(records.read_observation(payload)), tuple(row))


@pytest.mark.parametrize("method", ["auto", "spsa"])
def test_every_output_is_logged_averaged_and_exported(method):
    result = sasim.minimize(
        several, objective="cost + mean(queue) - 1.5 * a", run_dir="out", method=method, **SETTINGS
    )
    table = pd.read_feather("out/observations.arrow")
    np.testing.assert_allclose(table["value"], table["cost"], atol=1e-12)
    assert set(table["output.seed"]) == {7} and table["queue"][0].tolist() == [5, 10]
    assert result.outputs["queue"] == pytest.approx(result.x * [1, 2])
    assert result.outputs["cost"] == pytest.approx(table["cost"][table["role"] == "final"].mean())
    np.testing.assert_equal(sasim.load("out").result.outputs, result.outputs)
    flat = pd.read_csv(sasim.export(result, "csv")[0])
    assert (flat["queue[1]"] == 2 * flat["queue[0]"]).all() and set(flat["a"]) == {-1}
    assert (flat["x.a"] == flat["queue[0]"]).all() and "'=odd name" in flat
    assert pd.read_parquet(sasim.export(result, "parquet", "parquet")[0])["queue"][0].tolist() == [
        5,
        10,
    ]


def test_an_optimizer_is_told_outputs():
    optimizer = sasim.Optimizer(objective="cost", **SETTINGS)
    with pytest.raises(sasim.ExperimentError, match="Did you mean 'costs'"):
        optimizer.tell([{"costs": 1.0} for _ in optimizer.ask()])
    while not optimizer.done:
        optimizer.tell([several(call.x, call.seed) for call in optimizer.ask()])
    assert_same_run(optimizer.result(), sasim.minimize(several, objective="cost", **SETTINGS))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"queue": [1.0]}, "'queue' has the length 1, but in the first call it has the length 2"),
        ({"queue": 1.0}, "'queue' is one number"),
        ({"a": ...}, "'a' is missing"),
        ({"cost": ...}, "'cost' is neither"),
        ({"cost": np.nan}, "objective is nan"),
        ({"cost": [1, 2]}, "gives 2 numbers"),
        ({"queue": "long"}, "'queue' is 'long'"),
        ({"queue": np.ones((2, 2))}, "1-D array"),
        ({"queue": np.ones(1_000_001)}, "may have 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_output_that_changes_fails_its_call_in_whatever_order_calls_end(change, words):
    def simulate(call):
        outputs = several(call.x, call.seed) | (change if call.id in (2, 20) else {})
        return {name: value for name, value in outputs.items() if value is not ...}

    def failing(x, seed, *, call_id):
        return several(x, seed) if call_id not in (2, 20) else None

    def direct(x, seed, *, call_id):
        return simulate(SimpleNamespace(x=x, seed=seed, id=call_id))

    result = sasim.minimize(direct, objective="cost", **SETTINGS)
    errors = result.run.observations["error"].to_pylist()
    assert [i for i, error in enumerate(errors) if error] == [2, 20] and words in errors[20]
    assert result.x == sasim.minimize(failing, objective="cost", **SETTINGS).x
    if "first call" in errors[2]:
        optimizer = sasim.Optimizer(objective="cost", **SETTINGS)
        while not optimizer.done:
            optimizer.tell({call.id: simulate(call) for call in reversed(optimizer.ask())})
        assert_same_run(optimizer.result(), result)


@pytest.mark.parametrize(
    ("simulate", "settings", "words"),
    [
        (several, {"objective": "cots"}, "'cots' is neither.*Did you mean 'cost'"),
        (several, {}, "Say which to optimize"),
        (several, {"objective": "cost", "constraints": "max(qeue) <= 1"}, "Did you mean 'queue'"),
        (bowl, {"constraints": "wait <= 1"}, "return a dict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_misspelt_output_costs_one_call_which_is_kept(simulate, settings, words):
    simulate = Counted(simulate)
    with pytest.raises(sasim.ExperimentError, match=words):
        sasim.minimize(simulate, run_dir="out", **SETTINGS, **settings)
    assert len(simulate.calls) == len(sasim.load("out").observations) == 1


def test_outputs_of_a_program_by_regex_key_and_column(capsys):
    write(
        "model.py",
        """
        import json, sys
        a = float(sys.argv[1])
        print(f"power = {(a - 2) ** 2}\\ngain = {a}")
        json.dump({"stats": {"peaks": [a, 1], "ok": True}}, open("out.json", "w"))
        open("out.csv", "w").write(f'A title\\n"time";"volts"\\n0;0,5\\n1;{a}\\n')
        """,
    )
    experiment = f"""
        simulator:
          command: [{sys.executable}, -IS, model.py, "{{a}}"]
          outputs:
            power: {{regex: 'power = (\\S+)'}}
            gain: {{regex: 'gain = (\\S+)'}}
            peaks: {{file: out.json, key: stats.peaks}}
            ok: {{file: out.json, key: stats.ok}}
            response: {{file: out.csv, column: volts}}
        parameters: {{a: {{start: 5, min: 0, max: 9}}}}
        objective: power
        constraints: ["response[1] >= 3"]
        budget: 30
        workers: 0
        """
    write("experiment.yaml", experiment)
    assert "response = [0.5 5. ]" in cli(capsys, "eval", "experiment.yaml")[1]
    code, output, _ = cli(capsys, "run", "experiment.yaml", "run_dir=out")
    run = sasim.load("out")
    assert code == 0 and "response[1] >= 3" in output and 3 <= run.result.x[0] < 3.05
    assert (
        run.observations.schema.field("peaks").type == pa.list_(pa.float64())
        and run.result.outputs["ok"] == 1
    )
    assert "the same" in cli(capsys, "eval", "out", "7")[1]
    code, _, error = cli(capsys, "run", "experiment.yaml", "objective=powr", "run_dir=other")
    assert code == 2 and "Did you mean 'power'" in error and not Path("other").exists()
    error = cli(capsys, "eval", "experiment.yaml", "simulator.outputs.response.column=volt")[1]
    assert "'response' is missing" in error and "no column 'volt'" in error
