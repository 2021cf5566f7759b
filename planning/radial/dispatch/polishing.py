"""Makes a dispatch that has converged exactly AC feasible, so that its cost is a true one.

The LP's outputs still differ a little from those of the power flow. Mostly it is enough to hold the devices still, give
the outputs their true values, and solve again for what depends on them. That fails where a limit is still violated, or
where a supply is at a bound, as on an island. The devices then have to take up the difference. They do so by Newton
steps: LPs with fresh tangents, within a trust region that is a few times as large as the error.

Newton's method fails where the only feasible flow is 0, as in an outage with nothing to supply the reactive losses: a
tangent at that flow shows no losses at all. A second attempt therefore keeps all tangents of the convex functions, as
cutting planes.
"""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled.basis_inverse import BASIC
from planning.radial.dispatch.device_lp import DeviceLps, OwnRows
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus
from planning.radial.dispatch.rows import NetworkRows
from planning.radial.network.limits import IS_CONVEX

_FEASIBLE = 4e-9  # the error that may remain, relative to 1 plus the quantity: a few times the simplex's tolerance
_NEARLY_BINDING = 1e-4  # in pu or MVA: a limit this near gets a row, since a Newton step might violate it
_MOST_NEWTON_STEPS = 40  # a member that needs more has failed
_MOST_CUTTING_STEPS = 150  # the same in the second attempt, which converges only linearly
_RADIUS_PER_ERROR = 8.0  # a larger trust region is more often feasible, but its tangents are less exact
_RADIUS_GROWTH = 8.0  # the factor on a trust region in which the LP had no solution
_RADIUS_SHRINKAGE = 0.5  # the factor that it shrinks by at least after a step, so that the steps cannot cycle
_LEAST_RADIUS = 1e-7  # keeps the trust region well above the simplex's tolerance
_MOST_FIRST_RADIUS = 1.0  # lets a column move by its own size, even if the error is infinite
_MOST_ADDED_COST = 2.0  # in tolerances. If the true outputs add more cost, the devices should move instead


def polish(dispatcher: Dispatcher, members: Ints) -> Mask:
    """Polishes the members' solutions in place, and says for which it has succeeded."""
    converged = dispatcher.lps.primal[members]
    is_polished = _newton(dispatcher, members, keeps_tangents=False)
    if not is_polished.all():
        failed = members[~is_polished]
        dispatcher.lps.primal[failed] = converged[~is_polished]
        is_polished[~is_polished] = _newton(dispatcher, failed, keeps_tangents=True)
    return is_polished


def _newton(dispatcher: Dispatcher, members: Ints, keeps_tangents: bool) -> Mask:
    lps = dispatcher.lps
    port_columns = dispatcher.flows.coupling.ports.column.astype(int)
    is_polished = np.zeros(len(lps.primal), dtype=bool)
    is_polished[members], error = _try_to_finish(dispatcher, members, port_columns)
    radius = np.zeros(len(lps.primal))
    radius[members] = np.clip(_RADIUS_PER_ERROR * error, _LEAST_RADIUS, _MOST_FIRST_RADIUS)

    active = members[~is_polished[members]]
    rows = dispatcher.rows
    for _ in range(_MOST_CUTTING_STEPS if keeps_tangents else _MOST_NEWTON_STEPS):
        if not len(active):
            break
        dispatcher.tick()
        rows = _fresh_tangents(dispatcher, active, rows, keeps_tangents)
        is_solved = _newton_step(dispatcher, active, rows, port_columns, radius[active])

        stuck = active[~is_solved]
        radius[stuck] *= _RADIUS_GROWTH
        lps.activate_columns(stuck)

        moved = active[is_solved]
        is_polished[moved], error = _try_to_finish(dispatcher, moved, port_columns)
        most_radius = _RADIUS_SHRINKAGE * radius[moved] + _LEAST_RADIUS
        radius[moved] = np.clip(_RADIUS_PER_ERROR * error, _LEAST_RADIUS, most_radius)
        active = active[~is_polished[active]]
    return is_polished[members]


def _fresh_tangents(dispatcher: Dispatcher, members: Ints, rows: NetworkRows, keeps_tangents: bool) -> NetworkRows:
    """Makes one tangent for each output, each limit that is nearly binding, and each function that has a row."""
    flows = dispatcher.flows
    cases = flows.cases_of(members)
    peaks = flows.peaks(cases, np.full(len(cases), -_NEARLY_BINDING))
    output_case, output_function = flows.outputs(cases)
    earlier = rows[flows.rows_of(rows, members)]
    case, function = dispatcher.functions_of(
        earlier,
        np.append(peaks.case, output_case),
        np.append(peaks.function, output_function),
    )
    if not keeps_tangents:
        return flows.linearised(case, function, dispatcher.rows.slot)
    kept = earlier[IS_CONVEX[earlier.function // flows.buses]]
    kept.is_equality[:] = False
    kept.status[:] = BASIC
    return kept.merged(flows.linearised(case, function, np.union1d(kept.slot, dispatcher.rows.slot)))


def _newton_step(dispatcher: Dispatcher, members: Ints, rows: NetworkRows, port_columns: Ints, radius: Floats) -> Mask:
    """Solves the members' LPs within their trust regions, and says which have an optimum."""
    lps = dispatcher.lps
    saved_lower = lps.lower[members]
    saved_upper = lps.upper[members]
    _impose_trust_region(lps, members, port_columns, radius)
    outcomes = dispatcher.flows.solve_lps(lps, members, rows)
    lps.lower[members] = saved_lower
    lps.upper[members] = saved_upper
    return np.asarray(outcomes == DispatchStatus.OPTIMAL)


def _try_to_finish(dispatcher: Dispatcher, members: Ints, port_columns: Ints) -> tuple[Mask, Floats]:
    """Finishes the members that need no Newton step. Returns which those are, and each member's largest error."""
    has_new_bars = dispatcher.directions.bar_waste(members)
    dispatcher.flows.update(members, dispatcher.lps.primal)
    mismatch, violation = _errors(dispatcher, members)
    is_finished = (violation <= _FEASIBLE) & ~has_new_bars
    needs_outputs = is_finished & (mismatch > _FEASIBLE)
    is_finished[needs_outputs] = _set_true_outputs(dispatcher, members[needs_outputs], port_columns)
    return is_finished, np.maximum(mismatch, violation)


def _errors(dispatcher: Dispatcher, members: Ints) -> tuple[Floats, Floats]:
    """Returns each member's largest mismatch of an output, and its largest violation of a limit. Both are relative."""
    flows = dispatcher.flows
    cases = flows.cases_of(members)

    mismatch = np.zeros(len(dispatcher.request))
    case, function = flows.outputs(cases)
    value = flows.value(case, function)
    lp_value = dispatcher.lps.primal[case // flows.steps, flows.own_column(case, function)]
    np.maximum.at(mismatch, case // flows.steps, np.abs(value - lp_value) / (1 + np.abs(value)))

    violation = np.zeros(len(dispatcher.request))
    peaks = flows.peaks(cases, np.zeros(len(cases)))
    np.maximum.at(violation, peaks.case // flows.steps, peaks.violation / (1 + np.abs(flows.bound(peaks.function))))
    unsolved = cases[~flows.solved[cases]]
    violation[unsolved // flows.steps] = np.inf
    return mismatch[members], violation[members]


def _set_true_outputs(dispatcher: Dispatcher, members: Ints, port_columns: Ints) -> Mask:
    """Fixes the ports where they are and the outputs at their true values, and solves for the other columns.

    Says for which members that is feasible, and adds little cost. The others keep the solutions that they had.
    """
    lps = dispatcher.lps
    flows = dispatcher.flows
    saved_lower = lps.lower[members]
    saved_upper = lps.upper[members]
    saved_status = lps.status[members]
    saved_primal = lps.primal[members]
    most_cost = lps.objectives(members) + _MOST_ADDED_COST * dispatcher.tolerance[members]

    _impose_trust_region(lps, members, port_columns, radius=np.zeros(len(members)))
    case, function = flows.outputs(flows.cases_of(members))
    at = case // flows.steps, flows.own_column(case, function)
    value = flows.value(case, function)
    # A true value outside its column's bounds makes them cross, and so the LP infeasible.
    lps.lower[at] = np.maximum(lps.lower[at], value)
    lps.upper[at] = np.minimum(lps.upper[at], value)
    is_accepted = lps.solve(members, OwnRows.none()) == DispatchStatus.OPTIMAL
    is_accepted &= lps.objectives(members) <= most_cost

    lps.lower[members] = saved_lower
    lps.upper[members] = saved_upper
    lps.status[members] = saved_status
    lps.primal[members[~is_accepted]] = saved_primal[~is_accepted]
    return np.asarray(is_accepted)


def _impose_trust_region(lps: DeviceLps, members: Ints, columns: Ints, radius: Floats) -> None:
    """Keeps each column near its value, or near its bound if a new bar has left it outside that.

    `radius` is by member. It is relative for a column larger than 1, and else absolute.
    """
    at = members[:, None], columns
    lower = lps.lower[at]
    upper = lps.upper[at]
    centre = np.clip(lps.primal[at], lower, upper)
    half_width = radius[:, None] * np.maximum(np.abs(centre), 1.0)
    lps.lower[at] = np.maximum(lower, centre - half_width)
    lps.upper[at] = np.minimum(upper, centre + half_width)
