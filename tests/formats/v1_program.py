"""Uses the whole public surface of the release that wrote format 1. Never adapt it to a change."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize

import sasim

warnings.simplefilter("ignore", sasim.SasimWarning)


def cost(x, s):
    assert isinstance(x, np.ndarray) and x.dtype == float and isinstance(s, int)
    return np.sum((x - 2) ** 2) + 0.1 * x[0] * np.random.default_rng(s).normal()


def raises(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return isinstance(error, sasim.SasimError)
    return False


def functions():
    seen = []
    result = sasim.minimize(
        cost,
        [5.0, 4, 1.0],
        budget=600,
        bounds=[(0, 9), (None, 8), (0.1, np.inf)],
        integer=[1],
        method={"name": "auto", "directions": 3, "lookahead": 1},
        seed=1,
        workers=0,
        run_dir="first",
        callback=lambda p: seen.append((p.x, p.fun, p.nit, p.nfev, p.budget)),
        crn=True,
        names=["a", "b", "c"],
        scale=[2, None, None],
        log=[2],
        stop={"seconds": 900, "iterations": 10_000, "halfwidth": None},
        timeout=None,
        ray={"cpus": 1},
        mirror="copy",
    )
    assert seen and result.success and result.status == "budget" and result.message
    assert np.abs(result.x - 2).max() < 0.3 and list(result.parameters) == result.names
    assert result.fun_interval[0] <= result.fun <= result.fun_interval[1]
    assert result.improvement_interval[0] <= result.improvement <= result.improvement_interval[1]
    assert result.nit > 0 and result.nfev <= 600 and result.run_dir.name == "first"
    assert result.interval(level=0.9).shape == (3, 2) and isinstance(result.interval_reason, str)
    assert isinstance(result, sasim.Result) and isinstance(result.notes, list)
    assert (result.budget_for(halfwidth={"a": 0.01}) or 1) > 0
    assert len(sasim.load("copy").observations) == result.nfev
    more = sasim.resume(
        "first", cost, 800, workers=0, stop={"seconds": None}, callback=None, salvage=False
    )
    assert 600 < more.nfev <= 800
    box = scipy.optimize.Bounds(0, 9)
    assert (
        abs(sasim.maximize(lambda x: -((x[0] - 3) ** 2), [1], bounds=box, budget=200).x[0] - 3)
        < 0.1
    )
    lone = sasim.minimize(lambda rate, seed: cost(rate, seed), 5.0, names=["rate"], budget=100)
    assert abs(lone.x[0] - 2) < 0.3
    assert raises(ValueError, sasim.minimize, cost, [1.0], budget=0)
    assert raises(sasim.ExperimentError, sasim.minimize, cost, [1.0], method="unknown")
    assert raises(sasim.SimulatorError, sasim.minimize, lambda x, seed: 1 / 0, [1.0])
    assert raises(sasim.RunDirectoryError, sasim.load, "nowhere")
    assert issubclass(sasim.ClusterError, RuntimeError) and sasim.__version__


def methods():
    shared = {
        "step": {"a": 0.2, "offset": 3, "alpha": 0.8, "log": False},
        "span": {"c": 0.5, "gamma": 0.2},
        "averaging": {"delta": 1},
        "truncation": {"radius": 50, "growth": "linear", "reset": [3, 3]},
        "penalty": {"radius": 40, "weight": 2},
        "interval": False,
    }
    for own in (
        {"name": "spsa", "sides": 1, "perturbation": "hadamard", "directions": 2, "lookahead": 1},
        {"name": "rdkw", "perturbation": "spherical"},
        {"name": "kw", "lookahead": 1},
        {"name": "fabian", "p": 3, "design": "C2", "nodes": [0.5, 1]},
        {"name": "kesten", "direction": "conjugate", "changes": 3},
        {"name": "newton", "gradient": "spsa", "step": {"a": 1}},
    ):
        result = sasim.minimize(
            cost, [3.0, 3.0], budget=500, method=shared | own, run_dir=own["name"]
        )
        assert np.abs(result.x - 2).max() < 0.4, own


def own_loop():
    with sasim.Optimizer([5.0], goal="minimize", budget=150, run_dir="loop") as optimizer:
        optimizer.tell({call.id: cost(call.x, call.seed) for call in optimizer.ask()})
        assert optimizer.result().status == "live" and optimizer.x.shape == (1,)
    optimizer = sasim.Optimizer.resume("loop", budget=200)
    while not optimizer.done:
        optimizer.tell([cost(call.x, call.seed) for call in optimizer.ask()])
    optimizer.close()
    assert abs(optimizer.result().x[0] - 2) < 0.3


def command(*words):
    ended = subprocess.run([sys.executable, "-m", "sasim", *words], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def files_and_commands():
    Path("model.py").write_text(
        "def f(x, seed, *, best, call_id):\n    return (x[0] - best) ** 2\n"
    )
    Path("table.csv").write_text("name,start,min,max,integer,fixed,scale,log\na,5,1,9,,,,\n")
    Path("python.yaml").write_text(
        "simulator: {function: model.py:f, options: {best: 3}, folder: .}\n"
        "parameters: table.csv\ngoal: minimize\nbudget: 80\ncrn: true\nworkers: 0\n"
        "ray: {address: null, cpus: 1, gpus: 0, memory_gb: 1, resources: {}, wait_seconds: 5}\n"
    )
    assert abs(sasim.run("python.yaml", None, seed=2).x[0] - 3) < 0.05
    Path("input.txt").write_text("{a} {{a}}\n")
    Path("cost.awk").write_text('{print "cost =", ($1 - 4) ^ 2}\n')
    program = {
        "command": ["sh", "-c", ": ${HOME} {seed} {folder}; awk -f cost.awk in > out"],
        "templates": {"in": "input.txt"},
        "files": ["cost.awk"],
        "output": {"file": "out", "regex": r"cost = (\S+)"},
        "timeout": 60,
    }
    result = sasim.run({"simulator": program, "parameters": {"a": 1.0}, "budget": 80})
    assert abs(result.x[0] - 4) < 0.1
    for name in (
        "inventory",
        "queue",
        "quadratic",
        "quartic",
        "rosenbrock",
        "multimodal",
        "polynomial",
    ):
        assert sasim.run({"simulator": name, "method": "spsa", "budget": 40}).nfev > 30
    assert "chen1999" in command("run", "--help") and "budget" in command(
        "run", "experiment=chen1999", "--cfg"
    )
    command(
        "run",
        "-m",
        "python.yaml",
        "method=auto,spsa",
        "seed=0,1",
        "parameters.a.start=6",
        "run_dir=sweep",
    )
    command("resume", "sweep", "budget=120", "--salvage")
    command("eval", "sweep/0", "3")
    command("report", "sweep", "-o", "sweep.html")
    command("export", "sweep", "--format", "parquet", "-o", "tables")
    flags = {"submit": "--address --detach --pip --requirements --install --multirun"}
    for name, wanted in (flags | {"status": "--address", "stop": "--address"}).items():
        text = command(name, "--help")
        assert all(flag in text for flag in wanted.split())


def analysis():
    run, sweep = sasim.load(run_dir="spsa", salvage=True), sasim.load("sweep")
    assert isinstance(run, sasim.Run) and isinstance(sweep, sasim.Sweep)
    assert run.names == ["x0", "x1"] and not run.live and run.path and run.config["budget"] == 500
    columns = "id iteration role x seed value status error attempt started seconds worker"
    assert run.observations.column_names[:12] == columns.split()
    columns = "iteration evaluations x average gradient step span truncations"
    assert run.iterations.column_names[:8] == columns.split()
    assert {"job", "method", "seed", "fun", "x", "status"} <= set(sweep.results.column_names)
    assert (
        len(sweep.runs) == len(sweep.settings) == 4
        and "run_seed" in sweep.observations.column_names
    )
    assert len(sweep.iterations) and all(code and message for code, message in sasim.diagnose(run))
    assert sasim.report(run=run, path="page.html").exists()
    assert all(path.exists() for path in sasim.export(run=run, folder="csv", format="csv"))
    for name in ("objective", "parameters", "gains", "c5", "failures", "workers"):
        assert getattr(sasim.plots, name)(run).axes
    assert sasim.plots.parameters(run, names=["x1"]).axes
    assert sasim.plots.progress(sweep).axes and sasim.plots.ranking(sweep).axes
    curves = sasim.conditions.c5(run, gradient=lambda x: 2 * (x - 2))
    assert len(curves.iteration) == len(curves.noise) == len(curves.directions)
    assert isinstance(
        sasim.conditions.c1(run, lambda x: 2 * (x - 2), horizon=1.0), sasim.conditions.Curves
    )
    theory = sasim.theory
    terms = theory.spsa_terms(third=0.2, variance=1, mean_square=1.0, inverse_square=1.0)
    assert isinstance(theory.fabian_terms(0.2, variance=1, p=3, nodes=(1.0,)), theory.Terms)
    assert isinstance(theory.last_iterate_law(1, a=1, gamma=1 / 3, weights=[1]), theory.Law)
    assert theory.averaged_law(1, terms, c=1, delta=0).covariance > 0 < theory.best_span(1, terms)
    assert theory.averaged_mse(1, terms, c=1, delta=0) == theory.newton_mse(1, terms, a=1, c=1)
    assert theory.basic_mse(1, terms, a=1, c=1) > 0


for part in (functions, methods, own_loop, files_and_commands, analysis):
    part()
