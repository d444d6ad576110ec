"""When to try again after workers could not build the simulator, and when to give up."""

MOST_TRIES = 3
FIRST_WAIT, LONGEST_WAIT = 2.0, 300.0


class BuildBackoff:
    def __init__(self) -> None:
        # Why the last worker failed.
        self.error = ""
        self._tries, self._wait, self._not_before = 0, FIRST_WAIT, 0.0

    def failed(self, error: str, now: float) -> None:
        """Workers that fail within one wait count as one try."""
        self.error = error
        if now >= self._not_before:
            self._tries, self._not_before = self._tries + 1, now + self._wait
            self._wait = min(2 * self._wait, LONGEST_WAIT)

    def start_over(self) -> None:
        """A worker that is gone may have freed what the others lacked, such as a licence."""
        self._tries, self._wait, self._not_before = 0, FIRST_WAIT, 0.0

    def is_due(self, now: float) -> bool:
        return now >= self._not_before

    def is_in_vain(self, has_ever_worked: bool) -> bool:
        """For a run that has no working evaluator."""
        return self._tries >= (MOST_TRIES if has_ever_worked else 1)
