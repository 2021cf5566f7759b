"""MILPs of one subproblem's devices: for its discrete decisions, its stores' directions, and a bound on its waste.

A binary b gives a pair of flows a direction, by the big-M rows

    charge <= most charge x b,      discharge <= most discharge x (1 - b).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask, Sparse
from decomposition.callback import SolverCallback
from decomposition.compiled.jit import SparseRows
from decomposition.problem.extensive import extensive_form
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Group, Program, Scenarios
from decomposition.second_stage.integer.milps import solve_within
from planning.radial.dispatch.directions import CHARGE, DISCHARGE
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.network.limits import Kind

_WITHIN_REACH = 0.03  # in pu or MVA: a limit this near gets a row, since a discrete decision might violate it


def linearised_program(dispatcher: Dispatcher, member: int) -> LinearProgram:
    """Returns the LP of one member, with every column and tangent, and the network linearised at its dispatch."""
    lps = dispatcher.lps
    flows = dispatcher.flows
    members = np.array([member])
    cases = flows.cases_of(members)
    peaks = flows.peaks(cases, np.full(len(cases), -_WITHIN_REACH))
    present_rows = dispatcher.rows[flows.rows_of(dispatcher.rows, members)]
    case, function = dispatcher.functions_of(present_rows, peaks.case, peaks.function)
    rows = flows.linearised(case, function, dispatcher.rows.slot)
    # Far from this dispatch the tangents are too low. An island whose plant stops could then not meet the equations of
    # both the active and the reactive supply, so the latter is relaxed.
    rows.is_equality[rows.function // flows.buses == Kind.REACTIVE_SUPPLY] = False

    lps.activate_columns(members)
    network_rows = flows.own_rows(lps, rows)
    device_rows = lps.shared.matrix._replace(value=lps.entries_of(members)[0])
    columns = lps.shared.columns
    return LinearProgram(
        cost=lps.cost[member],
        col_lower=lps.true_lower[member, :columns],
        col_upper=lps.true_upper[member, :columns],
        integer=np.zeros(columns, dtype=bool),
        matrix=sparse.vstack([_csr(device_rows, columns), _csr(network_rows.matrix, columns)]),
        row_lower=np.append(lps.true_lower[member, columns:], network_rows.lower),
        row_upper=np.append(lps.true_upper[member, columns:], network_rows.upper),
    )


def best_bars(dispatcher: Dispatcher, member: int) -> Mask | None:
    """Returns the bars (side x pair x step) of the best dispatch that a MILP finds, or None if it finds none."""
    pairs = dispatcher.lps.shared.exclusive
    most = dispatcher.directions.capacities(np.array([member]))[0]
    problem = _with_directions(linearised_program(dispatcher, member), pairs.reshape(2, -1), most.reshape(2, -1))
    point = solve_within(problem, float(dispatcher.tolerance[member]), _TickCallback(dispatcher)).point
    if point is None:
        return None
    may_charge = point[dispatcher.lps.shared.columns :].reshape(pairs.shape[1:]) > 0.5
    return np.array([~may_charge, may_charge])


def least_without_waste(dispatcher: Dispatcher, member: int, cost: Floats, slopes: Floats, most: Floats) -> float:
    """Bounds `cost . columns - slopes . linking variables` from below, over the constraints of the devices alone.

    The linking variables may be anywhere within the member's ranges, and `most` bounds each column there. The pairs
    that have a bar may take either direction, but may not waste.
    """
    shared = dispatcher.lps.shared
    request = dispatcher.request
    count = len(slopes)
    scale = float(np.abs(cost[shared.exclusive]).max()) or 1.0
    lower, upper = request.linking_ranges[member, :, 1:]

    # This is a two-stage program of one scenario, whose first stage is the linking variables.
    first_stage = LinearProgram(
        cost=-slopes / scale,
        col_lower=lower,
        col_upper=upper,
        integer=np.zeros(count, dtype=bool),
        matrix=sparse.csr_array((0, count)),
        row_lower=np.zeros(0),
        row_upper=np.zeros(0),
    )
    scaled_cost = sparse.csr_array(cost[:, None] / scale)
    recourse = replace(shared.recourse, cost=scaled_cost, cost_data=np.zeros(1, dtype=int), limits=())
    group = Group("", 1.0, np.arange(count), np.ones(request.data.shape[1]))
    scenarios = Scenarios(("",), np.ones(1), request.data[[member]])
    problem = extensive_form(Program(first_stage, recourse, (group,), scenarios))

    has_bar = dispatcher.directions.barred[member].any(axis=0)  # pair x step
    is_bounded = np.isfinite(most[shared.exclusive]).all(axis=0)
    pairs = shared.exclusive[:, has_bar & is_bounded]
    problem = _with_directions(problem, count + pairs, most[pairs])
    tolerance = float(dispatcher.tolerance[member]) / scale
    return solve_within(problem, tolerance, _TickCallback(dispatcher)).bound * scale


def _with_directions(problem: LinearProgram, pairs: Ints, most: Floats) -> LinearProgram:
    """Appends a binary and its two rows for each pair of columns. `pairs` and `most` are side x pair."""
    count = pairs.shape[1]
    if count == 0:
        return problem
    flows = sparse.eye_array(len(problem.cost), format="csr")[pairs.ravel()]
    binaries = sparse.vstack([sparse.diags_array(-most[CHARGE]), sparse.diags_array(most[DISCHARGE])])
    with_binaries = problem.with_columns(np.zeros(count), upper=1.0, integer=True)
    upper = np.concatenate([np.zeros(count), most[DISCHARGE]])
    return with_binaries.with_rows(sparse.hstack([flows, binaries], format="csr"), upper=upper)


class _TickCallback(SolverCallback):
    """Lets a long MILP report progress, and be stopped, through its dispatcher."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._tick = dispatcher.tick

    def check(self) -> None:
        self._tick()


def _csr(rows: SparseRows, columns: int) -> Sparse:
    end = rows.start[-1]  # the arrays may have spare room beyond this
    shape = len(rows.start) - 1, columns
    return sparse.csr_array((rows.value[:end], rows.column[:end].astype(int), rows.start), shape)
