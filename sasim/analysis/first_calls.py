"""What the set-up calls around the start show, where a run has them."""

import numpy as np
from scipy.special import stdtr

from sasim.analysis.view import View
from sasim.space import Array

# A point within this share of each size is a hair from the start.
HAIR = 1e-5
# Values this close, as a share of the noise, are the same but for the hair between their points.
TWIN = 1e-5


def _offsets(view: View) -> tuple[np.ndarray, Array]:
    """The rows of the good calibration calls, and how far each is from the start, in sizes."""
    rows, space = np.flatnonzero(view.has_role("calibration") & view.ok), view.space
    return rows, np.abs(space.to_working(view.x[rows]) - space.start) / space.size


def _near_start(view: View, rows: np.ndarray, offsets: Array) -> tuple[Array, Array]:
    """The first values: at the start on three seeds, and a hair from it on the first of them."""
    distances, seeds = offsets.max(axis=1, initial=0), view.column("seed")[rows]
    starts, is_hair = rows[distances == 0][:3], (distances > 0) & (distances <= HAIR)
    if len(starts) < 3 or starts[0]:
        return np.empty(0), np.empty(0)
    if view.config["crn"]:
        is_hair &= seeds == seeds[0]
    return view.values[starts], view.values[np.append(0, rows[is_hair])]


def seed_leaves_noise(view: View) -> bool:
    """Whether calls a hair apart on one seed differ about as much as calls on other seeds."""
    seeds, hairs = _near_start(view, *_offsets(view))
    if len(hairs) < 4 or not np.std(hairs) > 0.1 * np.std(seeds) > 0:
        return False
    # A step in the objective splits the hairs too, but leaves those on one side of it alike.
    return bool(np.diff(np.sort(hairs)).min() > TWIN * np.std(hairs))


def probe_p_values(view: View) -> Array:
    """For each free parameter, the chance of so large a change when it alone was moved."""
    rows, offsets = _offsets(view)
    chances, (seeds, hairs) = np.ones(view.space.dim), _near_start(view, rows, offsets)
    # The neighbours of an integer point are a whole step away, which has an effect of its own.
    repeats = seeds if view.space.integer.all() else hairs
    if len(repeats) < 2:
        return chances
    moved = (offsets > 0).sum(axis=1)
    single = (moved == 1) & (offsets.max(axis=1) > HAIR)
    # A probe is held against the call at the start on its own seed.
    seed_of = view.column("seed") * view.config["crn"]
    at_start = {seed_of[row]: view.values[row] for row in rows[moved == 0][::-1]}
    bases = np.array([at_start.get(seed, np.nan) for seed in seed_of[rows[single]]])
    changes = np.nan_to_num(np.abs(view.values[rows[single]] - bases))
    scores = changes / max(np.sqrt(2) * np.std(repeats, ddof=1), 1e-300)
    which = offsets[single].argmax(axis=1)
    np.minimum.at(chances, which, 2 * stdtr(len(repeats) - 1, -scores))
    tries = np.maximum(np.bincount(which, minlength=len(chances)), 1)
    corrected: Array = np.minimum(chances * tries, 1.0)
    return corrected
