"""Memory, time, resuming and the report at up to a million observations. Fills docs/scale.md."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import markdown, peak_megabytes, publish

import sasim

SIZES = (100_000, 1_000_000)


def stage(name, calls, run_dir):
    """Runs in a process of its own. The first is killed just before its end; the second resumes."""
    rng, began = np.random.default_rng(0), time.perf_counter()

    def tell(**figures):
        print(json.dumps(figures | {f"{name} memory": peak_megabytes()}), flush=True)

    def simulate(x, seed, *, call_id):
        if name == "run" and call_id == calls - 100:
            tell(call=(time.perf_counter() - began) / calls * 1e6)
            os.kill(os.getpid(), signal.SIGKILL)
        if not first_call:
            first_call.append(time.perf_counter())
        return x @ x + rng.normal()

    first_call = []
    if name == "run":
        sasim.minimize(simulate, np.ones(10), budget=calls, run_dir=run_dir)
    else:
        sasim.resume(run_dir, simulate)
        tell(resume=first_call[0] - began, ending=time.perf_counter() - first_call[0])


def measure(calls):
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("run", "resume"):
            command = [sys.executable, __file__, "--stage", name, str(calls), folder]
            figures |= json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
        figures["disk"] = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "sasim", "report", folder], check=True, stdout=subprocess.DEVNULL
        )
        return figures | {
            "report": time.perf_counter() - began,
            "page": Path(folder, "report.html").stat().st_size / 1e6,
        }


LABELS = {
    "call": "time for a call, µs",
    "run memory": "peak memory of the run, MB",
    "resume": "from `resume` after kill -9 to the first call, s",
    "ending": "writing the Arrow files, s",
    "resume memory": "peak memory of those two, MB",
    "disk": "the run directory, MB",
    "report": "`sasim report`, s",
    "page": "report.html, MB",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/scale.md")
    parser.add_argument("--stage", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.stage:
        return stage(arguments.stage[0], int(arguments.stage[1]), arguments.stage[2])
    small, large = map(measure, SIZES)
    rows = [
        [label, f"{small[key]:.3g}", f"{large[key]:.3g}", f"{large[key] / small[key]:.2f}"]
        for key, label in LABELS.items()
    ]
    publish(
        "scale.md",
        "long runs",
        markdown(["observations", *(f"{n:,}" for n in SIZES), "ratio"], rows),
        arguments.write,
    )
    is_flat = all(large[key] < 1.25 * small[key] for key in ("call", "run memory", "resume memory"))
    return not (is_flat and large["report"] < 30 and large["page"] < 5)


if __name__ == "__main__":
    sys.exit(main())
