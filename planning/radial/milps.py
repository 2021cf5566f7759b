"""The two MILPs of one subproblem's devices: one that chooses its discrete decisions, and one that bounds its waste."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Sparse
from decomposition.compiled.jit import SparseRows
from decomposition.options import SolverCallback
from decomposition.problem.extensive import extensive_form
from decomposition.problem.program import Group, LinearProgram, Program, Scenarios
from decomposition.second_stage.integer.milps import solve_within
from planning.radial.dispatch import Dispatcher

_WITHIN_REACH = 0.03  # in pu or MVA: a limit that a discrete step might come to break


def linearised_program(dispatcher: Dispatcher) -> LinearProgram:
    """The LP of a lone member, with every column and tangent, and the network linearised at its dispatch."""
    lps = dispatcher.lps
    flows = dispatcher.flows
    cases = np.arange(flows.cases)
    case, function, _ = flows.peaks(cases, np.full(len(cases), -_WITHIN_REACH))
    rows = flows.linearised(*dispatcher.functions_of(dispatcher.rows, case, function), dispatcher.rows.slot)
    lps.wake(lps.everyone)
    own = flows.own_rows(lps, rows)
    columns = lps.shared.columns
    return LinearProgram(
        cost=lps.cost[0],
        col_lower=lps.true_lower[0, :columns],
        col_upper=lps.true_upper[0, :columns],
        integer=np.zeros(columns, dtype=bool),
        matrix=sparse.vstack(
            [_csr(lps.shared.matrix._replace(value=lps.entries[0]), columns), _csr(own.matrix, columns)]
        ),
        row_lower=np.append(lps.true_lower[0, columns:], own.lower),
        row_upper=np.append(lps.true_upper[0, columns:], own.upper),
    )


def least_without_waste(dispatcher: Dispatcher, member: int, cost: Floats, slopes: Floats, most: Floats) -> float:
    """A lower bound on `cost . columns - slopes . links` of the devices alone, where no store runs both ways.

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
    # With a binary b for each pair: first <= most x b, and second <= most x (1 - b).
    first, second = shared.exclusive.reshape(2, -1)
    count = len(first)
    flows = sparse.eye_array(len(problem.cost), format="csr")[len(slopes) + np.append(first, second)]
    binaries = sparse.vstack([sparse.diags_array(-most[first]), sparse.diags_array(most[second])])
    problem = LinearProgram(
        cost=np.append(problem.cost, np.zeros(count)),
        col_lower=np.append(problem.col_lower, np.zeros(count)),
        col_upper=np.append(problem.col_upper, np.ones(count)),
        integer=np.append(problem.integer, np.ones(count, dtype=bool)),
        matrix=sparse.block_array([[problem.matrix, None], [flows, binaries]], format="csr"),
        row_lower=np.append(problem.row_lower, np.full(2 * count, -np.inf)),
        row_upper=np.concatenate([problem.row_upper, np.zeros(count), most[second]]),
    )
    return solve_within(problem, float(dispatcher.tolerance[member]) / scale, _Ticking(dispatcher)).bound * scale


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
