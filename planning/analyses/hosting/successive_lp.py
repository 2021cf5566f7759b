"""The hosting capacity with several decisions, by successive linear programming (SLP).

The problem is to maximise the total size subject to g(x) <= 0, where g is the excess over each limit in an AC power
flow. From a point x, each iteration linearises g, solves that LP within a trust region (see `linearised`), and moves to
its solution. The region is halved whenever the total size oscillates or gains little, so the iterates stop at a local
optimum.

Taps are discrete. The first run treats them as continuous, and a second one adjusts the other decisions while the
taps are rounded after every iteration.

SLP is due to Griffith and Stewart, "A nonlinear programming technique for the optimization of continuous processing
systems", Management Science, 1961.
"""

from dataclasses import replace

import numpy as np

from planning.analyses.hosting.bisection import NEGLIGIBLE_MW, SIZE_PRECISION, shrunk_until_feasible
from planning.analyses.hosting.feeder import Feeder, Freedom, OperatingPoint, Sites
from planning.analyses.hosting.linearised import solve_linearised

FIRST_RADIUS = 0.3  # of the trust region; a larger one needs fewer iterations, but the linearisation is worse
_RADIUS_AFTER_ROUNDING = 0.1  # smaller, since the run with rounded taps starts near its optimum
_SLOW_GAIN = 0.1  # the region shrinks once the relative gain is below this share of its radius
_CONVERGED_GAIN = 0.1 * SIZE_PRECISION  # a feasible iterate that changes the total by a smaller share ends the run
_MAX_ITERATIONS = 40  # of one run; trades time against the last gains of a slow run
_MAX_ATTEMPTS = 4  # to reach a feasible point, each with lower caps on the sizes; trades time against giving up
_RETREAT = 0.9  # after an attempt that ends beyond a limit, the next is capped at this share of its sizes


def locally_largest(feeder: Feeder, sites: Sites, start: OperatingPoint, freedom: Freedom) -> OperatingPoint | None:
    """A feasible local optimum near `start`, with its taps in real positions. Returns None if none is found."""
    for _ in range(_MAX_ATTEMPTS):
        point = _iterate(feeder, sites, start, freedom, FIRST_RADIUS, round_taps=False)
        if freedom.taps:
            fixed_taps = replace(freedom, taps=False)
            point = _iterate(feeder, sites, point, fixed_taps, _RADIUS_AFTER_ROUNDING, round_taps=True)

        infeasible_share = feeder.infeasible_partial_output(sites, point, freedom)
        if infeasible_share is None:
            feasible = shrunk_until_feasible(feeder, sites, point)
            if feasible is not None:
                return feasible
        cap_share = _RETREAT if infeasible_share is None else infeasible_share
        sites = replace(sites, max_mw=np.maximum(cap_share * point.size_mw, start.size_mw))
    return None


def _iterate(
    feeder: Feeder, sites: Sites, start: OperatingPoint, freedom: Freedom, radius: float, round_taps: bool
) -> OperatingPoint:
    """One run of SLP. The point that it returns may still exceed a limit."""
    point = _with_rounded_taps(feeder, sites, start) if round_taps else start
    previous = point
    previous_gain = 0.0
    for _ in range(_MAX_ITERATIONS):
        iterate = solve_linearised(feeder, sites, point, freedom, radius)
        if iterate is None:  # the last move went too far, so it is taken back
            point = previous
            radius /= 2
            continue
        previous = point
        point = _with_rounded_taps(feeder, sites, iterate.point) if round_taps else iterate.point

        gain = point.total_mw / max(previous.total_mw, NEGLIGIBLE_MW) - 1
        if radius < SIZE_PRECISION or (abs(gain) < _CONVERGED_GAIN and feeder.is_feasible(sites, point)):
            break
        oscillates = gain * previous_gain < 0
        if oscillates or abs(gain) < _SLOW_GAIN * radius:
            radius /= 2
        previous_gain = gain
    return point


def _with_rounded_taps(feeder: Feeder, sites: Sites, point: OperatingPoint) -> OperatingPoint:
    """Gives each step the nearest tap positions, or those one above or below if they leave more room."""
    choices = []
    for offset in (0, 1, -1):
        columns = []
        for settings, wanted in zip(feeder.network.settings, point.taps.T, strict=True):
            nearest = np.abs(settings - wanted[:, None]).argmin(axis=1)  # a tap position for each step
            columns.append(settings.take(nearest + offset, mode="clip"))
        choices.append(np.column_stack(columns))
    return feeder.with_best_taps(sites, point, choices)
