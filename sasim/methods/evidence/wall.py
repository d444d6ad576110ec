"""The one test for a wall: a region where the simulator fails, as against bad luck."""

import numpy as np

from sasim.space import Array

# In standard errors. Chance passes this about once in 700 tests.
EVIDENCE = 3.0


def is_wall(forecasts: Array, failed: Array) -> bool:
    """Whether forecasts from the places of other calls foretell which of these calls fail."""
    if len(forecasts) < 2 or not np.ptp(forecasts) or (failed == failed[0]).all():
        return False
    return bool(np.corrcoef(forecasts, failed)[0, 1] * len(forecasts) ** 0.5 > EVIDENCE)
