"""Chooses the values of subproblems' discrete columns on one rank, and strengthens cuts by their integrality.

The relaxed cost of a subproblem is a lower bound on its true cost, so a choice that comes close to it is good enough.
Until one does, these are tried in turn: rounding the relaxed solution to the nearest allowed values, rounding it up,
rounding it down, and a MILP.

A cut of the relaxation, Q(z) >= a + g . z, keeps its slopes g when it is *strengthened*. Its constant rises to

    min { true cost(z) - g . z  :  z integer and within its bounds },

or to the dual bound of that MILP.

Source, for the strengthened cuts: J. Zou, S. Ahmed and X. A. Sun, "Stochastic dual dynamic integer programming",
Mathematical Programming 175, 2019.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.problem.extensive import with_levels
from decomposition.second_stage.integer.milps import SubproblemMilp, SubproblemMilpSolver, milp_money_unit, solve_within
from decomposition.second_stage.solver import Answers, NoDispatchFound, Request, SubproblemError, SubproblemSolver

_INTEGRALITY_TOLERANCE = 1e-7  # a value this near to an allowed one is taken for it, since LP solutions are not exact
_ABSOLUTE_GAP = 1e-9  # is allowed beyond the relative gap, for subproblems that cost nothing


@dataclass
class _BestChoices:
    """The cheapest choices so far, for each member of a request."""

    request: Request
    choices: Floats  # member x discrete column
    cost: Floats  # by member: its priced cost, which is infinite until a choice has proved feasible


class RoundingHeuristic:
    """Chooses discrete values whose cost is within `rel_gap` of the relaxed cost, where it can.

    `relaxed` solves the subproblems with their discrete columns continuous, and `fixed` with those fixed. Each
    request has to be of one group, and ask for solutions.
    """

    def __init__(
        self, relaxed: SubproblemSolver, fixed: SubproblemSolver, rel_gap: float, callback: SolverCallback
    ) -> None:
        self._relaxed = relaxed
        self._fixed_solver = fixed
        self._rel_gap = rel_gap
        self._callback = callback

    @cached_property
    def milps(self) -> SubproblemMilpSolver:
        return SubproblemMilpSolver(self._relaxed.as_lp().recourse, self._rel_gap, self._callback)

    def choose(self, request: Request, only_round: bool) -> tuple[Floats, Floats]:
        """Returns the choices of each member, and what they cost beyond its relaxation, which may be infinite."""
        solver = self._relaxed
        try:
            relaxed = self._solve_each(solver, request)
        except NoDispatchFound:
            solver = solver.as_lp()
            relaxed = self._solve_each(solver, request)
        values = relaxed.primal[:, list(solver.recourse.discrete)]  # member x discrete column
        relaxed_cost = relaxed.priced_cost(request.objective_weights)
        allowed_gap = self._rel_gap * np.abs(relaxed_cost) + _ABSOLUTE_GAP
        nearest = self.nearest(values)
        down, up = self._neighbours(values)
        best = _BestChoices(request, choices=nearest.copy(), cost=np.full(len(request), np.inf))

        def open_members() -> Ints:
            """Returns the members that have no choice that is good enough yet."""
            return np.flatnonzero(relaxed.feasible & (best.cost - relaxed_cost > allowed_gap))

        for rounded in (nearest, up, down):
            members = open_members()
            if len(members):
                self._try_choices(best, members, rounded[members])
        # The cost is convex, so for one column alone the better of its two neighbours is the optimum.
        has_several_columns = values.shape[1] > 1
        if has_several_columns and not only_round:
            for member in open_members().tolist():
                self._try_milps(best, member, solver, relaxed.primal[member], relaxed_cost[member])
        return best.choices, best.cost - relaxed_cost

    def strengthened_cuts(self, request: Request, lower: Floats, upper: Floats) -> Floats:
        """Returns each member's strengthened cut, which holds for integer linking variables within these bounds."""
        solver = self._relaxed.as_lp()
        relaxed = self._solve_each(solver, request)
        relaxed_cost = relaxed.priced_cost(request.objective_weights)
        down, up = self._neighbours(relaxed.primal[:, list(solver.recourse.discrete)])
        is_fractional = (down < up).any(axis=1)  # the cut of any other member is tight already
        cuts = relaxed.proving_cut.copy()  # member x (1 + linking variable)
        for member in np.flatnonzero(is_fractional).tolist():
            slopes = cuts[member, 1:]
            # The MILP leaves out the terms of the linking variables that their bounds fix.
            free_slopes = np.where(lower < upper, slopes, 0.0)
            fixed_terms = (slopes - free_slopes) @ lower
            milp = replace(_milp_of(request[member : member + 1], lower), upper=upper, slopes=free_slopes)
            bound = self.milps.solve(milp, relaxed_cost[member], relaxed.primal[member]).bound
            cuts[member, 0] = max(cuts[member, 0], bound - fixed_terms)
        return cuts

    def nearest(self, values: Floats) -> Floats:
        """Rounds values of the discrete columns to the nearest allowed ones: subproblem x discrete column."""
        down, up = self._neighbours(values)
        return np.where(values - down < up - values, down, up)

    def _try_choices(self, best: _BestChoices, members: Ints, choices: Floats) -> None:
        """Solves these members with their discrete columns fixed, and keeps the choices that are cheaper."""
        request = best.request[members]
        fixed = replace(request, data=np.hstack([request.data, choices]), with_solutions=False)
        answers = self._solve_each(self._fixed_solver, fixed)
        cost = answers.priced_cost(fixed.objective_weights)
        is_better = answers.feasible & (cost < best.cost[members])
        best.choices[members[is_better]] = choices[is_better]
        best.cost[members[is_better]] = cost[is_better]

    def _try_milps(
        self, best: _BestChoices, member: int, solver: SubproblemSolver, relaxed_primal: Floats, relaxed_cost: float
    ) -> None:
        """Tries ever larger MILPs on one member, until it has a feasible choice. `solver` has solved its relaxation."""
        request = best.request[member : member + 1]
        members = np.array([member])
        choices = self._by_linearisation(solver, request, relaxed_cost)
        if choices is not None:
            self._try_choices(best, members, choices)
            if np.isfinite(best.cost[member]):
                return

        lp_solver = solver.as_lp()
        lp_primal = relaxed_primal if solver is lp_solver else self._solve_each(lp_solver, request).primal[0]
        milp = _milp_of(request, request.linking_variables[0, 1:])
        for near in (lp_primal, None):  # first with the tangents thinned out, and then with all of them
            choices = self.milps.solve(milp, relaxed_cost, near).choices
            if choices is None:
                return
            self._try_choices(best, members, self.nearest(choices))
            if np.isfinite(best.cost[member]):
                return

    def _by_linearisation(self, solver: SubproblemSolver, request: Request, size: float) -> Floats | None:
        """Returns the choices of a MILP on the solver's linearisation of one subproblem, if it has one."""
        problem = solver.linearised(request)
        if problem is None:
            return None
        columns = np.array(list(solver.recourse.discrete))
        unit = milp_money_unit(size)
        scaled = replace(problem, cost=problem.cost / unit)
        milp = with_levels(scaled, columns[None], solver.recourse.discrete.values())
        point = solve_within(milp, self._rel_gap * abs(size) / unit, self._callback).point
        return None if point is None else self.nearest(point[None, columns])

    def _solve_each(self, solver: SubproblemSolver, request: Request) -> Answers:
        """Solves each member as a group of its own, so that an infeasible one leaves no other unsolved."""
        separate = replace(request, groups=np.arange(len(request)))
        try:
            return solver.solve(separate, lambda _: self._callback.check())
        except SubproblemError as error:
            raise SolverError(f"A subproblem that was being rounded {error}") from error

    def _neighbours(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns the allowed values just below and just above these. Both are equal where a value is allowed."""
        down = np.zeros(values.shape)
        up = np.zeros(values.shape)
        for column, allowed in enumerate(self._relaxed.recourse.discrete.values()):
            below = np.searchsorted(allowed, values[:, column] + _INTEGRALITY_TOLERANCE) - 1
            above = np.searchsorted(allowed, values[:, column] - _INTEGRALITY_TOLERANCE)
            down[:, column] = allowed[np.maximum(below, 0)]
            up[:, column] = allowed[np.minimum(above, len(allowed) - 1)]
        return down, up


def _milp_of(request: Request, linking_variables: Floats) -> SubproblemMilp:
    """Returns the MILP of a request for one subproblem, at fixed linking variables."""
    return SubproblemMilp.at(
        linking_variables, request.data, weights=np.ones(1), prices=request.objective_weights[0, 1:]
    )
