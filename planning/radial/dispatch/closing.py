"""Makes a dispatch that has converged exactly AC feasible, so that its cost is a true one.

Its supplies still differ a little from those of its power flow. Mostly it is enough to give them their true values,
and to solve again for what depends on them. Where a supply is held by a limit, as on an island, the devices have to
take up the difference: by Newton steps, within a trust region that is about as large as that.
"""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.dispatch.device_lp import DeviceLps, OwnRows
from planning.radial.dispatch.dispatcher import Dispatcher, Outcome

_FEASIBLE = 4e-9  # in MW, Mvar, pu or MVA, for each 1 + the size of the quantity
_NEAR = 1e-4  # a limit that is this near to binding gets a row
_MOST_STEPS = 40
_GROWTH = 8.0  # of the trust region, over the error that it has to allow for
_LEAST_RADIUS = 1e-7
_MOST_LOSS = 2.0  # times a subproblem's tolerance


def close(dispatcher: Dispatcher, members: Ints) -> Mask:
    """Says for which members it has succeeded."""
    lps = dispatcher.lps
    flows = dispatcher.flows
    is_closed = np.zeros(len(lps.primal), dtype=bool)
    confined = flows.coupling.ports.column.astype(int)
    is_closed[members], error = _finish(dispatcher, members, confined)
    radius = np.zeros(len(lps.primal))
    radius[members] = np.clip(_GROWTH * error, _LEAST_RADIUS, 1.0)
    active = members[~is_closed[members]]
    rows = dispatcher.rows
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        dispatcher.tick()
        cases = flows.cases_of(active)
        peak_case, peak_function, _ = flows.peaks(cases, np.full(len(cases), -_NEAR))
        output_case, output_function = flows.outputs(cases)
        wanted = np.append(peak_case, output_case), np.append(peak_function, output_function)
        functions = dispatcher.functions_of(rows[flows.rows_of(rows, active)], *wanted)
        rows = flows.linearised(*functions, dispatcher.rows.slot)
        bounds = lps.lower[active], lps.upper[active]
        _confine(lps, active, confined, radius[active])
        is_solved = flows.solve_lps(lps, active, rows) == Outcome.OPTIMAL
        lps.lower[active], lps.upper[active] = bounds

        radius[active[~is_solved]] *= _GROWTH
        lps.wake(active[~is_solved])
        moved = active[is_solved]
        is_closed[moved], error = _finish(dispatcher, moved, confined)
        radius[moved] = np.clip(_GROWTH * error, _LEAST_RADIUS, 0.5 * radius[moved] + _LEAST_RADIUS)
        active = active[~is_closed[active]]
    return is_closed[members]


def _finish(dispatcher: Dispatcher, members: Ints, confined: Ints) -> tuple[Mask, Floats]:
    """Closes the members that need no Newton step. Says which those are, and what the largest error of each was."""
    wastes = dispatcher.directions.bar_waste(members)
    dispatcher.flows.follow(members, dispatcher.lps.primal)
    mismatch, violation = _errors(dispatcher, members)
    is_closed = (violation <= _FEASIBLE) & ~wastes
    is_simple = is_closed & (mismatch > _FEASIBLE)
    is_closed[is_simple] = _take_outputs(dispatcher, members[is_simple], confined)
    return is_closed, np.maximum(mismatch, violation)


def _errors(dispatcher: Dispatcher, members: Ints) -> tuple[Floats, Floats]:
    """By member: the largest mismatch of an output, and the largest violation of a limit."""
    flows = dispatcher.flows
    cases = flows.cases_of(members)
    mismatch, violation = np.zeros((2, len(dispatcher.request)))
    case, function = flows.outputs(cases)
    value = flows.value(case, function)
    taken = dispatcher.lps.primal[case // flows.steps, flows.own_column(case, function)]
    np.maximum.at(mismatch, case // flows.steps, np.abs(value - taken) / (1 + np.abs(value)))
    case, function, amount = flows.peaks(cases, np.zeros(len(cases)))
    np.maximum.at(violation, case // flows.steps, amount / (1 + np.abs(flows.bound(function))))
    violation[cases[~flows.solved[cases]] // flows.steps] = np.inf
    return mismatch[members], violation[members]


def _take_outputs(dispatcher: Dispatcher, members: Ints, confined: Ints) -> Mask:
    """Holds some columns still, and gives the outputs their true values. Says for which members that will do.

    It has to be feasible, and to cost no more than the rows' errors were thought to be worth.
    """
    lps = dispatcher.lps
    flows = dispatcher.flows
    bounds = lps.lower[members], lps.upper[members]
    statuses = lps.status[members]
    primal = lps.primal[members]
    most = lps.values(members) + _MOST_LOSS * dispatcher.tolerance[members]
    _confine(lps, members, confined, np.zeros(len(members)))
    case, function = flows.outputs(flows.cases_of(members))
    at = case // flows.steps, flows.own_column(case, function)
    value = flows.value(case, function)
    lps.lower[at] = np.maximum(lps.lower[at], value)
    lps.upper[at] = np.minimum(lps.upper[at], value)
    is_solved = lps.solve(members, OwnRows.none()) == Outcome.OPTIMAL
    is_solved &= lps.values(members) <= most
    lps.lower[members], lps.upper[members] = bounds
    lps.status[members] = statuses
    lps.primal[members[~is_solved]] = primal[~is_solved]
    return np.asarray(is_solved)


def _confine(lps: DeviceLps, members: Ints, columns: Ints, radius: Floats) -> None:
    """Keeps each column near its value; or near its bound, if a bar has left it outside that."""
    at = members[:, None], columns
    lower = lps.lower[at]
    upper = lps.upper[at]
    centre = np.clip(lps.primal[at], lower, upper)
    reach = radius[:, None] * np.maximum(np.abs(centre), 1.0)
    lps.lower[at] = np.maximum(lower, centre - reach)
    lps.upper[at] = np.minimum(upper, centre + reach)
