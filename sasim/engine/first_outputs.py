"""The form of the first call that worked, which every later call must keep."""

from typing import Any

from sasim.log.outputs import Outputs, Shapes, mismatch, shapes_of
from sasim.methods.state import Stateful
from sasim.observed import Observed
from sasim.space import Mask

SHORTER_SPAN = "The simulated span ends before, or begins after, data that the first call covered."


class FirstOutputs(Stateful):
    saved = ("shapes", "is_within_span")

    def __init__(self, observed: Observed | None) -> None:
        self._observed = observed
        self.shapes: Shapes | None = None
        # In a fit, the data that lay within the simulated span.
        self.is_within_span: Mask | None = None

    def change_in(self, outputs: Outputs) -> str:
        """Why a call with these outputs fails. Empty if it does not."""
        shapes, observed = shapes_of(outputs), self._observed
        if self.shapes is None:
            self.shapes = shapes
            self.is_within_span = observed.within_span(outputs) if observed else None
            self._narrow_the_data()
        if observed and (observed.is_used & ~observed.within_span(outputs)).any():
            return SHORTER_SPAN
        return mismatch(self.shapes, shapes)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._narrow_the_data()

    def _narrow_the_data(self) -> None:
        if self._observed and self.is_within_span is not None:
            self._observed.use_only(self.is_within_span)
