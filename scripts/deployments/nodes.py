"""Ray nodes and sasim commands for the checks. They run inside a namespace with loopback alone."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

import sasim

ROOT, BIN = Path(__file__).absolute().parents[2], Path(sys.executable).parent
ADDRESS, DASHBOARD = "127.0.0.1:6379", "http://127.0.0.1:8265"
MODEL = """
import time

def simulate(x, seed, seconds=0):
    time.sleep(seconds)
    return sum((x - 2) ** 2) + x[0] * (seed % 100 - 50) / 500
"""


def isolated(*command):
    """Everything that it starts ends with it."""
    namespaces = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    return [*namespaces, sys.executable, ROOT / "tests/loopback_only.py", *command]


def prepare():
    assert not [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))]
    os.environ |= {"HOME": os.getcwd(), "RAY_USAGE_STATS_ENABLED": "0", "RAY_AUTH_MODE": "disabled"}
    os.environ["PATH"] = f"{BIN}:{os.environ['PATH']}"
    Path("ray_bootstrap_config.yaml").write_text("{}")
    Path("project").mkdir()
    Path("project/model.py").write_text(MODEL)
    Path("project/e.yaml").write_text(
        "simulator: model.py:simulate\nparameters: {a: 5, b: 1, c: 0}\nbudget: 160\nmethod: "
        "{batch: 8}"
    )
    return sasim.run("project/e.yaml").x.tolist()


@contextlib.contextmanager
def node(*options, python=sys.executable):
    """It ends as a spot node does, with no warning."""
    log = Path(f"node-{time.monotonic_ns()}.log")
    start = [
        python,
        "-m",
        "ray.scripts.scripts",
        "start",
        "--block",
        "--object-store-memory=100000000",
    ]
    with (
        log.open("w") as file,
        subprocess.Popen([*start, *options], stdout=file, stderr=file) as process,
    ):
        try:
            wait_for(lambda: "Ray runtime started" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield
        finally:
            with contextlib.suppress(psutil.Error):
                for member in [
                    psutil.Process(process.pid),
                    *psutil.Process(process.pid).children(True),
                ]:
                    with contextlib.suppress(psutil.Error):
                        member.kill()


def begin(*words, python=sys.executable):
    command = [python, "-m", "sasim", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def said(process, code=0):
    output = process.communicate(timeout=900)[0]
    assert process.returncode == code and "Traceback" not in output, output
    return output


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came true"
        time.sleep(0.3)
    return found


def logged(run_dir):
    with contextlib.suppress(sasim.RunDirectoryError):
        return len(sasim.load(run_dir).observations)
    return 0


def answer(run_dir):
    return sasim.load(run_dir).result.x.tolist()


def fetched(output):
    return re.search("Logs: (.*)", output)[1]
