import socket
import subprocess
import sys

import pytest
from helpers import ROOT, isolated, spawn, write


@pytest.mark.timeout(700)
@pytest.mark.parametrize(
    "marks", ["not thorough", pytest.param("thorough", marks=pytest.mark.thorough)]
)
def test_scenarios_on_a_cluster_of_several_nodes(marks, tmp_path):
    scenarios = ROOT / "tests/cluster/scenarios.py"
    command = isolated(
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "-q",
        f"-m={marks}",
        "-p",
        "no:cacheprovider",
        f"--basetemp={tmp_path}/t",
        scenarios,
    )
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "says nothing"])
def test_an_unreachable_cluster_gets_a_clear_error(listens):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        process = spawn("submit", "--address", f"http://{address}", "simulator=queue")
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 1 and address in errors and "Traceback" not in errors


def test_a_submitted_experiment_is_checked_first_without_its_imports():
    write("model.py", "import only_on_the_cluster\ndef simulate(x): ...")
    process = spawn(
        "submit",
        "--address",
        "http://127.0.0.1:1",
        "simulator.function=model.py:simulat",
        "parameters.a=1",
        "budget=50",
    )
    assert "Did you mean 'simulate'" in process.communicate()[1]
