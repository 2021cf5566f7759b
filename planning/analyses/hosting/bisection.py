"""The hosting capacity when the size is the only decision, by bisection on the AC power flow.

All sites get one size s, or their cap if that is less. The search doubles s until a limit is broken, which brackets
the capacity between a feasible size and an infeasible one. It then halves the bracket until that is narrow enough,
and returns its feasible end.

Bisection assumes that a step that is feasible at one size is feasible at all smaller ones, so only the steps that
fail at the top of the bracket are solved again. That assumption can be wrong on a weak line, which is why partial
outputs are tested too, and why the result is confirmed in all steps.
"""

from dataclasses import replace

import numpy as np

from planning.analyses.hosting.feeder import Feeder, Freedom, OperatingPoint, Sites

SIZE_PRECISION = 2e-4  # the searches end once they know a size to this share; trades power flows against digits
NEGLIGIBLE_MW = 1e-6  # a smaller size counts as zero, for which no relative precision can be reached
_FIRST_SIZE_MW = 0.01  # where the doubling starts; a poor guess only costs a few power flows
_REDUCTIONS = (0.0, *(1e-5 * 2.0 ** np.arange(12)))  # shares up to 2 %; the smallest come first, to lose little


def largest_common_size(feeder: Feeder, sites: Sites, start: OperatingPoint) -> OperatingPoint:
    """The largest feasible point with one size at all sites. `start` is a feasible point without generation."""

    def sized(mw: float) -> OperatingPoint:
        return replace(start, size_mw=np.minimum(mw, sites.max_mw))

    low = 0.0
    high = _FIRST_SIZE_MW
    while True:
        failing_steps = np.flatnonzero(feeder.worst_excess(sites, sized(high)) > 0)
        if len(failing_steps):
            break
        low = high
        if low >= sites.max_mw.max():
            break
        high = 2 * high

    infeasible_share = feeder.infeasible_partial_output(sites, sized(low), Freedom())
    if infeasible_share is not None:  # the doubling has jumped over sizes that break a limit
        high = infeasible_share * low
        low = 0.0
        failing_steps = np.arange(len(feeder.year.hours))

    while high - low > SIZE_PRECISION * high and high > NEGLIGIBLE_MW:
        middle = (low + high) / 2
        still_failing = failing_steps[feeder.worst_excess(sites, sized(middle), failing_steps) > 0]
        if len(still_failing):
            high = middle
            failing_steps = still_failing
        else:
            low = middle
    return shrunk_until_feasible(feeder, sites, sized(low)) or start


def shrunk_until_feasible(feeder: Feeder, sites: Sites, point: OperatingPoint) -> OperatingPoint | None:
    """Scales a point down until no limit is exceeded in any step. Returns None if 2 % less is not enough."""
    for reduction in _REDUCTIONS:
        shrunk = point.scaled(1 - reduction)
        if feeder.is_feasible(sites, shrunk):
            return shrunk
    return None
