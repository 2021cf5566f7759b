"""The hosting capacity of some sites, with one freedom of operation added after another.

    maximise    the sum of the sites' sizes
    subject to  no limit of the network is exceeded in the AC power flow of any step

With the network as built, one size for all sites is found by bisection. Successive linear programming then sizes the
sites individually, and adds reactive power, tap changers and curtailment as decisions. Branch exchange adds the
switches. The problem is not convex and these searches are local: each answer is feasible, but a larger one may exist.

The problem and its variants follow Čadenović and Jakus, "Maximization of Distribution Network Hosting Capacity through
Optimal Grid Reconfiguration and Distributed Generation Capacity Allocation/Control", Energies 13(20), 5315, 2020.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from planning.analyses.hosting.bisection import largest_common_size
from planning.analyses.hosting.branch_exchange import exchange_branches
from planning.analyses.hosting.feeder import Bottleneck, Feeder, Freedom, OperatingPoint, Sites
from planning.analyses.hosting.linearised import solve_linearised
from planning.analyses.hosting.successive_lp import locally_largest
from planning.errors import InputError

# These serve only to name the limits that hold an answer back.
_SIZE_SLACK = 1e-3  # a few times the precision of a size: this near its cap it has reached it, and this much more fails
_SIZE_SLACK_MW = 1e-5  # added to that, so that a size of zero grows too
_PROBE_RADIUS = 0.03  # a small trust region, so that the LP's prices describe the answer and not a distant point
_MAX_NAMED_LIMITS = 4  # keeps the list readable


@dataclass(frozen=True)
class Answer:
    """The hosting capacity in one variant. Its AC power flow breaks no limit in any step."""

    variant: str  # its name in the results
    feeder: Feeder
    point: OperatingPoint
    freedom: Freedom

    @property
    def total_mw(self) -> float:
        return self.point.total_mw

    def limit(self, sites: Sites) -> Bottleneck:
        """Names the limits that keep the sizes from being larger, and the step in which the first of them does."""
        point = self.point
        freedom = self.freedom
        if np.all(point.size_mw >= (1 - _SIZE_SLACK) * sites.max_mw):
            return Bottleneck("max_units at every site", "")

        # With several decisions, several limits can bind together. The LP's dual prices tell which.
        if len(sites.buses) > 1 or freedom.q_ratio or freedom.curtailed_share or freedom.taps:
            iterate = solve_linearised(self.feeder, sites, point, freedom, _PROBE_RADIUS)
            if iterate is not None and iterate.binding:
                names = self.feeder.limit_names
                limits = "; ".join(names[binding.limit] for binding in iterate.binding[:_MAX_NAMED_LIMITS])
                return Bottleneck(limits, self.feeder.year.step_name(iterate.binding[0].step))

        slightly_larger = replace(point, size_mw=(1 + _SIZE_SLACK) * point.size_mw + _SIZE_SLACK_MW)
        return self.feeder.tightest_limit(sites, slightly_larger)


def feasible_start(feeder: Feeder, sites: Sites, taps: bool) -> OperatingPoint:
    """A feasible point without new generation. The taps are moved if that is needed, and `taps` allows it.

    Raises:
        InputError: The feeder breaks a limit even without new generation.
    """
    year = feeder.year
    start = year.without_generation(sites)
    if taps and not feeder.is_feasible(sites, start):
        start = feeder.with_best_taps(sites, start, [start.held_pu, *year.joint_tap_positions])
    if not feeder.is_feasible(sites, start):
        limit, step = feeder.tightest_limit(sites, start)
        where = f"{year.study.name}, {year.study.timeline.stages[year.stage].name}, {step}"
        raise InputError(
            f"{where}: {limit} is broken before any generation is added. Correct the study, or widen the limit."
        )
    return start


def answers(feeder: Feeder, sites: Sites, allowed: Freedom, tick: Callable[[], None]) -> Iterator[Answer]:
    """Yields the answer for the network as built, and then one for each freedom that is allowed.

    Each variant starts from the answer before it, and so is never worse. `tick` is called between the searches, so that
    the caller can stop them.
    """
    start = feasible_start(feeder, sites, allowed.taps)
    taps_moved = not np.array_equal(start.held_pu, feeder.year.without_generation(sites).held_pu)
    point = largest_common_size(feeder, sites, start)
    if len(sites.buses) > 1:
        point = _improved(feeder, sites, point, Freedom())
    yield Answer("taps set for the load" if taps_moved else "as built", feeder, point, Freedom())

    for variant, freedom in _variants(allowed):
        tick()
        point = _improved(feeder, sites, point, freedom)
        if freedom.switching:
            feeder, point = exchange_branches(feeder, sites, point, start, freedom, tick)
        yield Answer(variant, feeder, point, freedom)


def _variants(allowed: Freedom) -> Iterator[tuple[str, Freedom]]:
    """The name and the freedom of each further variant. Each keeps the freedoms of those before it."""
    freedom = Freedom()
    if allowed.q_ratio:
        freedom = replace(freedom, q_ratio=allowed.q_ratio)
        yield "+ power factor", freedom
    if allowed.taps:
        freedom = replace(freedom, taps=True)
        yield "+ taps", freedom
    if allowed.switching:
        freedom = replace(freedom, switching=True)
        yield "+ switching", freedom
    if allowed.curtailed_share:
        freedom = replace(freedom, curtailed_share=allowed.curtailed_share)
        yield "+ curtailment", freedom


def _improved(feeder: Feeder, sites: Sites, point: OperatingPoint, freedom: Freedom) -> OperatingPoint:
    """The local optimum near a point, or the point itself if no larger one is found."""
    found = locally_largest(feeder, sites, point, freedom)
    if found is not None and found.total_mw > point.total_mw:
        return found
    return point
