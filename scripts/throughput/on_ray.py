"""Calls a second on Ray. Simulators sleep, so that two cores can stand in for many."""

import tempfile
import time

import numpy as np
import scipy.special

import sasim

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
        # Without noise, `auto` would end early.
        return x @ x + seed % 1000 / 1000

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
