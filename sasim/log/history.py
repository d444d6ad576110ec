"""How far a run had got, from its observations and iterates alone."""

from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from sasim.log import frames, records
from sasim.log.directory import JOURNAL
from sasim.log.records import Array, Observation

# About as many as a model holds.
LATEST_CALLS = 300


@dataclass
class History:
    calls: int = 0
    next_id: int = 0
    iterations: int = 0
    has_worked: bool = False
    # The latest answer or mean iterate, in the user's units.
    x: Array | None = None
    latest: deque[Observation] = field(default_factory=lambda: deque(maxlen=LATEST_CALLS))
    final_calls: int = 0
    # The final calls after which the search has made no other.
    ending: list[Observation] = field(default_factory=list)


def read_history(directory: Path) -> History:
    history = History()
    with (directory / JOURNAL).open("rb") as file:
        for kind, payload in frames.Scan(file):
            if kind == frames.ITERATION:
                history.iterations = records.leading_number(payload)
                history.x = records.read_average(payload)
            elif kind == frames.OBSERVATION:
                _add(history, records.read_observation(payload))
    history.ending.sort(key=lambda row: row.id)
    return history


def _add(history: History, row: Observation) -> None:
    history.calls, history.next_id = history.calls + 1, max(history.next_id, row.id + 1)
    history.has_worked |= row.status == "ok"
    history.latest.append(row)
    if row.role not in ("final", "start"):
        history.ending = []
        return
    history.final_calls += 1
    history.ending.append(row)
    if row.role == "final":
        history.x = row.x
