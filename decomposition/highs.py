"""The calls to HiGHS that every solver here makes."""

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

THREAD = "HiGHS"
# On masters and on subproblems with discrete columns, these cost HiGHS more time than they save.
LEAN = dict.fromkeys(
    (
        *("mip_allow_restart", "mip_detect_symmetry", "mip_find_analytic_centre"),
        *("mip_heuristic_run_feasibility_jump", "mip_heuristic_run_root_reduced_cost"),
    ),
    False,
)
_EQUILIBRATE = 2
_QUICK = 200_000  # entries of an LP that is solved too soon to be worth watching
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.5


class SolveStatus(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    CUT_SHORT = auto()  # by a limit on nodes
    FAILED = auto()


_STATUSES = {
    HighsModelStatus.kOptimal: SolveStatus.OPTIMAL,
    HighsModelStatus.kModelEmpty: SolveStatus.OPTIMAL,
    HighsModelStatus.kSolutionLimit: SolveStatus.CUT_SHORT,
    HighsModelStatus.kInfeasible: SolveStatus.INFEASIBLE,
    HighsModelStatus.kUnbounded: SolveStatus.UNBOUNDED,
}


@dataclass(frozen=True)
class SolveResult:
    status: SolveStatus
    point: Floats | None = None  # within its bounds, and whole where it has to be
    bound: float = -np.inf  # the dual bound
    stop: Stopped | None = None  # why the solve ended early


def load(program: LinearProgram, **options: Any) -> Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS {highs.version()} does not take the option {name} = {value}")
    replace_model(highs, program)
    return highs


def replace_model(highs: Highs, program: LinearProgram) -> None:
    matrix = sparse.csr_array(program.matrix)
    branched = program.integer.astype(np.int32)
    branched[list(program.implied)] = 0
    status = highs.passModel(
        *(len(program.cost), matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
        *(program.cost, program.col_lower, program.col_upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        branched,
    )
    _require(status)


def add_rows(highs: Highs, matrix: Sparse, lower: Floats) -> None:
    """Adds `matrix @ x >= lower`."""
    upper = np.full(len(lower), np.inf)
    _require(highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: one of its numbers is too large. Check the units.")


def run(highs: Highs) -> SolveStatus:
    """Solves from the last basis. Where that ends without a verdict, as it sometimes does, starts cold."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
        # Other code in this process has started HiGHS with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    if highs.getModelStatus() not in (*_STATUSES, HighsModelStatus.kInterrupt):
        _, presolve = highs.getOptionValue("presolve")
        highs.clearSolver()
        highs.setOptionValue("simplex_scale_strategy", _EQUILIBRATE)
        highs.setOptionValue("presolve", "on" if presolve == "off" else "off")
        highs.run()
        highs.setOptionValue("presolve", presolve)
    return _STATUSES.get(highs.getModelStatus(), SolveStatus.FAILED)


def solve(highs: Highs, program: LinearProgram, callback: SolverCallback) -> SolveResult:
    """Solves `program`, which `highs` holds, unless the callback stops it first."""
    integer = bool(program.integer.any())
    seen = _Seen()
    status, stop = _run_watched(highs, callback, seen) if integer or program.matrix.nnz > _QUICK else (run(highs), None)
    if status is None:
        return SolveResult(
            SolveStatus.FAILED, None if seen.values is None else _tidy(seen.values, program), seen.bound, stop
        )
    if status is SolveStatus.FAILED and not stop:
        if highs.getModelStatus() != HighsModelStatus.kUnboundedOrInfeasible:
            raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(highs.getModelStatus())}")
        aimless = replace(program, cost=np.zeros_like(program.cost))
        status = SolveStatus.UNBOUNDED if run(load(aimless)) is SolveStatus.OPTIMAL else SolveStatus.INFEASIBLE
    if status in (SolveStatus.INFEASIBLE, SolveStatus.UNBOUNDED):
        return SolveResult(status)

    info = highs.getInfo()
    point = None
    bound = -np.inf
    if status is SolveStatus.OPTIMAL or info.primal_solution_status == highspy.kSolutionStatusFeasible:
        point = _tidy(np.array(highs.getSolution().col_value), program)
    if integer:
        bound = info.mip_dual_bound
    elif status is SolveStatus.OPTIMAL:
        bound = info.objective_function_value if len(program.cost) else program.offset
    return SolveResult(status, point, bound, stop)


def _tidy(values: Floats, program: LinearProgram) -> Floats:
    point = np.clip(values, program.col_lower, program.col_upper)
    point[program.integer] = np.round(point[program.integer])
    return point + 0.0  # -0.0 and 0.0 must be the same point, byte for byte


class _Seen:
    """The best solution that a running MILP has reported, and its bound at that time."""

    values: Floats | None = None
    bound = -np.inf

    def note(self, event: Any) -> None:
        self.values = np.array(event.data_out.mip_solution)
        self.bound = event.data_out.mip_dual_bound


def _run_watched(highs: Highs, callback: SolverCallback, seen: _Seen) -> tuple[SolveStatus | None, Stopped | None]:
    """Runs HiGHS in a thread, since it does not listen during presolve or a long root LP.

    If it does not end soon after a stop, it is left to end by itself, and the status is None.
    """
    stop: Stopped | None = None
    ending: Future[SolveStatus] = Future()

    def work() -> None:
        try:
            ending.set_result(run(highs))
        except Exception as error:
            ending.set_exception(error)

    interrupts = (highs.cbMipInterrupt, highs.cbSimplexInterrupt)
    for hook in interrupts:
        hook.subscribe(lambda event: event.interrupt(stop is not None))
    highs.cbMipImprovingSolution.subscribe(seen.note)
    thread = threading.Thread(target=work, name=THREAD, daemon=True)
    thread.start()
    try:
        while wait([ending], _POLL_SECONDS).not_done:
            callback.check()
    except Stopped as stopped:
        stop = stopped
        if wait([ending], _GRACE_SECONDS).not_done:
            return None, stop
    except BaseException:
        stop = Stopped()
        raise
    thread.join()
    for hook in (*interrupts, highs.cbMipImprovingSolution):
        hook.clear()
    return ending.result(), stop
