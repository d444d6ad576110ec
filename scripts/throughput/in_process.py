"""The time and memory that sasim itself takes for a call, with no Ray."""

import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import threadpoolctl

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import peak_megabytes

import sasim


def microseconds(function, calls):
    began = time.perf_counter()
    function()
    return (time.perf_counter() - began) / calls * 1e6


def in_process():
    from qiskit_algorithms.optimizers import SPSA

    def square(x, seed=0):
        return x @ x

    def own(method):
        return lambda: sasim.minimize(square, np.ones(10), budget=20_000, method=method)

    contenders = [
        own("spsa"),
        own({"name": "spsa", "interval": False}),
        lambda: SPSA(maxiter=9975).minimize(square, np.ones(10)),
    ]
    default, plain, qiskit = np.min(
        [[microseconds(run, 20_000) for run in contenders] for _ in range(5)], axis=0
    )
    yield (
        "`spsa` in process, 10 parameters: time for a call, against Qiskit's SPSA",
        f"{default:.1f} / {qiskit:.1f} µs",
        default / qiskit,
        "≤",
        1,
    )
    yield (
        "the same with `interval: false`",
        f"{plain:.1f} / {qiskit:.1f} µs",
        plain / qiskit,
        "≤",
        1,
    )


def noisy_bowl(x, seed=0):
    return x @ x + np.random.default_rng([seed, zlib.crc32(x.tobytes())]).normal()


def model_time():
    from pybads import BADS

    start, box = np.full(5, 2.0), np.array([[-5.0], [5], [-4.5], [4.5]]) * np.ones(5)
    options = {
        "uncertainty_handling": True,
        "max_fun_evals": 200,
        "display": "off",
        "random_seed": 0,
    }
    with threadpoolctl.threadpool_limits(1):
        own = microseconds(
            lambda: sasim.minimize(noisy_bowl, start, bounds=box[:2].T, budget=200), 200
        )
        calls = []
        search = BADS(
            lambda x: calls.append(x) or noisy_bowl(np.ravel(x), len(calls)),
            start,
            *box,
            options=options,
        )
        bads = microseconds(search.optimize, 1) / len(calls)
    work = "`auto`'s model, 5 parameters, 200 calls: time for a call, against PyBADS"
    yield work, f"{own / 1000:.1f} / {bads / 1000:.1f} ms", own / bads, "", 0
    longest = microseconds(lambda: sasim.minimize(noisy_bowl, np.ones(20), budget=510), 1e6)
    work = "`auto`'s model, 20 parameters, its longest run of 510 calls: time in all, against 15 s"
    yield work, f"{longest:.1f} / 15 s", longest / 15, "≤", 1
    log = sasim.minimize(noisy_bowl, np.ones(20), budget=5000).run.observations
    started = log["started"].to_numpy()[log["role"].to_pylist().index("plus") :]
    after = np.ptp(started) / len(started) * 1e6
    work = "`auto`'s recursion, 20 parameters: time for a call, against 1 ms"
    yield work, f"{after:.0f} / 1000 µs", after / 1000, "≤", 1


def measure_size(method, dim):
    sasim.minimize(lambda x: x[0], [1.0], budget=10, method=method)
    before = peak_megabytes()
    with tempfile.TemporaryDirectory() as folder:
        spent = microseconds(
            lambda: sasim.minimize(
                lambda x: x @ x, np.ones(dim), budget=300, method=method, run_dir=folder
            ),
            300,
        )
    print(spent, peak_megabytes() - before)


def linearity():
    for method, small in (("spsa", 10_000), ("auto", 1000)):
        outputs = (
            subprocess.check_output([sys.executable, __file__, method, str(dim)])
            for dim in (10 * small, small)
        )
        (time_large, memory_large), (time_small, memory_small) = (
            map(float, output.split()) for output in outputs
        )
        work = f"`{method}`, logging on, {10 * small:,} against {small:,} parameters"
        yield (
            f"{work}: time for a call, set-up included",
            f"{time_large / 1000:.2f} / {time_small / 1000:.2f} ms",
            time_large / time_small,
            "≤",
            12,
        )
        yield (
            f"{work}: added memory",
            f"{memory_large:.0f} / {memory_small:.0f} MB",
            memory_large / memory_small,
            "≤",
            12,
        )


def lookahead_gap():
    weights = np.geomspace(1, 10, 10)

    def simulate(x, seed):
        return (
            weights @ (x - 2) ** 2 + np.random.default_rng([seed, zlib.crc32(x.tobytes())]).normal()
        )

    for name, directions in (("spsa", 8), ("auto", 6)):
        gaps = []
        for tau in (8, 0):
            method = {"name": name, "directions": directions, "lookahead": tau}
            ends = [
                sasim.minimize(simulate, np.ones(10), budget=10_000, method=method, seed=seed).x
                for seed in range(24)
            ]
            gaps.append(np.median((np.array(ends) - 2) ** 2 @ weights / weights.sum()))
        work = (
            f"`{name}`, the same width, 10,000 calls on a noisy quadratic: median gap of 24 runs, "
            "lookahead 8 against 0"
        )
        yield work, f"{gaps[0]:.2g} / {gaps[1]:.2g}", gaps[0] / gaps[1], "≤", 1.5


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measure_size(sys.argv[1], int(sys.argv[2]))
