"""What evaluators ask of Ray, and how many of them the cluster's nodes can hold."""

from typing import Any

import ray

from sasim.experiment.settings import RaySettings


def demand(settings: RaySettings) -> dict[str, float]:
    memory = (settings.memory_gb or 0) * 2**30
    amounts = {"CPU": settings.cpus, "GPU": settings.gpus, "memory": memory} | settings.resources
    return {name: amount for name, amount in amounts.items() if amount}


def actor_options(settings: RaySettings) -> dict[str, Any]:
    options = {
        "num_cpus": settings.cpus,
        "num_gpus": settings.gpus,
        "resources": settings.resources,
    }
    memory = {"memory": int(settings.memory_gb * 2**30)} if settings.memory_gb else {}
    return options | memory | {"scheduling_strategy": "SPREAD"}


def _nodes() -> list[dict[str, float]]:
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def living_nodes() -> set[str]:
    return {node["NodeID"] for node in ray.nodes() if node["Alive"]}


def capacity(settings: RaySettings) -> int:
    """An evaluator that asks for nothing counts as one CPU."""
    wanted = demand(settings)
    if not wanted:
        return max(1, int(sum(node.get("CPU", 0) for node in _nodes())))
    return sum(
        min(int(node.get(name, 0) / amount + 1e-9) for name, amount in wanted.items())
        for node in _nodes()
    )


def shortfall(settings: RaySettings) -> str:
    def listed(amounts: dict[str, float]) -> str:
        return ", ".join(
            f"{amount / 2**30:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}"
            for name, amount in amounts.items()
        )

    wanted = demand(settings)
    most = {name: max(node.get(name, 0) for node in _nodes()) for name in wanted}
    return (
        f"No node can hold an evaluator with {listed(wanted)}; the most on one node is "
        f"{listed(most)}."
    )
