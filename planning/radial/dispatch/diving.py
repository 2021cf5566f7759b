"""A closer search for the stores' directions, for when barring all stores of a step at once has cost much.

It is fractional diving (Achterberg, Constraint Integer Programming, 2007). One pair is barred at a time, the earliest
step first, and the LP is solved again so that the other stores and the later steps can make up for it.
"""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.dispatch.directions import CHARGE, DISCHARGE, Directions
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus

_TIE_BREAK = 1e-6  # a cost on each flow, relative to the supply's, so that the LP wastes only where that pays
_DEFAULT_SUPPLY_COST = 1e2  # scales that cost where the supply is free


def dive(dispatcher: Dispatcher, members: Ints) -> None:
    """Replaces the members' bars by those of a dive.

    The network's rows stay as they are, so the dispatch has to be optimised again afterwards.
    """
    lps = dispatcher.lps
    directions = dispatcher.directions
    true_costs = lps.cost[members]
    supply_cost = np.where(lps.supply_cost[members] > 0, lps.supply_cost[members], _DEFAULT_SUPPLY_COST)
    cost_scale = np.minimum(np.abs(true_costs).max(axis=1), supply_cost)
    lps.cost[members[:, None], lps.shared.exclusive.ravel()] += _TIE_BREAK * cost_scale[:, None]
    directions.clear(members)

    active = members
    objective = _solve(dispatcher, active)
    while True:
        goes_on = np.isfinite(objective) & directions.wastes(active)
        if not goes_on.any():
            break
        dispatcher.tick()
        active = active[goes_on]
        objective = _bar_next_pair(dispatcher, active, objective[goes_on])
    lps.cost[members] = true_costs


def _bar_next_pair(dispatcher: Dispatcher, members: Ints, objective_before: Floats) -> Floats:
    """Gives one more pair of each member a direction, and returns the members' new objectives."""
    directions = dispatcher.directions
    chosen = _next_pair(directions, members)
    directions.bar_smaller_flow(members, chosen)
    objective = _solve(dispatcher, members)

    # Where that has cost anything, try the other direction too.
    negligible = dispatcher.tolerance[members] / dispatcher.flows.steps
    costly = np.flatnonzero(objective > objective_before + negligible)
    directions.reverse(members[costly], chosen[costly])
    if_reversed = _solve(dispatcher, members[costly])
    no_better = costly[if_reversed >= objective[costly]]
    objective[costly] = if_reversed

    # Where the other is no better, go back to the first.
    directions.reverse(members[no_better], chosen[no_better])
    objective[no_better] = _solve(dispatcher, members[no_better])
    return objective


def _next_pair(directions: Directions, members: Ints) -> Mask:
    """Marks one pair of each member, as member x pair x step.

    It is the wasteful pair with the largest net flow, and so the clearest direction, in the earliest wasteful step.
    """
    flows = directions.flows(members)
    is_wasteful = directions.wasteful_pairs(members)
    everyone = np.arange(len(members))
    step = is_wasteful.any(axis=1).argmax(axis=1)
    net_flow = np.abs(flows[everyone, CHARGE, :, step] - flows[everyone, DISCHARGE, :, step])  # member x pair
    pair = np.where(is_wasteful[everyone, :, step], net_flow, -1).argmax(axis=1)
    chosen = np.zeros_like(is_wasteful)
    chosen[everyone, pair, step] = True
    return chosen


def _solve(dispatcher: Dispatcher, members: Ints) -> Floats:
    """Solves the members' LPs, and returns their objectives. That of an LP without an optimum is infinite."""
    is_optimal = dispatcher.flows.solve_lps(dispatcher.lps, members, dispatcher.rows) == DispatchStatus.OPTIMAL
    return np.where(is_optimal, dispatcher.lps.objectives(members), np.inf)
