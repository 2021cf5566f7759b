"""The master problem: the first stage, one cost column for each cut group of each group, and the cuts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Sparse
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, AnyCuts, Cuts
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.highs import SolveResult, SolveStatus
from decomposition.methods.level_set import inner_point, nearest
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Program
from decomposition.problem.scaling import money_unit
from decomposition.state import Phase, SolverState

# A feasibility cut must hold more tightly than the subproblem's own tolerance asks.
_FEASIBILITY_SCALE = 100.0
_NEXT = 0.25  # a link this near to a whole number may also be rounded past it
_SLACK = 1e-6  # of the costs, for HiGHS's tolerances
_BOX = 1e7  # stands in for missing bounds while the cuts leave the master unbounded


@dataclass(frozen=True)
class Proposal:
    point: Floats
    bound: float


@dataclass(frozen=True)
class _WarmMaster:
    """A relaxed master, kept for its basis."""

    solver: highs.Highs
    cuts: int  # how many it has
    unit: float


class Master:
    def __init__(self, program: Program, cut_groups: int, callback: SolverCallback) -> None:
        self._program = program
        self._cut_groups = cut_groups
        self._callback = callback
        self._columns = len(program.first_stage.cost)
        self._warm: dict[type, _WarmMaster] = {}  # by the kind of its cuts

    def propose(self, state: SolverState, gap: Gap) -> Proposal | None:
        """The best point by the steering cuts, and their estimate of its cost. None if they leave no point."""
        return self._solve(state.steering_cuts, state, gap, state.phase is not Phase.RELAXED)

    def prove(self, cuts: Cuts, state: SolverState, gap: Gap, integral: bool) -> Proposal | None:
        """The best point by these proving cuts, and the bound that they prove. None if they leave no point."""
        return self._solve(cuts, state, gap, integral)

    def _solve(self, cuts: AnyCuts, state: SolverState, gap: Gap, integral: bool) -> Proposal | None:
        unit = money_unit(state.magnitude)
        integral = integral and bool(self._program.first_stage.integer.any())
        problem, complete = self._problem(cuts, unit, integral)
        if integral:
            solver = highs.load(problem, mip_rel_gap=gap.relative, mip_abs_gap=gap.absolute / unit, **highs.LEAN)
            if state.incumbent is not None:
                solver.setSolution(self._columns, np.arange(self._columns), state.incumbent)
        else:
            solver = self._warmed(problem, cuts, unit, complete)
        answer = highs.solve(solver, problem, self._callback)
        if answer.status is SolveStatus.UNBOUNDED:
            answer = self._boxed(problem)
            complete = False
        if answer.stop:
            raise answer.stop
        if answer.point is None:
            return None
        return Proposal(answer.point[: self._columns], answer.bound * unit if complete else -np.inf)

    def rounded(self, state: SolverState, gap: Gap) -> Floats | None:
        """The best whole plan, by the cuts, among those next to the centre."""
        assert state.centre is not None
        problem, _ = self._problem(state.steering_cuts, money_unit(state.magnitude), integral=True)
        linking_variables = np.unique(self._program.link_columns)
        lower = problem.col_lower.copy()
        upper = problem.col_upper.copy()
        lower[linking_variables] = np.maximum(
            lower[linking_variables], np.floor(state.centre[linking_variables] - _NEXT)
        )
        upper[linking_variables] = np.minimum(
            upper[linking_variables], np.ceil(state.centre[linking_variables] + _NEXT)
        )
        return self._point(replace(problem, col_lower=lower, col_upper=upper), gap.relative)

    def with_at_least(self, state: SolverState, linking_variables: Floats, gap: Gap) -> Floats | None:
        """The best whole plan, by the cuts, in which each group's links are no less than these."""
        problem, _ = self._problem(state.steering_cuts, money_unit(state.magnitude), integral=True)
        lower = problem.col_lower.copy()
        np.maximum.at(lower, self._program.link_columns, linking_variables)
        return self._point(replace(problem, col_lower=lower), gap.relative)

    def projected(self, state: SolverState, linking_variables: Ints, target: Floats) -> Floats | None:
        """The best relaxed point by the cuts, once these links are as near to a target as is feasible."""
        problem, _ = self.expected(
            state.steering_cuts[state.steering_cuts.cut_group == FEASIBILITY], 1.0, integral=False
        )
        if (point := self._point(nearest(problem, linking_variables, target))) is None:
            return None
        problem, _ = self._problem(state.steering_cuts, money_unit(state.magnitude), integral=False)
        completed = self._point(problem.fixed(linking_variables, point[linking_variables]))
        return point if completed is None else completed

    def _point(self, problem: LinearProgram, rel_gap: float = 0.0) -> Floats | None:
        answer = highs.solve(highs.load(problem, mip_rel_gap=rel_gap, **highs.LEAN), problem, self._callback)
        if answer.stop:
            raise answer.stop
        return None if answer.point is None else answer.point[: self._columns]

    def inside(self, state: SolverState, level: float) -> Floats | None:
        """A point that costs at most `level` by the cuts, and keeps clear of the feasibility cuts."""
        unit = money_unit(state.magnitude)
        problem, _ = self._problem(state.steering_cuts, unit, state.phase is Phase.INTEGER)
        limits = len(self._program.first_stage.row_lower) + np.flatnonzero(state.steering_cuts.cut_group == FEASIBILITY)
        near = state.last_trial if state.centre is None else state.centre
        assert near is not None
        point = inner_point(problem, limits, np.unique(self._program.link_columns), level / unit, near, self._callback)
        return None if point is None else point[: self._columns]

    def ranges(self, cuts: Cuts, level: float, magnitude: float) -> tuple[Floats, Floats]:
        """Bounds on the first stage that hold in every plan which costs no more than `level`.

        Only links gain any. They cross if there is no such plan.
        """
        unit = money_unit(magnitude)
        columns = self._program.link_columns
        problem, _ = self._problem(cuts, unit, integral=False)
        solver = highs.load(replace(problem, cost=np.zeros_like(problem.cost), offset=0.0))
        level = (level + _SLACK * magnitude) / unit - problem.offset
        highs.add_rows(solver, sparse.csr_array(-problem.cost[None]), np.array([-level]))
        ends = np.array([problem.col_lower, problem.col_upper])
        reached = np.zeros(ends.shape, dtype=bool)  # by an earlier solution, so that it cannot be tightened
        for column in np.unique(columns).tolist():
            for side, sign in enumerate((1.0, -1.0)):
                self._callback.check()
                solver.changeColCost(column, sign)
                if not self._program.first_stage.integer[column] or reached[side, column]:
                    continue
                status = highs.run(solver)
                if status is SolveStatus.INFEASIBLE:
                    return np.ones(self._columns), np.zeros(self._columns)
                if status is SolveStatus.OPTIMAL:
                    reached |= np.abs(ends - solver.getSolution().col_value) < 1e-3
                    ends[side, column] = sign * np.ceil(solver.getInfo().objective_function_value - 1e-3)
            solver.changeColCost(column, 0.0)
        return ends[0, : self._columns], ends[1, : self._columns]

    def nearest_to_feasible(self, cuts: AnyCuts) -> Floats:
        """The plan that violates the feasibility cuts least."""
        first = self._program.first_stage
        matrix, lower = self._rows(cuts[cuts.cut_group == FEASIBILITY], 1.0)
        problem = LinearProgram(
            cost=np.concatenate([np.zeros(self._columns), np.ones(len(lower))]),
            col_lower=np.concatenate([first.col_lower, np.zeros(len(lower))]),
            col_upper=np.concatenate([first.col_upper, np.full(len(lower), np.inf)]),
            integer=np.concatenate([first.integer, np.zeros(len(lower), dtype=bool)]),
            matrix=sparse.block_array(
                [[first.matrix, None], [matrix[:, : self._columns], sparse.eye_array(len(lower))]]
            ),
            row_lower=np.concatenate([first.row_lower, lower]),
            row_upper=np.concatenate([first.row_upper, np.full(len(lower), np.inf)]),
        )
        answer = highs.solve(highs.load(problem, mip_rel_gap=0.01), problem, self._callback)
        if answer.point is None:
            raise answer.stop or SolverError("HiGHS found no plan that meets the first stage alone.")
        return answer.point[: self._columns]

    def _problem(self, cuts: AnyCuts, unit: float, integral: bool) -> tuple[LinearProgram, bool]:
        problem, complete = self.expected(cuts, unit, integral)
        paths = self._program.paths
        costs = np.hstack([paths.cost / unit, np.repeat(paths.weights, self._cut_groups, axis=1)])
        return paths.risk.added_to(problem, costs, paths.probabilities), complete

    def expected(self, cuts: AnyCuts, unit: float, integral: bool) -> tuple[LinearProgram, bool]:
        """The master without risk, in units of money of `unit`, and whether every cost column has a cut.

        A cost may be negative, so a column has no floor. Until it has a cut it is held at zero.
        """
        first = self._program.first_stage
        weights = np.repeat(self._program.weights, self._cut_groups)
        reach = np.zeros(len(weights))
        reach[(cuts.group * self._cut_groups + cuts.cut_group)[cuts.cut_group != FEASIBILITY]] = np.inf
        matrix, lower = self._rows(cuts, unit)
        problem = LinearProgram(
            cost=np.concatenate([first.cost / unit, weights]),
            offset=first.offset / unit,
            implied=first.implied,
            col_lower=np.concatenate([first.col_lower, -reach]),
            col_upper=np.concatenate([first.col_upper, reach]),
            integer=np.concatenate([first.integer & integral, np.zeros(len(weights), dtype=bool)]),
            matrix=sparse.vstack(
                [sparse.hstack([first.matrix, sparse.csr_array((len(first.row_lower), len(weights)))]), matrix]
            ),
            row_lower=np.concatenate([first.row_lower, lower]),
            row_upper=np.concatenate([first.row_upper, np.full(len(lower), np.inf)]),
        )
        return problem, bool(reach.all())

    def _rows(self, cuts: AnyCuts, unit: float) -> tuple[Sparse, Floats]:
        optimality = cuts.cut_group != FEASIBILITY
        scaled = cuts.coefficients * np.where(optimality, 1 / unit, _FEASIBILITY_SCALE)[:, None]
        cost_column = self._columns + cuts.group * self._cut_groups + np.maximum(cuts.cut_group, 0)
        columns = np.column_stack([self._program.link_columns[cuts.group], cost_column])
        values = np.column_stack([-scaled[:, 1:], optimality])
        rows = np.repeat(np.arange(len(cuts)), columns.shape[1])
        shape = (len(cuts), self._columns + len(self._program.groups) * self._cut_groups)
        matrix = sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape=shape)
        matrix.eliminate_zeros()
        return matrix, scaled[:, 0]

    def _warmed(self, problem: LinearProgram, cuts: AnyCuts, unit: float, complete: bool) -> highs.Highs:
        warm = self._warm.pop(type(cuts), None)
        if warm and warm.unit == unit:
            solver = warm.solver
            highs.add_rows(solver, *self._rows(cuts[warm.cuts :], unit))
        else:
            solver = highs.load(problem)
        if complete:
            self._warm[type(cuts)] = _WarmMaster(solver, len(cuts), unit)
        return solver

    def _boxed(self, problem: LinearProgram) -> SolveResult:
        box = np.where(np.arange(len(problem.cost)) < self._columns, _BOX, np.inf)
        boxed = replace(
            problem, col_lower=np.maximum(problem.col_lower, -box), col_upper=np.minimum(problem.col_upper, box)
        )
        return highs.solve(highs.load(boxed), boxed, self._callback)
