"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import datetime
import math
import sys
import threading
import time

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn
from rich.progress import Progress as Bars
from rich.table import Column

from sasim.analysis.wording import printable, shown_value
from sasim.engine.session import Progress
from sasim.space import Space

# Plain lines come this often at first, then after each tenth of the time so far, up to a limit.
FIRST_LINE_SECONDS, LONGEST_SILENCE = 3.0, 300.0
_SHOWN_PARAMETERS = 4


class Display:
    def __init__(self, has_bars: bool = True) -> None:
        self.bars: Bars | None = None
        self._lock = threading.Lock()
        if has_bars and sys.stderr.isatty():
            self.bars = Bars(
                BarColumn(bar_width=20),
                TextColumn(
                    "{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)
                ),
                console=Console(stderr=True),
                transient=True,
                expand=True,
            )

    def __enter__(self) -> "Display":
        if self.bars:
            self.bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.bars:
            self.bars.stop()

    def say(self, text: str) -> None:
        with self._lock:
            if self.bars:
                self.bars.console.print(
                    text, markup=False, highlight=False, emoji=False, soft_wrap=True
                )
                return
            # A terminal that has gone away must not end the run.
            try:
                print(text, file=sys.stderr)
            except OSError:
                return


class RunWatcher:
    def __init__(self, display: Display, space: Space, label: str = "") -> None:
        self._display, self._shown, self._label = (
            display,
            list(space.parameters.items())[:_SHOWN_PARAMETERS],
            label,
        )
        self._task: TaskID | None = None
        self._began = self._last_line = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._calls_at_start: int | None = None
        if display.bars:
            self._task = display.bars.add_task(f"{label}starting", total=None)

    def announce(self, text: str) -> None:
        self._display.say(text)

    def notice(self, text: str) -> None:
        self._display.say(f"note: {self._label}{text}")

    def progress(self, progress: Progress) -> None:
        now, bars = time.monotonic(), self._display.bars
        # The rate is taken from the first finished call on, without the start-up.
        if self._calls_at_start is None:
            self._calls_at_start = progress.nfev
        elif self._first is None and progress.nfev > self._calls_at_start:
            self._first = now, progress.nfev
        silence = min(max(FIRST_LINE_SECONDS, (now - self._began) / 10), LONGEST_SILENCE)
        if bars and self._task is not None:
            line, shown = self._line(progress, now), not progress._done
            bars.update(
                self._task,
                description=line,
                completed=progress.nfev,
                total=progress.budget,
                visible=shown,
            )
        elif now - self._last_line >= silence or (progress._done and not self._label):
            self._last_line = now
            self._display.say(self._line(progress, now))

    def _line(self, progress: Progress, now: float) -> str:
        parts = [f"{self._label}{progress.nfev}/{progress.budget} calls"]
        if self._first and progress.nfev > self._first[1] and not progress._done:
            rate = (progress.nfev - self._first[1]) / (now - self._first[0])
            left = min(round((progress.budget - progress.nfev) / rate), 10**10)
            parts.append(f"{datetime.timedelta(seconds=left)} left")
        if not progress.nfev:
            return f"{parts[0]}, waiting for the first"
        if not math.isnan(progress.fun):
            parts.append(f"objective ~{progress.fun:.5g}")
        shown = zip(self._shown, progress.x[:_SHOWN_PARAMETERS].tolist(), strict=True)
        more = " ..." if len(progress.x) > _SHOWN_PARAMETERS else ""
        parts.append(
            " ".join(
                f"{printable(name)}={shown_value(p.value(v), 5)}"
                for (name, p), v in shown
                if not math.isnan(v)
            )
            + more
        )
        return ", ".join(parts)
