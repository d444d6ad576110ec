"""Runs many plans side by side on one Ray."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection

from sasim.cluster.ray_start import Connection
from sasim.engine.interrupts import Interrupts
from sasim.errors import SasimError
from sasim.log.result import Result
from sasim.runs.driver import Plan, Watcher, execute, ray_for
from sasim.runs.undo import restoring
from sasim.simulators.calls import describe

# Each running job has a coordinator of some 150 MB on this node.
MOST_AT_ONCE = 32
# A waiting job looks this often for nodes that have joined.
REVIEW_SECONDS = 2.0
# None: not started before the sweep was stopped.
Ending = Result | SasimError | None


class SweepRunner:
    """A job starts with any one worker and frees all at its end, so none can block another."""

    def __init__(
        self,
        plans: dict[int, Plan],
        watcher_for: Callable[[int], Watcher],
        ended: Callable[[int, Ending], None],
        say: Callable[[str], None],
    ) -> None:
        self._plans, self._watcher_for, self._ended = plans, watcher_for, ended
        self._say = say
        self.endings: dict[int, Ending] = dict.fromkeys(plans)
        self._interrupts, self._began = Interrupts(), time.monotonic()

    def run(self) -> dict[int, Ending]:
        on_ray = [job for job, plan in self._plans.items() if plan.uses_ray]
        with self._interrupts, contextlib.ExitStack() as stack:
            if on_ray:
                plans = [self._plans[job] for job in on_ray]
                most = max(plan.experiment.workers or 1 for plan in plans)
                with restoring(*(plan.before for plan in self._plans.values())):
                    connection = stack.enter_context(
                        ray_for(plans[0].experiment, most, self._interrupts)
                    )
                self._began = time.monotonic()
                self._run_side_by_side(deque(on_ray), connection)
            for job in self._plans:
                if job not in on_ray:
                    self._run_job(job, None, (0, 1))
        return self.endings

    def _run_side_by_side(self, waiting: deque[int], connection: Connection | None) -> None:
        from sasim.cluster import demand

        workers_of: dict[threading.Thread, int] = {}
        at_once = min(len(waiting), MOST_AT_ONCE)
        is_embedded, plans = (
            connection is None or connection.embedded,
            [self._plans[job] for job in waiting],
        )
        if not is_embedded:
            settings = plans[0].experiment.ray
            wanted = sum(plan.experiment.workers or plan.width for plan in plans[:at_once])
            asked = max(
                min(wanted, demand.limit(settings, False)),
                *(p.experiment.workers or 1 for p in plans),
            )
            self._say(demand.announcement(settings, asked))
        while waiting and not self._interrupts.requested:
            workers_of = {thread: n for thread, n in workers_of.items() if thread.is_alive()}
            plan = self._plans[waiting[0]]
            room = demand.limit(plan.experiment.ray, is_embedded)
            workers = plan.experiment.workers or min(max(1, room // at_once), plan.width)
            fits = len(workers_of) < at_once and sum(workers_of.values()) + workers <= room
            if fits or not workers_of:
                thread = threading.Thread(
                    target=self._run_job, args=(waiting.popleft(), connection, (workers, at_once))
                )
                workers_of[thread] = workers
                thread.start()
            else:
                self._await_any(workers_of, REVIEW_SECONDS)
        for thread in workers_of:
            thread.join()

    @staticmethod
    def _await_any(threads: Collection[threading.Thread], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and all(thread.is_alive() for thread in threads):
            time.sleep(0.1)

    def _run_job(self, job: int, connection: Connection | None, share: tuple[int, int]) -> None:
        plan = self._plans[job]
        # A scheduler's limit is for the whole sweep.
        plan.seconds_used = time.monotonic() - self._began
        if plan.has_calls_left and plan.seconds_used >= (plan.experiment.stop.seconds or math.inf):
            return
        if self._interrupts.requested:
            return
        try:
            self.endings[job] = execute(
                plan, self._watcher_for(job), self._interrupts, connection, share
            )
        except SasimError as error:
            self.endings[job] = error
        except BaseException as error:
            # Even a simulator's own sys.exit or cancellation must not end the other jobs.
            self.endings[job] = SasimError(describe(error))
        self._ended(job, self.endings[job])
