"""The second-stage solver for any recourse: each subproblem is an LP, given to HiGHS or answered by a shared basis."""

from pathlib import Path

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp import verify
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.kernel import Kernel, SimplexError
from decomposition.second_stage.solver import PRICED, Answers, Request, SubproblemError, SubproblemSolver, Tick

_BATCH_VALUES = 1_000_000  # numbers that a batch holds. More let one basis answer more at once, and take more memory
_VALUES_PER_PARAMETER = 4  # a rough count of the numbers that a batch holds for each rhs parameter of a member
_LARGE_FROM = 1_000  # columns, from which a pass counts as expensive beside a solve of the master


class LpSolver(SubproblemSolver):
    """Solves subproblems as LPs, and verifies every solution that is asked for."""

    def __init__(self, recourse: Recourse, accelerations: Accelerations) -> None:
        super().__init__(recourse)
        self._accelerations = accelerations
        self._kernel = Kernel(recourse.with_rows_as_bounds(), accelerations, self.counts)
        self._has_verified = False  # the first verification also solves one subproblem again, from a cold start

    @property
    def prefers_larger_master(self) -> bool:
        return self.recourse.columns >= _LARGE_FROM

    def batch_size(self, with_solutions: bool) -> int:
        recourse = self._kernel.recourse
        values_per_member = _VALUES_PER_PARAMETER * len(recourse.rhs_parameters.datum)
        if with_solutions:
            values_per_member += recourse.columns + recourse.rows + len(recourse.tangents.cone)
        return max(1, _BATCH_VALUES // values_per_member)

    def solve(self, request: Request, tick: Tick) -> Answers:
        recourse = self._kernel.recourse
        batch = Batch(
            recourse,
            request.keys,
            recourse.rhs_parameters.of(request.data, request.linking_variables),
            recourse.cost_parameters(request.data, request.objective_weights),
            request.with_solutions,
            request.precision.cut_tolerance,
        )
        try:
            self._kernel.solve(batch, request.groups, lambda: tick(int(np.count_nonzero(batch.solved))))
        except SimplexError as error:
            message = f"failed, also from a cold start. {error}."
            raise SubproblemError(message, int(request.keys[error.member]), self._write_lp) from None
        if request.with_solutions:
            self._verify(batch)
        return _answers(request, batch)

    def elastic(self, keep_forcing: bool = False) -> "LpSolver":
        return LpSolver(self.recourse.elastic(keep_forcing), self._accelerations)

    def with_fixed_discrete(self, first_datum: int) -> "LpSolver":
        return LpSolver(self.recourse.with_fixed_discrete(first_datum), self._accelerations)

    def as_lp(self) -> "LpSolver":
        return self

    def _verify(self, batch: Batch) -> None:
        doubt = verify.first_doubt(batch, solve_one_again=not self._has_verified)
        if doubt is not None:
            raise SubproblemError(f"failed verification: {doubt.reason}.", int(batch.keys[doubt.member]))
        self._has_verified = True

    def _write_lp(self, path: Path) -> None:
        self._kernel.simplex.highs.writeModel(str(path))


def _answers(request: Request, batch: Batch) -> Answers:
    """Turns the gradients of a solved batch into costs, usages and cuts."""
    recourse = batch.recourse
    # The cost parameters are the data in the objective, and then the prices of the limits.
    by_cost_data, usage = np.hsplit(batch.cost_gradient, [len(recourse.cost_data)])
    # Each rhs parameter is a data entry times a linking variable, so the chain rule gives the gradient in the latter.
    cut = recourse.rhs_parameters.by_value(batch.rhs_gradient, request.data, request.linking_variables.shape[1])
    no_columns = np.zeros((len(request), 0))
    return Answers(
        feasible=batch.solved,
        cost=np.einsum("ij,ij->i", by_cost_data, request.data[:, recourse.cost_data]),
        usage=usage,
        cost_underestimate=batch.cost_underestimate,
        proving_cut=cut,
        local_cut=cut,
        primal=batch.primal if request.with_solutions else no_columns,
        duals=batch.duals[:, recourse.marked.get(PRICED, [])] if request.with_solutions else no_columns,
    )
