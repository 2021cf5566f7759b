"""The optimality gap, at which a search is done."""

from dataclasses import dataclass

import numpy as np

ROUNDING = 1e-9  # the relative gap that counts as none


@dataclass(frozen=True)
class Gap:
    """A search is done when either gap is reached."""

    relative: float = 1e-3
    absolute: float = 0.0

    def times(self, factor: float) -> "Gap":
        return Gap(factor * self.relative, factor * self.absolute)

    def allowed(self, objective: float) -> float:
        return max(self.absolute, max(self.relative, ROUNDING) * abs(objective), ROUNDING)

    def closed(self, upper: float, lower: float) -> bool:
        return bool(np.isfinite(upper) and upper - lower <= self.allowed(upper))


def relative_gap(upper: float, lower: float) -> float:
    if not np.isfinite(upper - lower):
        return np.inf
    if upper - lower <= ROUNDING:
        return 0.0
    return (upper - lower) / abs(upper) if upper else np.inf
