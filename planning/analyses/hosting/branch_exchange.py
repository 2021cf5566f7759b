"""The choice of open switches that hosts the most generation, by branch exchange.

Closing an open switch makes one loop, and opening another switch on that loop makes the network radial again. The
configurations that one such exchange reaches are the neighbours of the present one. Each round of this local search

1. estimates the hosting capacity of every neighbour by a single linearised LP;
2. runs successive linear programming on the few with the best estimates;
3. moves to the best of those, or ends if that gains too little.

The method comes from reconfiguration for lower losses: Civanlar, Grainger, Yin and Lee, "Distribution feeder
reconfiguration for loss reduction", IEEE Transactions on Power Delivery, 1988; and Baran and Wu, "Network
reconfiguration in distribution systems for loss reduction and load balancing", in the same journal, 1989.
"""

from collections.abc import Callable, Iterator

from planning.analyses.assessment.network import reversed_tap_changers
from planning.analyses.hosting.feeder import Feeder, Freedom, OperatingPoint, Sites
from planning.analyses.hosting.linearised import solve_linearised
from planning.analyses.hosting.successive_lp import FIRST_RADIUS, locally_largest
from planning.data.grid import Branch
from planning.study.plan import upgrades_in_service

_SHORTLIST_LENGTH = 4  # neighbours that get a full search; trades time against missing one with a poor estimate
_MAX_EXCHANGES = 12  # bounds the time of a search that keeps gaining a little
_MIN_GAIN = 1e-3  # as a share of the total size; a few times the precision of a size, so that noise moves no switch


def exchange_branches(
    feeder: Feeder,
    sites: Sites,
    point: OperatingPoint,
    no_generation: OperatingPoint,
    freedom: Freedom,
    tick: Callable[[], None],
) -> tuple[Feeder, OperatingPoint]:
    """The best configuration that is found from a feasible point, and its own point.

    A configuration counts only if it is also feasible at `no_generation`, since the new plants may be off. `tick` is
    called often, so that the caller can stop the search.
    """
    for _ in range(_MAX_EXCHANGES):
        best_feeder = feeder
        best_point = point
        for neighbour in _shortlist(feeder, sites, point, no_generation, freedom, tick):
            found = locally_largest(neighbour, sites, point, freedom)
            if found is not None and found.total_mw > best_point.total_mw:
                best_feeder = neighbour
                best_point = found
        if best_point.total_mw <= (1 + _MIN_GAIN) * point.total_mw:
            break
        feeder = best_feeder
        point = best_point
    return feeder, point


def _shortlist(
    feeder: Feeder,
    sites: Sites,
    point: OperatingPoint,
    no_generation: OperatingPoint,
    freedom: Freedom,
    tick: Callable[[], None],
) -> list[Feeder]:
    """The neighbours whose first linearised LP promises the most."""
    estimate_mw: dict[Feeder, float] = {}
    for neighbour in _neighbours(feeder):
        tick()
        if not neighbour.is_feasible(sites, no_generation):
            continue
        iterate = solve_linearised(neighbour, sites, point, freedom, FIRST_RADIUS)
        if iterate is not None:
            estimate_mw[neighbour] = iterate.merit_mw
    ranked = sorted(estimate_mw, key=lambda neighbour: estimate_mw[neighbour], reverse=True)
    return ranked[:_SHORTLIST_LENGTH]


def open_switches(feeder: Feeder) -> list[Branch]:
    """The switches that are open. A new branch is one only once the plan has built it."""
    study = feeder.year.study
    exists = set(study.branches) | upgrades_in_service(study, feeder.year.plan, feeder.year.stage)
    return [switch for switch in study.topology.switches if switch.name in exists and not feeder.tree.has(switch)]


def _neighbours(feeder: Feeder) -> Iterator[Feeder]:
    """Leaves alone the grid of a substation whose limits never count, since it would seem to take anything."""
    study = feeder.year.study
    tree = feeder.tree
    closed = tree.closed
    upgrades = upgrades_in_service(study, feeder.year.plan, feeder.year.stage)
    counts = feeder.is_live.sum(axis=0)[feeder.network.feeder_of_bus] > 0  # by bus
    for to_close in open_switches(feeder):
        if not (counts[tree.index[to_close.from_bus]] and counts[tree.index[to_close.to_bus]]):
            continue
        for to_open in tree.loop(to_close):
            if to_open.switchable and to_open.name != to_close.name:
                exchanged = study.topology.tree_of((closed - {to_open.name}) | {to_close.name}, upgrades)
                if not reversed_tap_changers(study, exchanged):
                    yield Feeder(feeder.year, exchanged, feeder.is_live)
