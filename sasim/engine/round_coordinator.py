"""`order: asked`: whole rounds are told in the order in which they were asked."""

import math
import time

from sasim.engine.coordinator import Coordinator
from sasim.engine.rounds import Round
from sasim.log.outputs import Outputs


class RoundCoordinator(Coordinator):
    def refill(self) -> None:
        search, replay = self.search, self._replay
        while len(search.pending) <= search.lookahead:
            if replay.has_diverged or (replay.logged and search.finished):
                if search.pending:
                    return
                self._rebuild()
            if not (asked := search.ask()):
                return
            self._replay_or_enqueue(asked)

    def conclude_round(self) -> bool:
        """Tells the method the oldest round, which is complete. True if that was an iteration."""
        search, oldest = self.search, self.search.pending[0]
        if self._must_sync:
            self.journal.sync()
            self._must_sync = False
        self._note_outputs(search.fail_changed_outputs(oldest, range(len(oldest.x))))
        self.failures.judge(oldest.values)
        if update := search.tell():
            self._log_iteration(search.iterations, update)
        if search.budget != search.experiment.budget:
            self._adopt_budget()
        return update is not None

    def settle(self) -> None:
        self.refill()
        while self.search.pending and not self.search.pending[0].missing:
            self.conclude_round()
            self.refill()
            self.checkpoint_if_due(time.monotonic())

    def _catch_up(self) -> None:
        search = self.search
        for asked in list(search.pending):
            self._replay_or_enqueue(asked)
        while self._replay.logged:
            self.refill()
            if not search.pending or search.pending[0].missing:
                break
            self.conclude_round()

    def _receive(self, asked: Round, row: int, value: float, outputs: Outputs | None) -> None:
        asked.values[row], asked.outputs[row] = value, outputs
        asked.missing -= 1

    def _replay_or_enqueue(self, asked: Round) -> None:
        search, replay = self.search, self._replay
        if replay.logged:
            replay.fill(asked)
            if replay.has_diverged:
                search.pending.remove(asked)
                return
            search.has_worked |= any(v is not None and not math.isnan(v) for v in asked.values)
            if not replay.is_exact:
                self._note_another_path()
        self._enqueue(asked)
