"""How many workers a run asks for. An autoscaler adds nodes only for actors that are waiting."""

from typing import NamedTuple

from sasim.cluster.capacity import capacity
from sasim.experiment.settings import RaySettings

# Without ray.max_workers, a cluster is not made to grow beyond so many workers.
DEFAULT_LIMIT = 32


class Demand(NamedTuple):
    # Workers that are asked for whether or not the nodes hold them, and the most that are of use.
    asked: int
    most: int
    # The jobs of a sweep that share the nodes.
    sharers: int = 1


def limit(settings: RaySettings, is_embedded: bool) -> int:
    """For a whole run or sweep."""
    room = max(capacity(settings), 1)
    if is_embedded:
        return min(room, settings.max_workers or room)
    return settings.max_workers or max(room, DEFAULT_LIMIT)


def announcement(settings: RaySettings, asked: int) -> str:
    room = capacity(settings)
    growth = " A cluster that scales by itself will add nodes for the rest." * (room < asked)
    return (
        f"Asking Ray for {asked} worker{'s' * (asked != 1)}; its nodes now hold {room}.{growth} "
        "To ask for fewer, set ray.max_workers."
    )
