"""How far a run had got, from its observations and iterates alone."""

from collections import deque
from dataclasses import dataclass, field
from typing import BinaryIO

from sasim.log import frames, records
from sasim.log.records import Array, Observation

# Of a log with more bytes of calls than this, the latest are held.
MOST_BYTES = 200_000_000


@dataclass
class History:
    calls: int = 0
    next_id: int = 0
    iterations: int = 0
    # The ± pairs that a recursion has made.
    pairs: int = 0
    has_worked: bool = False
    # The latest answer or mean iterate, in the user's units.
    x: Array | None = None
    # By id, whatever the order in which they came in.
    rows: list[Observation] = field(default_factory=list)
    final_calls: int = 0
    # The final calls after which the search has made no other.
    ending: list[Observation] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self.calls


def read_history(journal: BinaryIO) -> History:
    """Closes the journal."""
    history, held, size = History(), deque[bytes](), 0
    with journal:
        for kind, payload in frames.Scan(journal):
            if kind == frames.ITERATION:
                history.iterations = records.leading_number(payload)
                history.x = records.read_average(payload)
            elif kind == frames.OBSERVATION:
                _add(history, records.read_observation(payload))
                held.append(payload)
                size += len(payload)
                while size > MOST_BYTES:
                    size -= len(held.popleft())
    history.rows = sorted(map(records.read_observation, held), key=lambda row: row.id)
    history.ending.sort(key=lambda row: row.id)
    return history


def _add(history: History, row: Observation) -> None:
    history.calls, history.next_id = history.calls + 1, max(history.next_id, row.id + 1)
    history.has_worked |= row.status == "ok"
    history.pairs += row.role == "plus"
    if row.role not in ("final", "start"):
        # In the order of arrival, a call of the search may end after final calls.
        history.ending = [final for final in history.ending if final.id > row.id]
        return
    history.final_calls += 1
    history.ending.append(row)
    if row.role == "final":
        history.x = row.x
