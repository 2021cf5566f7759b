"""MILPs of one subproblem's devices: for its discrete decisions, its stores' directions, and a bound on its waste."""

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
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.network.grid import Kind

_WITHIN_REACH = 0.03  # in pu or MVA: a limit that a discrete step might come to break


def linearised_program(dispatcher: Dispatcher, member: int) -> LinearProgram:
    """The LP of one member, with every column and tangent, and the network linearised at its dispatch."""
    lps = dispatcher.lps
    flows = dispatcher.flows
    members = np.array([member])
    cases = flows.cases_of(members)
    case, function, _ = flows.peaks(cases, np.full(len(cases), -_WITHIN_REACH))
    known = dispatcher.rows[flows.rows_of(dispatcher.rows, members)]
    rows = flows.linearised(*dispatcher.functions_of(known, case, function), dispatcher.rows.slot)
    # Far from here the tangents are too low. An island whose plant stops could not meet two such equations at once.
    rows.is_equality[rows.function // flows.buses == Kind.REACTIVE_SUPPLY] = False
    lps.wake(members)
    own = flows.own_rows(lps, rows)
    columns = lps.shared.columns
    shared = lps.shared.matrix._replace(value=lps.entries_of(members)[0])
    return LinearProgram(
        cost=lps.cost[member],
        col_lower=lps.true_lower[member, :columns],
        col_upper=lps.true_upper[member, :columns],
        integer=np.zeros(columns, dtype=bool),
        matrix=sparse.vstack([_csr(shared, columns), _csr(own.matrix, columns)]),
        row_lower=np.append(lps.true_lower[member, columns:], own.lower),
        row_upper=np.append(lps.true_upper[member, columns:], own.upper),
    )


def best_bars(dispatcher: Dispatcher, member: int) -> Mask | None:
    """By side, pair and step: the bars of the best dispatch that a MILP finds for one member, if it finds any."""
    pairs = dispatcher.lps.shared.exclusive
    most = dispatcher.directions.capacities(np.array([member]))[0]
    problem = _with_directions(linearised_program(dispatcher, member), pairs.reshape(2, -1), most.reshape(2, -1))
    point = solve_within(problem, float(dispatcher.tolerance[member]), _Ticking(dispatcher)).point
    if point is None:
        return None
    may_charge = point[dispatcher.lps.shared.columns :].reshape(pairs.shape[1:]) > 0.5
    return np.array([~may_charge, may_charge])


def least_without_waste(dispatcher: Dispatcher, member: int, cost: Floats, slopes: Floats, most: Floats) -> float:
    """A lower bound on `cost . columns - slopes . links` of the devices alone, where no barred pair runs both ways.

    It holds for all links within the member's ranges. `most` bounds each column there.
    """
    shared = dispatcher.lps.shared
    request = dispatcher.request
    lower, upper = request.link_ranges[member, :, 1:]
    scale = float(np.abs(cost[shared.exclusive]).max()) or 1.0
    no_rows = sparse.csr_array((0, len(slopes))), np.zeros(0), np.zeros(0)
    priced = sparse.csr_array(cost[:, None] / scale)
    problem = extensive_form(
        Program(
            LinearProgram(-slopes / scale, lower, upper, np.zeros(len(slopes), dtype=bool), *no_rows),
            replace(shared.recourse, cost=priced, cost_data=np.zeros(1, dtype=int), limits=()),
            (Group("", 1.0, np.arange(len(slopes)), np.ones(request.data.shape[1])),),
            Scenarios(("",), np.ones(1), request.data[[member]]),
        )
    )
    pairs = shared.exclusive[
        :, dispatcher.directions.barred[member].any(axis=0) & np.isfinite(most[shared.exclusive]).all(axis=0)
    ]
    problem = _with_directions(problem, len(slopes) + pairs, most[pairs])
    return solve_within(problem, float(dispatcher.tolerance[member]) / scale, _Ticking(dispatcher)).bound * scale


def _with_directions(problem: LinearProgram, pairs: Ints, most: Floats) -> LinearProgram:
    """Gives each pair of columns a new last binary b: first <= most x b, and second <= most x (1 - b)."""
    if not (count := pairs.shape[1]):
        return problem
    flows = sparse.eye_array(len(problem.cost), format="csr")[pairs.ravel()]
    binaries = sparse.vstack([sparse.diags_array(-most[0]), sparse.diags_array(most[1])])
    return LinearProgram(
        cost=np.append(problem.cost, np.zeros(count)),
        col_lower=np.append(problem.col_lower, np.zeros(count)),
        col_upper=np.append(problem.col_upper, np.ones(count)),
        integer=np.append(problem.integer, np.ones(count, dtype=bool)),
        matrix=sparse.block_array([[problem.matrix, None], [flows, binaries]], format="csr"),
        row_lower=np.append(problem.row_lower, np.full(2 * count, -np.inf)),
        row_upper=np.concatenate([problem.row_upper, np.zeros(count), most[1]]),
    )


class _Ticking(SolverCallback):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._tick = dispatcher.tick

    def check(self) -> None:
        self._tick()


def _csr(rows: SparseRows, columns: int) -> Sparse:
    end = rows.start[-1]
    return sparse.csr_array(
        (rows.value[:end], rows.column[:end].astype(int), rows.start), (len(rows.start) - 1, columns)
    )
