"""Runs a program so that nothing of it outlives the call."""

import contextlib
import json
import os
import selectors
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from sasim.simulators.program import watchdog
from sasim.simulators.program.output_text import Tail

SWEEP_SECONDS = 5.0


class Watchdog:
    """The owner's end of `watchdog.py`. Closing it, or dying, makes the watchdog clean up."""

    def __init__(self) -> None:
        self.mark, self.next_sweep = uuid.uuid4().hex, 0.0
        listening, self._pipe = os.pipe()
        subprocess.run(
            [sys.executable, "-P", watchdog.__file__, str(os.getpid()), self.mark],
            stdin=listening,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if name != watchdog.MARK},
            cwd="/",
            start_new_session=True,
            check=True,
        )
        os.close(listening)

    def tell(self, order: str, subject: int | str) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._pipe, json.dumps([order, subject]).encode() + b"\n")

    def close(self) -> None:
        watchdog.kill_marked(self.mark)
        os.close(self._pipe)


def run_program(
    arguments: Sequence[str],
    folder: Path,
    timeout: float | None,
    tails: tuple[Tail, Tail],
    guard: Watchdog,
) -> int | None:
    """Feeds standard output and error to `tails`. Returns the exit code, or None on a time-out."""
    mark = f"{guard.mark}.call"
    process = subprocess.Popen(
        arguments,
        cwd=folder,
        env=os.environ | {watchdog.MARK: mark, "PWD": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    ended_alone = False
    with process:
        try:
            guard.tell("group", process.pid)
            deadline = time.monotonic() + (timeout or float("inf"))
            ended_alone = _collect(process, tails, deadline)
            return process.poll()
        finally:
            watchdog.kill_group(process.pid)
            # Looking through every process is slow, so after a quiet call it is done now and then.
            if not ended_alone or time.monotonic() > guard.next_sweep:
                watchdog.kill_marked(mark)
                guard.next_sweep = time.monotonic() + SWEEP_SECONDS
            guard.tell("done", process.pid)


def _collect(process: subprocess.Popen[bytes], tails: tuple[Tail, Tail], deadline: float) -> bool:
    """True if the program ended in time and left no child holding its output."""
    assert process.stdout and process.stderr
    with selectors.DefaultSelector() as selector:
        for pipe, tail in zip((process.stdout, process.stderr), tails, strict=True):
            selector.register(pipe, selectors.EVENT_READ, tail)
        while selector.get_map():
            has_ended = process.poll() is not None
            if has_ended:
                # What it wrote is in the pipes by now; a child may go on writing for ever.
                deadline = min(deadline, time.monotonic() + 0.2)
            ready = selector.select(0 if has_ended else 0.05)
            for key, _ in ready:
                if chunk := os.read(key.fd, 1 << 20):
                    key.data.feed(chunk)
                else:
                    selector.unregister(key.fileobj)
            if (has_ended and not ready) or time.monotonic() > deadline:
                return False
    try:
        process.wait(None if deadline == float("inf") else deadline - time.monotonic())
    except subprocess.TimeoutExpired:
        return False
    return True
