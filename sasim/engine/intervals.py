"""Turns a method's region for the optimum into the user's intervals."""

import numpy as np

from sasim.log.limits import Limits
from sasim.methods.findings import LEVELS, Region
from sasim.space import Array, Space


@np.errstate(all="ignore")
def limits_of(region: Region, space: Space, x: Array) -> Limits | None:
    """In the user's coordinates, widened to hold the answer `x`."""
    if region.low is None or region.high is None:
        return None
    unknown = np.zeros(len(x), bool)
    unknown[space.free] = ~np.isfinite(region.high - region.low).all(axis=0)
    low, high = (space.to_user(np.nan_to_num(side)) for side in (region.low, region.high))
    low, high = (
        np.where(unknown, -np.inf, np.minimum(low, x)),
        np.where(unknown, np.inf, np.maximum(high, x)),
    )
    bounds = np.array([space.user_lower, space.user_upper])
    return Limits(LEVELS, low, high, bounds, space.user_integer, region.cost_exponent)
