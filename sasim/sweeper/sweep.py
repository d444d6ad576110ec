"""Runs or resumes the sweep in Hydra's sweep folder, and prints the best overrides."""

import dataclasses
import functools
import math
import os
from pathlib import Path
from typing import Any

import yaml
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from sasim.cli import launch
from sasim.cli.display import Display
from sasim.cli.main import reported
from sasim.engine.arrival_search import new_search
from sasim.errors import ExperimentError, SasimError
from sasim.experiment.settings import Experiment, build_experiment
from sasim.log import directory
from sasim.log.result import Result
from sasim.runs import driver, resuming
from sasim.schema import plain
from sasim.simulators.settings import HydraProgram
from sasim.sweeper.job_outcomes import JobNotes, NotingCallbacks
from sasim.sweeper.launcher_pool import LauncherPool
from sasim.sweeper.program import Program
from sasim.sweeper.settings import DEFAULT_BUDGET, KEY, experiment_keys, read_settings

# In the forms that Hydra's own sweepers give them.
MULTIRUN, BEST = "multirun.yaml", "optimization_results.yaml"
# Of a launcher that uses every CPU, a round has at most this share of the budget.
WIDEST_ROUND = 1 / 8


def sweep(
    config: DictConfig, context: HydraContext, task: TaskFunction, arguments: list[str]
) -> Result:
    try:
        result = _sweep(config, context, task, arguments)
    except SasimError as error:
        raise SystemExit(reported(error)) from None
    if code := launch.exit_code(result):
        raise SystemExit(code)
    return result


def _sweep(
    config: DictConfig, context: HydraContext, task: TaskFunction, arguments: list[str]
) -> Result:
    notes: list[str] = []
    settings, run_dir = read_settings(config, notes), Path(config.hydra.sweep.dir).absolute()
    program = Program(config, context, settings, arguments, notes)
    width = settings.n_jobs or _width_of(config.hydra.launcher, settings.budget)
    stored = HydraProgram(tuple(program.command()), tuple(program.held), settings.seed_key)
    data = {
        "simulator": {"hydra": plain(stored)},
        "parameters": program.parameters,
        "run_dir": run_dir,
    }
    experiment = build_experiment(
        data | experiment_keys(settings, program.parameters, width), Path.cwd()
    )
    plan = _plan(experiment, run_dir, notes)
    job_notes = JobNotes(run_dir)
    callbacks: Any = NotingCallbacks(context.callbacks, job_notes)
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=dataclasses.replace(context, callbacks=callbacks),
        task_function=task,
        config=config,
    )
    values_at = plan.experiment.space.values
    plan.pool = functools.partial(
        LauncherPool, launcher, lambda c: program.job(values_at(c.x), c.seed), job_notes, width
    )
    # The jobs print too, which a progress bar would garble.
    result = launch.run_and_show(plan, Display(has_bars=False))
    OmegaConf.save(config, run_dir / MULTIRUN)
    _show_the_best(result, program, run_dir)
    return result


def _width_of(launcher: DictConfig, budget: int | None) -> int:
    """joblib says how many jobs it runs at once, and counts from the last CPU if below 0."""
    jobs = launcher.get("n_jobs") or 1
    if jobs > 0:
        return int(jobs)
    most = int(WIDEST_ROUND * (budget or DEFAULT_BUDGET))
    return max(min((os.cpu_count() or 1) + 1 + jobs, most), 1)


def _plan(experiment: Experiment, run_dir: Path, notes: list[str]) -> driver.Plan:
    if not (run_dir / directory.JOURNAL).exists():
        search = new_search(experiment)
        source, notes = driver.source_of(experiment, None), notes + driver.opening_notes(experiment)
        return driver.Plan(experiment, source, search.most_in_flight, notes)
    now, before = experiment.describe(), directory.read_versioned(run_dir / directory.CONFIG)
    if changed := [key for key, value in _asked(now).items() if value != _asked(before)[key]]:
        raise ExperimentError(
            f"{run_dir} holds a run that differs in its {changed[0]}, and sasim never overwrites "
            f"one. Choose another hydra.sweep.dir. There, {KEY}.start_from={run_dir} makes use "
            "of the calls so far."
        )
    changes = {"budget": now["budget"], "stop": now["stop"]}
    return resuming.plan_resume(run_dir, changes, resuming.NO_SIMULATOR)


def _asked(config: dict[str, Any]) -> dict[str, Any]:
    """What a run that goes on must keep. Its rounds stay as wide as they were."""
    program = config["simulator"].get("hydra", {})
    kept = ("parameters", "goal", "objective", "constraints", "seed", "deterministic")
    return {key: config.get(key) for key in kept} | {
        "method": config["method"] | {"batch": None},
        "overrides": program.get("overrides"),
        "seed_key": program.get("seed_key"),
    }


def _show_the_best(result: Result, program: Program, run_dir: Path) -> None:
    best: dict[str, Any] = {"best_params": result.parameters, "best_value": float(result.fun)}
    if result.front:
        best["solutions"] = [
            {
                "params": point.parameters,
                "outputs": {name: float(mean) for name, mean in point.outputs.items()},
                "overrides": program.to_paste(point.parameters),
            }
            for point in result.front
        ]
    overrides = program.to_paste(result.parameters)
    best = {"name": "sasim", "overrides": overrides} | best
    # Overrides that were folded over several lines could not be pasted.
    text = yaml.safe_dump(best, sort_keys=False, width=math.inf)
    directory.write(run_dir / BEST, text.encode())
    if result.front:
        print(f"Each point's overrides: {run_dir / BEST}")
    which = "Best overrides" if result.success else "Overrides of the answer so far"
    print(f"{'Overrides of the balanced point' if result.front else which}:\n{overrides}")
