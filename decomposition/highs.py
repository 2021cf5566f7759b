"""A thin layer over the HiGHS solver, for LPs and MILPs.

`load` gives HiGHS a program. `run` solves it and returns only the status. `solve` also reads the solution, and lets a
callback stop a long solve.
"""

import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, TypeAlias

import highspy
import numpy as np
from highspy import HighsModelStatus
from scipy import sparse

from decomposition.arrays import Floats, Sparse
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError, Stopped
from decomposition.problem.linear import LinearProgram

Highs: TypeAlias = Any  # highspy.Highs, whose stubs lack several of its methods

THREAD = "HiGHS"  # the name of the threads in which HiGHS runs

# On masters and on subproblems with discrete columns, these techniques cost HiGHS more time than they save.
LEAN = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

_SCALINGS = (2, 4)  # HiGHS's codes for scaling by equilibration and by the largest entry, which are tried in turn
_QUICK_LP_NONZEROS = 200_000  # an LP up to this size is solved too soon to be worth a thread that can be stopped
_POLL_SECONDS = 0.05  # between two checks for a stop: a shorter wait reacts sooner, and wakes this thread more often
_GRACE_SECONDS = 1.5  # how long HiGHS gets to end after a stop: a longer wait saves more results, and delays the exit


class SolveStatus(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    NODE_LIMIT = auto()  # branch and bound has used all the nodes that it was allowed
    FAILED = auto()  # HiGHS has reached no conclusion, or has been stopped


_STATUSES = {
    HighsModelStatus.kOptimal: SolveStatus.OPTIMAL,
    HighsModelStatus.kModelEmpty: SolveStatus.OPTIMAL,
    HighsModelStatus.kSolutionLimit: SolveStatus.NODE_LIMIT,
    HighsModelStatus.kInfeasible: SolveStatus.INFEASIBLE,
    HighsModelStatus.kUnbounded: SolveStatus.UNBOUNDED,
}


@dataclass(frozen=True)
class SolveResult:
    status: SolveStatus
    point: Floats | None = None  # the best solution, exactly within its bounds and integral where it has to be
    bound: float = -np.inf  # the dual bound
    stop: Stopped | None = None  # why the solve ended early. The caller raises it, once it has used the rest


def load(program: LinearProgram, **options: Any) -> Highs:
    """Returns a silent, single-threaded HiGHS that holds the program and has these options."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS {highs.version()} does not take the option {name} = {value}")
    replace_model(highs, program)
    return highs


def replace_model(highs: Highs, program: LinearProgram) -> None:
    """Gives HiGHS another program, and keeps its options."""
    matrix = sparse.csr_array(program.matrix)
    integrality = program.integer.astype(np.int32)
    integrality[list(program.implied)] = 0
    status = highs.passModel(
        len(program.cost),
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.col_lower,
        program.col_upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        integrality,
    )
    _require_accepted(status)


def add_rows(highs: Highs, matrix: Sparse, lower: Floats) -> None:
    """Adds the rows `matrix @ x >= lower`."""
    upper = np.full(len(lower), np.inf)
    _require_accepted(highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))


def _require_accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: one of its numbers is too large. Check the units.")


def run(highs: Highs) -> SolveStatus:
    """Solves from the last basis. If that reaches no conclusion, as sometimes happens, solves again from scratch."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
        # Other code in this process has started HiGHS with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    for scaling in _SCALINGS:
        status = highs.getModelStatus()
        if status not in _STATUSES and status != HighsModelStatus.kInterrupt:
            _run_from_scratch(highs, scaling)
    return _STATUSES.get(highs.getModelStatus(), SolveStatus.FAILED)


def _run_from_scratch(highs: Highs, scaling: int) -> None:
    """Drops the basis, and switches presolve the other way, so that HiGHS takes another numerical path."""
    _, presolve = highs.getOptionValue("presolve")
    highs.clearSolver()
    highs.setOptionValue("simplex_scale_strategy", scaling)
    highs.setOptionValue("presolve", "on" if presolve == "off" else "off")
    highs.run()
    highs.setOptionValue("presolve", presolve)


def solve(highs: Highs, program: LinearProgram, callback: SolverCallback) -> SolveResult:
    """Solves `program`, which `highs` already holds, unless the callback stops it first."""
    if not program.integer.any() and program.matrix.nnz <= _QUICK_LP_NONZEROS:
        return _read_result(highs, program, run(highs), stop=None)

    incumbent = _ReportedIncumbent()
    status, stop = _run_in_thread(highs, callback, incumbent)
    if status is not None:
        return _read_result(highs, program, status, stop)
    # HiGHS is still running and must not be touched, so only what it has reported is known.
    point = None if incumbent.values is None else _cleaned(incumbent.values, program)
    return SolveResult(SolveStatus.FAILED, point, incumbent.bound, stop)


def _read_result(highs: Highs, program: LinearProgram, status: SolveStatus, stop: Stopped | None) -> SolveResult:
    if status is SolveStatus.FAILED and not stop:
        if highs.getModelStatus() != HighsModelStatus.kUnboundedOrInfeasible:
            raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(highs.getModelStatus())}")
        status = SolveStatus.UNBOUNDED if _is_feasible(program) else SolveStatus.INFEASIBLE
    if status in (SolveStatus.INFEASIBLE, SolveStatus.UNBOUNDED):
        return SolveResult(status)

    info = highs.getInfo()
    point = None
    if status is SolveStatus.OPTIMAL or info.primal_solution_status == highspy.kSolutionStatusFeasible:
        point = _cleaned(np.array(highs.getSolution().col_value), program)
    bound = -np.inf
    if program.integer.any():
        bound = info.mip_dual_bound
    elif status is SolveStatus.OPTIMAL:
        bound = info.objective_function_value if len(program.cost) else program.offset
    return SolveResult(status, point, bound, stop)


def hidden_slope(highs: Highs) -> float:
    """Returns the most that a reduced cost of a solved LP owes to the rows whose duals have the wrong sign."""
    if not highs.getInfo().max_dual_infeasibility:
        return 0.0
    model = highs.getLp()
    duals = np.array(highs.getSolution().row_dual)
    pressed_bound = np.where(duals > 0, model.row_lower_, model.row_upper_)
    wrong_rows = np.flatnonzero((duals != 0) & np.isinf(pressed_bound)).tolist()
    slopes = [abs(duals[row]) * np.abs(highs.getRowEntries(row)[2]).max(initial=0.0) for row in wrong_rows]
    return float(sum(slopes))


def _is_feasible(program: LinearProgram) -> bool:
    without_cost = replace(program, cost=np.zeros_like(program.cost))
    return run(load(without_cost)) is SolveStatus.OPTIMAL


def _cleaned(values: Floats, program: LinearProgram) -> Floats:
    """Removes the small violations of bounds and of integrality that HiGHS's tolerances allow."""
    point = np.clip(values, program.col_lower, program.col_upper)
    point[program.integer] = np.round(point[program.integer])
    return point + 0.0  # turns -0.0 into 0.0, because points are compared by their bytes


class _ReportedIncumbent:
    """The best solution that a running MILP has reported, and its dual bound at that time."""

    values: Floats | None = None
    bound = -np.inf

    def record(self, event: Any) -> None:
        self.values = np.array(event.data_out.mip_solution)
        self.bound = event.data_out.mip_dual_bound


def _run_in_thread(
    highs: Highs, callback: SolverCallback, incumbent: _ReportedIncumbent
) -> tuple[SolveStatus | None, Stopped | None]:
    """Runs HiGHS in another thread while this one watches for a stop. Returns the status, and the stop if one came.

    HiGHS's own interrupts are not enough, since it does not listen to them during presolve or a long root LP. If it
    does not end soon after a stop, it is left to end by itself, and the status is None.
    """
    stop: Stopped | None = None
    status: Future[SolveStatus] = Future()

    def work() -> None:
        try:
            status.set_result(run(highs))
        except Exception as error:
            status.set_exception(error)

    interrupts = (highs.cbMipInterrupt, highs.cbSimplexInterrupt)
    for hook in interrupts:
        hook.subscribe(lambda event: event.interrupt(stop is not None))
    highs.cbMipImprovingSolution.subscribe(incumbent.record)
    thread = threading.Thread(target=work, name=THREAD, daemon=True)
    thread.start()
    try:
        while wait([status], _POLL_SECONDS).not_done:
            callback.check()
    except Stopped as stopped:
        stop = stopped
        if wait([status], _GRACE_SECONDS).not_done:
            return None, stop
    except BaseException:
        stop = Stopped()  # makes the hooks interrupt HiGHS
        raise
    thread.join()
    for hook in (*interrupts, highs.cbMipImprovingSolution):
        hook.clear()
    return status.result(), stop
