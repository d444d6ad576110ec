"""Kushner and Gavin: cycles of line searches."""

import numpy as np
from papers.recursions import endings
from papers.rows import at_most


def kesten(effort):
    simulator, rows = {"name": "multimodal", "dim": 2, "start": 4}, []

    def slopes(name, a, **method):
        x, _ = endings(effort, simulator, name, a, alpha=1, gamma=0.25, averaging=None, **method)
        return np.linalg.norm(x / 5 + 2 * np.sin(2 * x), axis=1)

    for direction in ("random", "gradient", "conjugate"):
        rows.append(
            at_most(
                f"kesten, {direction} directions: final slope, from 3.9",
                0.25,
                slopes("kesten", 2, offset=5, direction=direction),
            )
        )
    fixed = slopes("spsa", 0.02).mean()
    rows.append(
        at_most(
            "with a far too small: final slope of kesten / of spsa",
            0.25,
            slopes("kesten", 0.02) / fixed,
        )
    )
    return rows, None
