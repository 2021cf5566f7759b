"""The units in which a solver sees costs."""

import numpy as np


def money_unit(magnitude: float) -> float:
    """The unit in which costs of this size come to about 1e5: there HiGHS's tolerances do no harm."""
    return float(16.0 ** np.round(np.log2(magnitude / 1e5) / 4)) if magnitude > 0 else 1.0
