"""`sasim eval`: one call, in this process, showing what was run and read."""

import contextlib
import itertools
import math
import shlex
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from sasim.analysis.view import view_of
from sasim.analysis.wording import printable
from sasim.cli.experiment import composed
from sasim.cli.repeats import repeats_summary
from sasim.constraints.statements import PYTHON_FUNCTION
from sasim.engine.appraisal import appraised
from sasim.engine.interrupts import Interrupts
from sasim.errors import ExperimentError
from sasim.experiment.settings import Experiment, build_experiment
from sasim.log.mirror.remote import is_uri
from sasim.log.reader import load
from sasim.log.result import Run
from sasim.methods.streams import SimulatorSeeds
from sasim.runs.driver import source_of
from sasim.runs.resuming import find_moved_files, fresh_directory
from sasim.simulators.calls import Outcome, Simulate, call
from sasim.simulators.program.command import Command
from sasim.space import Array

MOST_REPEATS = 1_000_000


def evaluate(arguments: Namespace) -> int:
    words = arguments.words
    if words[1:] == ["answer"]:
        return _call_answer(words[0], arguments.repeat)
    if arguments.repeat is not None:
        raise ExperimentError(
            "--repeat is for a run's answer: sasim eval RUN_DIR answer --repeat 30"
        )
    if words and (
        is_uri(words[0]) or Path(words[0]).is_dir() or (len(words) == 2 and words[1].isdigit())
    ):
        return _repeat(words[0], words[1:])
    composition = composed(arguments)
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
        raise ExperimentError(
            "Name one run, and the id of one observation or the word answer: sasim eval RUN_DIR 17"
        )
    rows = run.observations.filter(pc.field("id") == int(number)).to_pylist()
    if not rows:
        raise ExperimentError(
            f"{place} has no observation {number}; it has {len(run.observations):,}, from 0 on."
        )
    logged = rows[0]
    experiment = _experiment_of(run, place)
    outcome = _show_call(experiment, np.array(logged["x"]), logged["seed"], logged["id"])
    is_same = outcome.status == logged["status"] and (
        math.isnan(outcome.value) or outcome.value == logged["value"]
    )
    before = repr(logged["value"]) if logged["status"] == "ok" else logged["error"].splitlines()[0]
    print(f"logged:  {printable(before)} ({'the same' if is_same else 'different'})")
    return int(outcome.status != "ok")


def _experiment_of(run: Run, place: str) -> Experiment:
    find_moved_files(run.config, Path(place))
    # Calls at a given point need no constraint that is a Python function, and none is stored.
    texts = [text for text in run.config.get("constraints", []) if text != PYTHON_FUNCTION]
    return build_experiment(run.config | {"constraints": texts, "start_from": None}, Path.cwd())


def _call_answer(place: str, repeats: int | None) -> int:
    run = load(place, salvage=True)
    if not isinstance(run, Run):
        raise ExperimentError(f"{place} is a sweep. Name one of its numbered runs.")
    if repeats is not None and not 2 <= repeats <= MOST_REPEATS:
        raise ExperimentError(f"--repeat is {repeats}, but must be from 2 to {MOST_REPEATS:,}.")
    experiment, x = _experiment_of(run, place), view_of(run).answer
    used, seed_for = set(run.observations["seed"].to_pylist()), SimulatorSeeds(experiment.seed)
    seeds = itertools.filterfalse(used.__contains__, map(seed_for, itertools.count(2**31 - 1, -1)))
    kept = Path("answer") if is_uri(place) else Path(place).expanduser() / "answer"
    first = _show_call(experiment, x, next(seeds), len(run.observations), kept)
    if repeats is None:
        return int(first.status != "ok")
    outcomes = [first]
    with _built(experiment) as simulate, contextlib.suppress(KeyboardInterrupt):
        for number, seed in zip(range(1, repeats), seeds, strict=False):
            outcome = call(simulate, x, seed, len(run.observations) + number)
            outcomes.append(appraised(outcome, x, experiment.problem))
    print(f"\n{repeats_summary(outcomes, x, experiment.problem)}")
    return int(all(outcome.status != "ok" for outcome in outcomes))


@contextlib.contextmanager
def _built(experiment: Experiment) -> Iterator[Simulate]:
    simulate = source_of(experiment, None).build()
    with Interrupts() as interrupts:
        interrupts.may_raise = True
        try:
            yield simulate
        finally:
            if isinstance(simulate, Command):
                simulate.close()


def _show_call(
    experiment: Experiment, x: Array, seed: int, call_id: int, kept: Path | None = None
) -> Outcome:
    """A program's scratch folder stays, or is moved to `kept`."""
    for note in [
        *experiment.notes,
        *source_of(experiment, None).check(is_new=not (call_id or kept)),
    ]:
        print(f"note: {note}", file=sys.stderr)
    with _built(experiment) as simulate:
        for name, value in experiment.space.values(x).items():
            print(printable(f"{name} = {value}"))
        print(f"seed:    {seed}")
        if isinstance(simulate, Command):
            simulate.keep_scratch = True
        outcome = appraised(call(simulate, x, seed, call_id), x, experiment.problem, True)
    if outcome.status != "ok":
        print(
            f"failed:  {outcome.status}, after {outcome.seconds:.3g} s\n"
            f"{printable(outcome.error, lines=True)}"
        )
        return outcome
    if isinstance(simulate, Command) and (last := simulate.last):
        if kept:
            # An earlier one may hold the user's own changes.
            with contextlib.suppress(OSError):
                last.scratch = Path(
                    shutil.move(last.scratch, fresh_directory(kept.name, kept.parent))
                )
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
