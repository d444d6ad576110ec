"""`sasim eval`: one call, in this process, showing what was run and read."""

import math
import shlex
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from sasim.analysis.wording import printable
from sasim.cli.compose import Composition
from sasim.engine.appraisal import appraised
from sasim.engine.interrupts import Interrupts
from sasim.errors import ExperimentError
from sasim.experiment.settings import Experiment, build_experiment
from sasim.log.mirror.remote import is_uri
from sasim.log.reader import load
from sasim.log.result import Run
from sasim.methods.streams import SimulatorSeeds
from sasim.runs.driver import source_of
from sasim.runs.resuming import find_moved_files
from sasim.simulators.calls import Outcome, call
from sasim.simulators.program.command import Command
from sasim.space import Array


def evaluate(arguments: Namespace) -> int:
    words = arguments.words
    if words and (
        is_uri(words[0]) or Path(words[0]).is_dir() or (len(words) == 2 and words[1].isdigit())
    ):
        return _repeat(words[0], words[1:])
    composition = Composition(words, multirun=False)
    job = composition.jobs[0]
    experiment = composition.experiment(job, budget=job.data.get("budget") or 1, workers=None)
    with composition.blaming():
        outcome = _show_call(
            experiment, experiment.space.user_start, SimulatorSeeds(experiment.seed)(0), 0
        )
    return int(outcome.status != "ok")


def _repeat(place: str, rest: list[str]) -> int:
    run = load(place, salvage=True)
    number = rest[0].removeprefix("id=") if len(rest) == 1 else ""
    if not isinstance(run, Run) or not number.isdecimal() or len(number) > 18:
        raise ExperimentError("Name one run and the id of one observation: sasim eval RUN_DIR 17")
    rows = run.observations.filter(pc.field("id") == int(number)).to_pylist()
    if not rows:
        raise ExperimentError(
            f"{place} has no observation {number}; it has {len(run.observations):,}, from 0 on."
        )
    logged = rows[0]
    find_moved_files(run.config, Path(place))
    # One call needs no constraints, and some cannot be stored.
    experiment = build_experiment(
        run.config | {"constraints": None, "start_from": None}, Path.cwd()
    )
    outcome = _show_call(experiment, np.array(logged["x"]), logged["seed"], logged["id"])
    is_same = outcome.status == logged["status"] and (
        math.isnan(outcome.value) or outcome.value == logged["value"]
    )
    before = repr(logged["value"]) if logged["status"] == "ok" else logged["error"].splitlines()[0]
    print(f"logged:  {printable(before)} ({'the same' if is_same else 'different'})")
    return int(outcome.status != "ok")


def _show_call(experiment: Experiment, x: Array, seed: int, call_id: int) -> Outcome:
    source = source_of(experiment, None)
    for note in source.check():
        print(f"note: {note}", file=sys.stderr)
    simulate = source.build()
    for name, value, is_integer in zip(
        experiment.space.names, x.tolist(), experiment.space.user_integer, strict=True
    ):
        print(f"{printable(name)} = {int(value) if is_integer else value!r}")
    print(f"seed:    {seed}")
    if isinstance(simulate, Command):
        simulate.keep_scratch = True
    with Interrupts() as interrupts:
        interrupts.may_raise = True
        try:
            outcome = appraised(call(simulate, x, seed, call_id), x, experiment.problem, True)
        finally:
            if isinstance(simulate, Command):
                simulate.close()
    if outcome.status != "ok":
        print(
            f"failed:  {outcome.status}, after {outcome.seconds:.3g} s\n"
            f"{printable(outcome.error, lines=True)}"
        )
        return outcome
    if isinstance(simulate, Command) and (last := simulate.last):
        print(f"command: {shlex.join(last.arguments)}\nfolder:  {last.scratch} (kept)")
        for name, tail in (("stdout", last.stdout), ("stderr", last.stderr)):
            if tail.end():
                print(f"end of {name}:\n{printable(tail.end(), lines=True)}")
        print(f"read:    {last.read}")
    for name, output in (outcome.outputs or {}).items():
        print(
            f"output:  {name} = "
            f"{np.array2string(np.asarray(output), threshold=8, max_line_width=200)}"
        )
    print(f"value:   {outcome.value!r}, in {outcome.seconds:.3g} s")
    return outcome
