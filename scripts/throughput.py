"""sasim's speed as ratios measured side by side. Fills docs/scale.md. Needs the `benchmarks` extra.

Simulators sleep, so that two cores can stand in for many.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
import warnings
import zlib

import numpy as np
import scipy.special
from common import hardware, markdown, peak_megabytes, publish

import sasim
from sasim.engine import ray_start
from sasim.experiment.settings import RaySettings

TIMED_CALLS = 2400
GAINS = {"step": {"a": 0.01}, "span": {"c": 0.1}, "interval": False}


def sleeper(seconds, sigma=0.0):
    # Evenly spaced quantiles, shuffled: a run's luck with the long tail would swamp the ratio.
    scores = scipy.special.ndtri(
        (np.random.default_rng(0).permutation(TIMED_CALLS) + 0.5) / TIMED_CALLS
    )
    times = (seconds * np.exp(sigma * scores)).tolist()

    def simulate(x, seed, *, call_id):
        if seconds:
            time.sleep(times[call_id % TIMED_CALLS])
        return x @ x

    return simulate


def steady_rate(starts, seconds, workers):
    """Calls a second, from when the last worker has begun; and the share of time spent in calls."""
    _, first_rows = np.unique(workers, return_index=True)
    begin = np.sort(starts)[
        np.searchsorted(np.sort(starts), starts[first_rows].max()) + 2 * len(first_rows)
    ]
    steady = starts >= begin
    wall = (starts + seconds).max() - begin
    return steady.sum() / wall, seconds[steady].sum() / wall / len(first_rows)


def sasim_rate(simulate, dim, workers, method, budget):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"budget": budget, "method": method, "workers": workers, "ray": {"cpus": 0.1}}
        table = sasim.minimize(simulate, np.ones(dim), run_dir=folder, **settings).run.observations
    table = table.filter(np.isin(table["role"].to_numpy(), ("final", "start"), invert=True))
    return steady_rate(*(table[name].to_numpy() for name in ("started", "seconds", "worker")))


def bare_rate(simulate, dim, workers, width, rounds):
    """Ray actors and nothing else: one Ray call for each point, and a barrier after each round."""
    import ray

    @ray.remote(num_cpus=0.1)
    class Bare:
        def call(self, x, number):
            started = time.time()
            simulate(x, 1, call_id=number)
            return started, time.time() - started, number % workers

    actors, x = [Bare.remote() for _ in range(workers)], np.ones(dim)
    ray.get([actor.call.remote(x, 0) for actor in actors])
    rows = [
        row
        for _ in range(rounds)
        for row in ray.get([actors[n % workers].call.remote(x + n, n) for n in range(width)])
    ]
    for actor in actors:
        ray.kill(actor)
    return steady_rate(*np.transpose(rows))


def against_bare():
    for workers, seconds, rounds in ((2, 0.05, 300), (16, 0.2, 150)):
        method = {"name": "spsa", "directions": workers // 2, **GAINS}
        own, _ = sasim_rate(sleeper(seconds), 10, workers, method, workers * rounds)
        bare, _ = bare_rate(sleeper(seconds), 10, workers, workers, rounds // 2)
        work = (
            f"{workers} workers × {seconds * 1000:.0f} ms, logging on: calls a second, against a "
            "bare actor loop"
        )
        yield work, f"{own:.1f} / {bare:.1f}", own / bare, "≥", 0.95


def lookahead():
    for name, directions in (("spsa", 8), ("auto", 6)):
        method = {"name": name, "directions": directions} | (GAINS if name == "spsa" else {})
        (ahead, busy), (plain, idle) = (
            sasim_rate(sleeper(0.06, sigma=1), 10, 16, method | {"lookahead": tau}, TIMED_CALLS)
            for tau in (8, 0)
        )
        work = (
            f"`{name}`, 16 workers, about 16 calls an iteration, log-normal times: lookahead 8 "
            "against 0"
        )
        yield (
            work,
            f"{ahead:.0f} / {plain:.0f} calls a second; {busy:.0%} / {idle:.0%} busy",
            ahead / plain,
            "≥",
            3,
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


def batching():
    own, _ = sasim_rate(sleeper(0), 200, 2, {"name": "kw", **GAINS}, 120_000)
    bare, _ = bare_rate(sleeper(0), 200, 2, 400, 20)
    yield (
        "`kw`, 200 parameters, instant calls: calls a second, against one Ray call for each point",
        f"{own:,.0f} / {bare:,.0f}",
        own / bare,
        "≥",
        5,
    )


def ceiling():
    """With a time limit set, calls are never batched, as slow calls are not."""
    with tempfile.TemporaryDirectory() as folder:
        method = {"name": "auto", "directions": 64, "lookahead": 2}
        settings = {
            "budget": 20_000,
            "method": method,
            "workers": 4,
            "ray": {"cpus": 0.1},
            "timeout": 60,
        }
        table = sasim.minimize(sleeper(0), np.ones(10), run_dir=folder, **settings).run.observations
    own, _ = steady_rate(*(table[name].to_numpy() for name in ("started", "seconds", "worker")))
    bare, _ = bare_rate(sleeper(0), 10, 4, 4, 1500)
    yield (
        "the coordinator's ceiling: `auto`, one message for each instant call, against a bare loop",
        f"{own:,.0f} / {bare:,.0f} calls a second",
        own / bare,
        None,
        None,
    )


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
    rng = np.random.default_rng(0)
    auto = microseconds(
        lambda: sasim.minimize(lambda x: x @ x + rng.normal(), np.ones(20), budget=5000), 5000
    )
    yield (
        "`auto` in process, 20 parameters: time for a call, against 1 ms",
        f"{auto:.0f} / 1000 µs",
        auto / 1000,
        "≤",
        1,
    )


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
            subprocess.check_output([sys.executable, __file__, "--size", method, str(dim)])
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


def main():
    parts = {
        part.__name__: part
        for part in (
            in_process,
            linearity,
            lookahead_gap,
            against_bare,
            lookahead,
            batching,
            ceiling,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--write", action="store_true", help="update docs/scale.md")
    parser.add_argument("--size", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.size:
        return measure_size(arguments.size[0], int(arguments.size[1]))
    rows = []
    for name in arguments.parts or parts:
        on_ray = parts[name] in (against_bare, lookahead, batching, ceiling)
        with (
            ray_start.connected(RaySettings(), evaluators=2) if on_ray else contextlib.nullcontext()
        ):
            for work, measured, ratio, relation, target in parts[name]():
                met = not relation or (ratio >= target if relation == "≥" else ratio <= target)
                rows.append(
                    [
                        work,
                        measured,
                        f"{ratio:.2f}",
                        f"{relation} {target}{'' if met else ', **missed**'}"
                        if relation
                        else "none",
                    ]
                )
                print(*rows[-1], file=sys.stderr, flush=True)
    table = markdown(["work", "measured", "ratio", "target"], rows)
    publish("scale.md", "throughput", f"On {hardware()}:\n\n{table}", arguments.write)
    return any("missed" in row[-1] for row in rows)


if __name__ == "__main__":
    sys.exit(main())
