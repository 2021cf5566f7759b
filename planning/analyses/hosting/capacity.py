"""The hosting capacity of some sites, with one freedom of operation added after another.

    maximise    the sum of the sites' sizes
    subject to  no limit of the network is exceeded in the AC power flow of any step

With the network as built, one size for all sites is found by bisection. Successive linear programming then sizes the
sites individually, and adds reactive power, tap changers and curtailment as decisions. Branch exchange adds the
switches. The problem is not convex and these searches are local: each answer is feasible, but a larger one may exist.

A substation's grid that breaks a limit without any new generation has a capacity of zero throughout. The grids of other
substations are not connected to it, and so keep their own capacities.

The problem and its variants follow Čadenović and Jakus, "Maximization of Distribution Network Hosting Capacity through
Optimal Grid Reconfiguration and Distributed Generation Capacity Allocation/Control", Energies 13(20), 5315, 2020.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats
from planning.analyses.assessment.taps import TapControl
from planning.analyses.hosting.bisection import largest_common_size
from planning.analyses.hosting.branch_exchange import exchange_branches
from planning.analyses.hosting.feeder import NO_SOLUTION, Bottleneck, Feeder, Freedom, OperatingPoint, Sites
from planning.analyses.hosting.linearised import solve_linearised
from planning.analyses.hosting.successive_lp import locally_largest

AS_BUILT = "as built"  # the name of the first variant, unless the taps have had to move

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


def starting_taps(feeder: Feeder, may_move: bool) -> Floats:
    """The settings without new generation (step x regulator). They are normal, unless that breaks a limit."""
    nowhere = _no_sites(feeder)
    start = feeder.without_generation(nowhere)
    if not may_move or feeder.is_feasible(nowhere, start):
        return start.taps
    as_operated = TapControl(feeder.network).settings(np.arange(len(feeder.year.hours)), feeder.is_live)
    return feeder.with_best_taps(nowhere, start, [start.taps, *feeder.joint_tap_positions, as_operated]).taps


def limits_broken_already(feeder: Feeder, taps_may_move: bool) -> dict[int, Bottleneck]:
    """The worst limit in the grid of each substation that breaks any without new generation, by its index."""
    nowhere = _no_sites(feeder)
    normal = feeder.without_generation(nowhere)
    if feeder.is_feasible(nowhere, normal):
        return {}
    broken = {}
    for source, only_this in enumerate(np.eye(len(feeder.tree.roots), dtype=bool)):
        alone = Feeder(feeder.year, feeder.tree, feeder.is_live & only_this)
        start = replace(normal, taps=starting_taps(alone, taps_may_move))
        if not alone.is_feasible(nowhere, start):
            limit, where = alone.tightest_limit(nowhere, start)
            cause = "the power flow, which has no solution" if limit == NO_SOLUTION else f"{limit}, which is broken"
            broken[source] = Bottleneck(f"{cause} before anything is added", where)
    return broken


def zero_answers(feeder: Feeder, sites: Sites, taps: Floats, allowed: Freedom) -> Iterator[Answer]:
    """Yields the same variants as `answers`, each with no generation."""
    start = replace(feeder.without_generation(sites), taps=taps)
    for variant, freedom in [(_first_variant(feeder, taps), Freedom()), *_variants(allowed)]:
        yield Answer(variant, feeder, start, freedom)


def answers(feeder: Feeder, sites: Sites, taps: Floats, allowed: Freedom, tick: Callable[[], None]) -> Iterator[Answer]:
    """Yields the answer for the network as built, and then one for each freedom that is allowed.

    With these `taps`, the feeder must break no limit without new generation. Each variant starts from the answer before
    it, and so is never worse. `tick` is called between the searches, so that the caller can stop them.
    """
    start = replace(feeder.without_generation(sites), taps=taps)
    point = largest_common_size(feeder, sites, start)
    if len(sites.buses) > 1:
        point = _improved(feeder, sites, point, Freedom())
    yield Answer(_first_variant(feeder, taps), feeder, point, Freedom())

    for variant, freedom in _variants(allowed):
        tick()
        point = _improved(feeder, sites, point, freedom)
        if freedom.switching:
            feeder, point = exchange_branches(feeder, sites, point, start, freedom, tick)
        yield Answer(variant, feeder, point, freedom)


def _no_sites(feeder: Feeder) -> Sites:
    return Sites((), np.zeros(0, dtype=int), np.zeros(0), np.zeros((len(feeder.year.hours), 0)))


def _first_variant(feeder: Feeder, taps: Floats) -> str:
    is_normal = np.array_equal(taps, feeder.without_generation(_no_sites(feeder)).taps)
    return AS_BUILT if is_normal else "taps set for the load"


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
