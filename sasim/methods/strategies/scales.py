"""The first stage of `auto`: the noise, and the scale at which each parameter matters."""

from sasim.methods.findings import Findings, Region
from sasim.methods.observations import Observations
from sasim.methods.parts.scaling import ScaleSearch
from sasim.methods.strategy import Batch, Estimate, Strategy, Turn
from sasim.space import Array, Space


class Scales(Strategy):
    saved = ("search",)

    def __init__(self, space: Space, seed: int, is_final: bool) -> None:
        """Unless they are final, a model follows, which finds what matters within a range."""
        self.search = ScaleSearch(space, seed, space.size_is_guess | is_final, is_final)

    def ask(self, turn: Turn) -> Batch | None:
        is_ready = turn.iterations_left and not turn.rounds_in_flight
        return self.search.ask(turn.calls_left) if is_ready else None

    def tell(self, batch: Batch, calls: Observations) -> None:
        self.search.tell(calls.values[: batch.roles.count("calibration")])

    def estimate(self) -> Estimate:
        return Estimate(self.search.space.start, self.search.start_value)

    def findings(self, answer: Array) -> Findings:
        return Findings(Region(reason="There were too few calls.", needs_more_calls=True))
