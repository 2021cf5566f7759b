"""A closer search for the directions of stores, where holding all of a step at once has cost much.

It is fractional diving (Achterberg, Constraint Integer Programming, 2007). One pair is barred at a time, the earliest
step first, and the LP is solved again so that the other stores and the later steps can make up for it.
"""

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.radial.dispatch.directions import IDLE_MW
from planning.radial.dispatch.dispatcher import Dispatcher, Outcome

_TIE_BREAK = 1e-6  # of the largest cost: on each flow, so that the LP wastes no more than pays


def dive(dispatcher: Dispatcher, members: Ints) -> None:
    """Replaces the members' bars.

    The rows of the network stay as they are, so the dispatch has to be optimised again.
    """
    lps = dispatcher.lps
    directions = dispatcher.directions
    costs = lps.cost[members]
    largest = np.minimum(
        np.abs(costs).max(axis=1), np.where(lps.supply_cost[members] > 0, lps.supply_cost[members], 1e2)
    )
    lps.cost[members[:, None], lps.shared.exclusive.ravel()] += _TIE_BREAK * largest[:, None]
    directions.put(members, np.zeros_like(directions.barred[members]))
    directions.may_turn[members] = True

    def solved(chosen: Ints) -> Floats:
        is_optimal = dispatcher.flows.solve_lps(lps, chosen, dispatcher.rows) == Outcome.OPTIMAL
        return np.where(is_optimal, lps.values(chosen), np.inf)

    active = members
    value = solved(active)
    while (goes_on := np.isfinite(value) & directions.wastes(active)).any():
        dispatcher.tick()
        active = active[goes_on]
        before = value[goes_on]
        flows = directions.flows(active)
        is_wasteful = flows.min(axis=1) > IDLE_MW
        everyone = np.arange(len(active))
        step = is_wasteful.any(axis=1).argmax(axis=1)
        net = np.abs(flows[everyone, 0, :, step] - flows[everyone, 1, :, step])
        chosen = np.zeros_like(is_wasteful)
        chosen[everyone, np.where(is_wasteful[everyone, :, step], net, -1).argmax(axis=1), step] = True
        directions.hold(active, chosen)
        value = solved(active)

        # Where that costs anything, the other way is tried too.
        doubtful = np.flatnonzero(value > before + dispatcher.tolerance[active] / dispatcher.flows.steps)
        directions.put(active[doubtful], directions.barred[active[doubtful]] ^ chosen[doubtful, None])
        other = solved(active[doubtful])
        worse = doubtful[other >= value[doubtful]]
        value[doubtful] = other
        directions.put(active[worse], directions.barred[active[worse]] ^ chosen[worse, None])
        value[worse] = solved(active[worse])
    lps.cost[members] = costs
