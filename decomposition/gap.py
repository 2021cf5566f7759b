"""The optimality gap: the cost of the best plan (the upper bound) less the lower bound."""

from dataclasses import dataclass

import numpy as np

_ROUNDING_ERROR = 1e-9  # a gap below this, relative or absolute, counts as none, so that a gap of 0 can be asked for


@dataclass(frozen=True)
class Gap:
    """The gap that a search has to reach. Reaching either the relative or the absolute one is enough."""

    relative: float = 1e-3
    absolute: float = 0.0

    def times(self, factor: float) -> "Gap":
        return Gap(factor * self.relative, factor * self.absolute)

    def allowed(self, objective: float) -> float:
        """Returns how far the lower bound may lie below this objective, in money."""
        relative = max(self.relative, _ROUNDING_ERROR)
        return max(self.absolute, relative * abs(objective), _ROUNDING_ERROR)

    def closed(self, upper: float, lower: float) -> bool:
        """Says whether these bounds are close enough to each other."""
        return bool(np.isfinite(upper) and upper - lower <= self.allowed(upper))


def has_stalled(open_gaps: list[float], patience: int, share: float) -> bool:
    """Says whether the last `patience` iterations have left more than this share of the gap that was open before."""
    return len(open_gaps) > patience and share * open_gaps[-1 - patience] < open_gaps[-1] < np.inf


def relative_gap(upper: float, lower: float) -> float:
    """Returns (upper - lower) / |upper|, which is infinite while either bound is missing."""
    if not np.isfinite(upper - lower):
        return np.inf
    if upper - lower <= _ROUNDING_ERROR:
        return 0.0
    return (upper - lower) / abs(upper) if upper else np.inf
