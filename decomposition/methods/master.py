"""The master problem of Benders decomposition, and the other problems that are solved over the same cuts.

    minimise    first-stage cost(x) + sum over groups g and cut groups k of weight[g] * theta[g, k]
    subject to  the first stage's constraints
                theta[g, k] - a . z[g] >= 0    for each optimality cut a of (g, k)
                            - a . z[g] >= 0    for each feasibility cut a of g

The columns are x and then the *cost columns* theta. The rows are the first stage's and then one for each cut, in the
order of the cuts. If risk has a weight, the columns and rows of the CVaR come last.

HiGHS sees money in a scaled unit. The costs and bounds that go in and out of this module are not scaled, except those
of `Master.risk_neutral_problem`. `benders.py` has the method and its sources.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Mask, Sparse
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, AnyCuts, Cuts
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.highs import SolveResult, SolveStatus
from decomposition.methods import level_set
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Program
from decomposition.problem.scaling import money_unit
from decomposition.state import Phase, SolverState

_FEASIBILITY_SCALE = 100.0  # on the row of a feasibility cut, which must hold more tightly than a subproblem's rows
_LARGEST_ENTRY = 1e8  # a cut from a very costly point is weakened to this. At 5e9, HiGHS has given a bound too high
_MOST_HIDDEN_SLOPE = 1e-4  # in the scaled money, in which a master's optimum is at least in the hundreds
_FINEST_DUAL_TOLERANCE = 1e-10  # that HiGHS takes
_ROUNDING_REACH = 0.25  # a value this near to an integer may also be rounded past it: more plans, for a larger MILP
_LEVEL_TOLERANCE = 1e-6  # times the costs. It is added to a level, so that HiGHS's tolerances cannot cut off a plan
_INTEGER_TOLERANCE = 1e-3  # an LP's value this near to an integer counts as that integer, so noise tightens no bound
_ARTIFICIAL_BOUND = 1e7  # stands in for missing bounds while the cuts leave the master unbounded
_COST_FLOOR = 1e4  # times the magnitude of the costs, below 0. A master whose optimum is lower says nothing about them
_FIRST_NODES = 20_000  # of branch and bound. Where many sites are alike, the last bit of the gap may take millions
_LEAST_VIOLATION_GAP = 0.01  # relative. The plan of least violation only serves a diagnosis, so it need not be exact


@dataclass(frozen=True)
class Proposal:
    """An optimum of the master."""

    point: Floats  # by first-stage column
    bound: float  # the master's dual bound; -inf while the cuts do not yet bound every cost


@dataclass(frozen=True)
class _WarmMaster:
    """A relaxed master that is kept in HiGHS, so that the next solve can start from its basis."""

    solver: highs.Highs
    cut_count: int
    unit: float


class Master:
    """Builds and solves masters from the cuts that it is given. A method returns None if they leave no point."""

    def __init__(self, program: Program, cut_groups: int, callback: SolverCallback) -> None:
        self._program = program
        self._cut_groups = cut_groups
        self._callback = callback
        self._first_stage_columns = len(program.first_stage.cost)
        self._cost_columns = len(program.groups) * cut_groups
        self._linking_columns = np.unique(program.linking_columns)  # those of all groups
        self._warm: dict[type, _WarmMaster] = {}  # by the class of its cuts, local or proving

    def propose(self, state: SolverState, gap: Gap) -> Proposal | None:
        """Solves the master with the steering cuts: as an LP in the relaxed phase, and otherwise as a MILP."""
        return self.solve(state.steering_cuts, state, gap, integral=state.phase is not Phase.RELAXED)

    def prove(self, cuts: Cuts, state: SolverState, gap: Gap, integral: bool) -> Proposal | None:
        """Solves the master with these proving cuts, so that its bound is a true lower bound."""
        return self.solve(cuts, state, gap, integral)

    def rounded_centre(self, state: SolverState, gap: Gap) -> Floats | None:
        """Returns the best plan, by the cuts, among those whose linking variables are next to the centre's."""
        assert state.centre is not None
        problem = self._problem(state.steering_cuts, _unit_of(state), integral=True)
        columns = self._linking_columns
        lower = problem.col_lower.copy()
        upper = problem.col_upper.copy()
        lower[columns] = np.maximum(lower[columns], np.floor(state.centre[columns] - _ROUNDING_REACH))
        upper[columns] = np.minimum(upper[columns], np.ceil(state.centre[columns] + _ROUNDING_REACH))
        return self._optimum(replace(problem, col_lower=lower, col_upper=upper), gap.relative)

    def best_with_at_least(self, state: SolverState, linking_variables: Floats, gap: Gap) -> Floats | None:
        """Returns the best plan, by the cuts, that has at least these linking variables (group x linking variable)."""
        problem = self._problem(state.steering_cuts, _unit_of(state), integral=True)
        lower = problem.col_lower.copy()
        np.maximum.at(lower, self._program.linking_columns, linking_variables)
        return self._optimum(replace(problem, col_lower=lower), gap.relative)

    def projected(self, state: SolverState, columns: Ints, target: Floats) -> Floats | None:
        """Returns a relaxed point whose `columns` are as near to a target as is feasible.

        Its other columns are then the best ones by the cuts.
        """
        cuts = state.steering_cuts
        feasible_set = self.risk_neutral_problem(cuts[cuts.cut_group == FEASIBILITY], unit=1.0, integral=False)
        nearest = self._optimum(level_set.projection_problem(feasible_set, columns, target))
        if nearest is None:
            return None
        problem = self._problem(cuts, _unit_of(state), integral=False)
        completed = self._optimum(problem.fixed(columns, nearest[columns]))
        return nearest if completed is None else completed

    def level_point(self, state: SolverState, level: float) -> Floats | None:
        """Returns a point that costs at most `level` by the cuts, and keeps clear of the feasibility cuts."""
        cuts = state.steering_cuts
        unit = _unit_of(state)
        problem = self._problem(cuts, unit, integral=state.phase is Phase.INTEGER)
        feasibility_rows = len(self._program.first_stage.row_lower) + np.flatnonzero(cuts.cut_group == FEASIBILITY)
        target = state.last_trial if state.centre is None else state.centre
        assert target is not None
        point = level_set.inner_point(
            problem, feasibility_rows, self._linking_columns, level / unit, target, self._callback
        )
        return None if point is None else point[: self._first_stage_columns]

    def tightened_bounds(self, cuts: Cuts, level: float, magnitude: float) -> tuple[Floats, Floats]:
        """Returns lower and upper bounds on the first stage that hold in every plan that costs at most `level`.

        Each integer linking variable is minimised and maximised over the relaxed master, with its objective capped at
        the level. The other columns keep their bounds. If there is no such plan, the lower bounds exceed the upper.
        """
        unit = money_unit(magnitude)
        problem = self._problem(cuts, unit, integral=False)
        solver = highs.load(problem.without_objective())
        cap = (level + _LEVEL_TOLERANCE * magnitude) / unit - problem.offset
        highs.add_rows(solver, sparse.csr_array(-problem.cost[None]), np.array([-cap]))  # cost . x <= cap

        bounds = np.array([problem.col_lower, problem.col_upper])  # side x column
        is_attained = np.zeros(bounds.shape, dtype=bool)  # a bound that some solution attains cannot be tightened
        for column in self._linking_columns.tolist():
            for side, sign in enumerate((1.0, -1.0)):  # minimise the column, and then its negative
                self._callback.check()
                solver.changeColCost(column, sign)
                if not self._program.first_stage.integer[column] or is_attained[side, column]:
                    continue
                status = highs.run(solver)
                if status is SolveStatus.INFEASIBLE:
                    return np.ones(self._first_stage_columns), np.zeros(self._first_stage_columns)
                if status is SolveStatus.OPTIMAL:
                    is_attained |= np.abs(bounds - solver.getSolution().col_value) < _INTEGER_TOLERANCE
                    minimum = solver.getInfo().objective_function_value
                    bounds[side, column] = sign * np.ceil(minimum - _INTEGER_TOLERANCE)
            solver.changeColCost(column, 0.0)
        lower, upper = bounds[:, : self._first_stage_columns]
        return lower, upper

    def nearest_to_feasible(self, cuts: AnyCuts) -> Floats:
        """Returns the plan that violates the feasibility cuts least, in sum."""
        matrix, lower = self._cut_rows(cuts[cuts.cut_group == FEASIBILITY], unit=1.0)
        slacks = sparse.eye_array(len(lower))
        problem = replace(self._program.first_stage, implied=()).without_objective()
        problem = problem.with_columns(cost=np.ones(len(lower)))
        problem = problem.with_rows(sparse.hstack([matrix[:, : self._first_stage_columns], slacks]), lower=lower)
        result = highs.solve(highs.load(problem, mip_rel_gap=_LEAST_VIOLATION_GAP), problem, self._callback)
        if result.point is None:
            raise result.stop or SolverError("HiGHS found no plan that meets the first stage alone.")
        return result.point[: self._first_stage_columns]

    def risk_neutral_problem(self, cuts: AnyCuts, unit: float, integral: bool) -> LinearProgram:
        """Builds the master without the CVaR, with money in units of `unit`.

        A cost may be negative, so a cost column has no lower bound. Until it has a cut, it is fixed to zero instead.
        """
        first_stage = self._program.first_stage
        problem = replace(
            first_stage,
            cost=first_stage.cost / unit,
            offset=first_stage.offset / unit,
            integer=first_stage.integer if integral else np.zeros_like(first_stage.integer),
        )
        upper = np.where(self._has_cut(cuts), np.inf, 0.0)
        weights = np.repeat(self._program.weights, self._cut_groups)
        problem = problem.with_columns(cost=weights, lower=-upper, upper=upper)
        matrix, lower = self._cut_rows(cuts, unit)
        return problem.with_rows(matrix, lower=lower)

    def _problem(self, cuts: AnyCuts, unit: float, integral: bool) -> LinearProgram:
        problem = self.risk_neutral_problem(cuts, unit, integral)
        futures = self._program.all_futures
        weights = np.repeat(futures.weights, self._cut_groups, axis=1)  # future x cost column
        future_costs = np.hstack([futures.cost / unit, weights])
        return futures.risk.added_to(problem, future_costs, futures.probabilities)

    def _has_cut(self, cuts: AnyCuts) -> Mask:
        """Marks the cost columns that have an optimality cut."""
        is_optimality = cuts.cut_group != FEASIBILITY
        has_cut = np.zeros((len(self._program.groups), self._cut_groups), dtype=bool)
        has_cut[cuts.group[is_optimality], cuts.cut_group[is_optimality]] = True
        return has_cut.ravel()

    def _cut_rows(self, cuts: AnyCuts, unit: float, first: int = 0) -> tuple[Sparse, Floats]:
        """Writes the cuts from the `first` on as `matrix @ (x, theta) >= lower`, and returns `matrix` and `lower`."""
        cuts = cuts.weakened_to(_LARGEST_ENTRY * unit)[first:]
        is_optimality = cuts.cut_group != FEASIBILITY
        scaled = cuts.coefficients * np.where(is_optimality, 1 / unit, _FEASIBILITY_SCALE)[:, None]
        constants = scaled[:, 0]
        slopes = scaled[:, 1:]

        # Each row has its group's linking variables and one cost column, whose entry is 0 in a feasibility cut.
        cut_group = np.where(is_optimality, cuts.cut_group, 0)
        cost_column = self._first_stage_columns + cuts.group * self._cut_groups + cut_group
        columns = np.column_stack([self._program.linking_columns[cuts.group], cost_column])  # cut x entry
        entries = np.column_stack([-slopes, np.where(is_optimality, 1.0, 0.0)])  # cut x entry
        rows = np.repeat(np.arange(len(cuts)), columns.shape[1])
        shape = (len(cuts), self._first_stage_columns + self._cost_columns)
        matrix = sparse.csr_array((entries.ravel(), (rows, columns.ravel())), shape=shape)
        matrix.eliminate_zeros()
        return matrix, constants

    def solve(
        self, cuts: AnyCuts, state: SolverState, gap: Gap, integral: bool, is_quick: bool = False
    ) -> Proposal | None:
        """Solves the master with cuts of either kind. Only with proving cuts is its bound a lower bound.

        With `is_quick`, a MILP ends at the root of its search tree if it has any plan by then.
        """
        unit = _unit_of(state)
        is_milp = integral and bool(self._program.first_stage.integer.any())
        problem = self._problem(cuts, unit, is_milp)
        floor = -_COST_FLOOR * state.magnitude  # 0 until a feasible point has been costed
        is_below_floor = floor < 0 and -np.inf < state.estimate < floor
        if is_milp and is_below_floor:
            point = self._optimum_at_floor(problem, floor / unit)
            if point is not None:
                return Proposal(point, -np.inf)
        if is_milp:
            result = self._solve_milp(problem, state, gap, unit, is_quick)
        else:
            result = self._solve_lp(problem, cuts, unit)

        # The optimum is no bound if a cost column is still fixed to zero, or if artificial bounds are needed.
        is_bound = bool(self._has_cut(cuts).all())
        if result.status is SolveStatus.UNBOUNDED:
            result = self._solve_with_artificial_bounds(problem)
            is_bound = False
        if result.stop:
            raise result.stop
        if result.point is None:
            return None
        return Proposal(result.point[: self._first_stage_columns], result.bound * unit if is_bound else -np.inf)

    def _solve_lp(self, problem: LinearProgram, cuts: AnyCuts, unit: float) -> SolveResult:
        """Solves the relaxed master. Its optimum is a bound only if the duals prove it.

        HiGHS accepts a dual that has the wrong sign by less than its tolerance. On the row of a very steep cut, that
        can hide a much better point.
        """
        solver = self._warm_solver(problem, cuts, unit)
        result = highs.solve(solver, problem, self._callback)
        if result.status is not SolveStatus.OPTIMAL or highs.hidden_slope(solver) <= _MOST_HIDDEN_SLOPE:
            return result
        self._warm.pop(type(cuts), None)
        solver = highs.load(problem, dual_feasibility_tolerance=_FINEST_DUAL_TOLERANCE)
        result = highs.solve(solver, problem, self._callback)
        is_proof = result.status is not SolveStatus.OPTIMAL or highs.hidden_slope(solver) <= _MOST_HIDDEN_SLOPE
        return result if is_proof else replace(result, bound=-np.inf)

    def _solve_milp(
        self, problem: LinearProgram, state: SolverState, gap: Gap, unit: float, is_quick: bool
    ) -> SolveResult:
        """Ends early if that gives a plan which promises a saving, since costing it says more than further nodes."""

        def solve(**options: int) -> SolveResult:
            gaps = {"mip_rel_gap": gap.relative, "mip_abs_gap": gap.absolute / unit}
            solver = highs.load(problem, **gaps, **highs.LEAN, **options)
            if state.incumbent is not None:
                solver.setSolution(self._first_stage_columns, np.arange(self._first_stage_columns), state.incumbent)
            return highs.solve(solver, problem, self._callback)

        result = solve(mip_max_nodes=1 if is_quick else _FIRST_NODES)
        if result.status is not SolveStatus.NODE_LIMIT or (is_quick and result.point is not None):
            return result
        promises_saving = result.point is not None and not gap.closed(state.upper, unit * problem.value(result.point))
        return result if promises_saving else solve()

    def _optimum_at_floor(self, problem: LinearProgram, floor: float) -> Floats | None:
        """Solves the master with a floor under its cost columns, and returns the plan if that floor binds.

        Steep cuts over very wide ranges can lead so far below any real cost that HiGHS does not finish without it.
        """
        cost_columns = slice(self._first_stage_columns, self._first_stage_columns + self._cost_columns)
        lower = problem.col_lower.copy()
        lower[cost_columns] = np.maximum(lower[cost_columns], floor)
        floored = replace(problem, col_lower=lower)
        result = highs.solve(highs.load(floored, **highs.LEAN), floored, self._callback)
        if result.stop:
            raise result.stop
        if result.point is None or not np.isclose(result.point[cost_columns], floor).any():
            return None
        return result.point[: self._first_stage_columns]

    def _warm_solver(self, problem: LinearProgram, cuts: AnyCuts, unit: float) -> highs.Highs:
        """Returns a HiGHS that holds this relaxed master. If possible it is the last one, with the new cuts added."""
        warm = self._warm.pop(type(cuts), None)
        if warm and warm.unit == unit:
            solver = warm.solver
            matrix, lower = self._cut_rows(cuts, unit, first=warm.cut_count)
            highs.add_rows(solver, matrix, lower)
        else:
            solver = highs.load(problem)
        if self._has_cut(cuts).all():  # until then, a new cut may also change the bounds of a cost column
            self._warm[type(cuts)] = _WarmMaster(solver, len(cuts), unit)
        return solver

    def _solve_with_artificial_bounds(self, problem: LinearProgram) -> SolveResult:
        box = np.full(len(problem.cost), np.inf)
        box[: self._first_stage_columns] = _ARTIFICIAL_BOUND
        boxed = replace(
            problem,
            col_lower=np.maximum(problem.col_lower, -box),
            col_upper=np.minimum(problem.col_upper, box),
        )
        return highs.solve(highs.load(boxed), boxed, self._callback)

    def _optimum(self, problem: LinearProgram, rel_gap: float = 0.0) -> Floats | None:
        """Solves a problem from scratch, and returns the first-stage columns of its optimum."""
        result = highs.solve(highs.load(problem, mip_rel_gap=rel_gap, **highs.LEAN), problem, self._callback)
        if result.stop:
            raise result.stop
        return None if result.point is None else result.point[: self._first_stage_columns]


def _unit_of(state: SolverState) -> float:
    """Returns the unit of money for a master. Until a feasible point has been costed, the cuts tell the costs' size."""
    if state.magnitude:
        return money_unit(state.magnitude)
    cuts = state.steering_cuts
    constants = cuts.coefficients[cuts.cut_group != FEASIBILITY, 0]
    return money_unit(float(np.abs(constants).max(initial=0.0)))
