"""The labels of a pandas Series or DataFrame. sasim itself does not need pandas."""

from typing import Any

import numpy as np

from sasim.matching.keys import Columns


def labels_of(data: Any) -> dict[str, np.ndarray]:
    """Each level of the index, and of a table's columns, with an entry for each value."""
    if not hasattr(getattr(data, "index", None), "names"):
        return {}
    width = len(data.columns) if hasattr(data, "columns") else 1
    labels = {name: np.repeat(level, width) for name, level in levels(data.index, "index").items()}
    if hasattr(data, "columns"):
        across = levels(data.columns, "columns")
        labels |= {name: np.tile(level, len(data.index)) for name, level in across.items()}
    return labels


def levels(index: Any, unnamed: str) -> dict[str, np.ndarray]:
    names = [f"{unnamed}{i or ''}" if n is None else str(n) for i, n in enumerate(index.names)]
    return {name: np.asarray(index.get_level_values(i)) for i, name in enumerate(names)}


def is_default(columns: Columns) -> bool:
    """0, 1, 2 and so on, as pandas numbers rows that have no labels."""
    first = columns[0]
    if first.dtype.kind != "f":
        return False
    distinct = np.unique(first)
    return bool((np.diff(first) >= 0).all() and (distinct == np.arange(len(distinct))).all())
