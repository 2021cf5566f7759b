"""The unit of money in which costs are given to a solver."""

import numpy as np

SCALED_COST = 1e5  # at about this size of the objective, HiGHS's absolute tolerances do no harm


def money_unit(magnitude: float) -> float:
    """Returns the unit in which a cost of this magnitude comes to about `SCALED_COST`.

    The unit is a power of 16. Dividing by it is therefore exact, and it seldom changes as the magnitude drifts.
    """
    if magnitude > 0:
        exponent = np.round(np.log2(magnitude / SCALED_COST) / 4)  # the logarithm to base 16
        return float(16.0**exponent)
    return 1.0
