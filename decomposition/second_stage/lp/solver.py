"""The second-stage solver for any recourse: each subproblem is an LP, given to HiGHS or answered by a shared basis."""

from pathlib import Path

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp import verify
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.kernel import Kernel, SimplexError
from decomposition.second_stage.solver import PRICED, Answers, Request, SubproblemError, SubproblemSolver, Tick

_BATCH_VALUES = 1_000_000
_LARGE_FROM = 1_000  # columns


class LpSolver(SubproblemSolver):
    def __init__(self, recourse: Recourse, accelerations: Accelerations) -> None:
        super().__init__(recourse)
        self._accelerations = accelerations
        self._kernel = Kernel(recourse.with_rows_as_bounds(), accelerations, self.counts)
        self._has_sampled = False  # whether a verification has solved one subproblem again from nothing

    @property
    def is_large(self) -> bool:
        return self.recourse.columns >= _LARGE_FROM

    def batch_size(self, in_full: bool) -> int:
        recourse = self._kernel.recourse
        width = len(recourse.rhs_parameters.datum) * 4
        if in_full:
            width += recourse.columns + recourse.rows + len(recourse.tangents.cone)
        return max(1, _BATCH_VALUES // width)

    def solve(self, request: Request, tick: Tick) -> Answers:
        """Solutions in full are verified."""
        recourse = self._kernel.recourse
        batch = Batch(
            recourse,
            request.keys,
            recourse.rhs_parameters.of(request.data, request.linking_variables),
            recourse.cost_parameters(request.data, request.weights),
            request.in_full,
            request.precision.cut_tolerance,
        )
        try:
            self._kernel.solve(batch, request.groups, lambda: tick(int(np.count_nonzero(batch.solved))))
        except SimplexError as error:
            message = f"failed, also from a cold start. {error}."
            raise SubproblemError(message, int(request.keys[error.index]), self._write_lp) from None
        if request.in_full:
            if doubt := verify.doubt(batch, sample=not self._has_sampled):
                raise SubproblemError(f"failed verification: {doubt[1]}.", int(request.keys[doubt[0]]))
            self._has_sampled = True

        by_datum, usage = np.hsplit(batch.cost_gradient, [len(recourse.cost_data)])
        cut = recourse.rhs_parameters.by_value(batch.rhs_gradient, request.data, request.linking_variables.shape[1])
        nothing = np.zeros((len(request), 0))
        return Answers(
            feasible=batch.solved,
            cost=np.einsum("ij,ij->i", by_datum, request.data[:, recourse.cost_data]),
            usage=usage,
            shortfall=batch.shortfall,
            cut=cut,
            local_cut=cut,
            primal=batch.primal if request.in_full else nothing,
            duals=batch.duals[:, recourse.marked.get(PRICED, [])] if request.in_full else nothing,
        )

    def elastic(self) -> "LpSolver":
        return LpSolver(self.recourse.elastic(), self._accelerations)

    def settled(self, first_datum: int) -> "LpSolver":
        return LpSolver(self.recourse.settled(first_datum), self._accelerations)

    def as_lp(self) -> "LpSolver":
        return self

    def _write_lp(self, path: Path) -> None:
        self._kernel.simplex.highs.writeModel(str(path))
