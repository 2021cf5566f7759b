"""Chooses the values of subproblems' discrete columns, on one rank: by rounding, or else by a MILP."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.problem.extensive import with_levels
from decomposition.problem.scaling import money_unit
from decomposition.second_stage.integer.milps import Milp, Milps, solve_within
from decomposition.second_stage.solver import Answers, Request, SubproblemSolver, Unsettled

_WHOLE = 1e-7


class RoundingHeuristic:
    """`relaxed` solves the subproblems with their discrete columns free, and `settled` with those fixed.

    A choice is good enough within `rel_gap` of the relaxed cost. Each request is of one group, and in full.
    """

    def __init__(
        self, relaxed: SubproblemSolver, settled: SubproblemSolver, rel_gap: float, callback: SolverCallback
    ) -> None:
        self._relaxed = relaxed
        self._settled = settled
        self._rel_gap = rel_gap
        self._callback = callback

    @cached_property
    def milps(self) -> Milps:
        return Milps(self._relaxed.as_lp().recourse, self._rel_gap, self._callback)

    def choose(self, request: Request, only_round: bool) -> tuple[Floats, Floats]:
        """The choices, and what each costs beyond the relaxation, which may be infinite."""
        solver = self._relaxed
        try:
            relaxed = self._solve_each(solver, request)
        except Unsettled:
            solver = solver.as_lp()
            relaxed = self._solve_each(solver, request)
        values = relaxed.primal[:, list(solver.recourse.discrete)]
        floor = relaxed.priced_cost(request.weights)
        down, up = self._neighbours(values)
        best = self.nearest(values)
        cost = np.full(len(request), np.inf)

        def unsettled() -> Ints:
            return np.flatnonzero(relaxed.feasible & (cost - floor > self._rel_gap * np.abs(floor) + 1e-9))

        def offer(members: Ints, choices: Floats) -> None:
            fixed = replace(request[members], data=np.hstack([request.data[members], choices]), in_full=False)
            answers = self._solve_each(self._settled, fixed)
            offered = answers.priced_cost(fixed.weights)
            better = answers.feasible & (offered < cost[members])
            best[members[better]] = choices[better]
            cost[members[better]] = offered[better]

        for choices in (best.copy(), up, down):
            if len(members := unsettled()):
                offer(members, choices[members])
        # The cost is convex, so for one column alone the better of its two neighbours is the optimum.
        for member in unsettled().tolist() if values.shape[1] > 1 and not only_round else ():
            one = request[member : member + 1]
            if (chosen := self._by_linearisation(solver, one, floor[member])) is not None:
                offer(np.array([member]), chosen)
                if np.isfinite(cost[member]):
                    continue
            is_lp = solver is solver.as_lp()
            guide = relaxed.primal[member] if is_lp else self._solve_each(solver.as_lp(), one).primal[0]
            for near in (guide, None):
                solved = self.milps.solve(_alone(one, one.linking_variables[0, 1:]), floor[member], near)
                if solved.choices is not None:
                    offer(np.array([member]), self.nearest(solved.choices))
                if solved.choices is None or np.isfinite(cost[member]):
                    break
        return best, cost - floor

    def strengthened_cuts(self, request: Request, lower: Floats, upper: Floats) -> Floats:
        """The LP's cuts, each raised as far as holds for the true cost at all whole links within bounds."""
        solver = self._relaxed.as_lp()
        relaxed = self._solve_each(solver, request)
        cuts = relaxed.cut.copy()
        sizes = relaxed.priced_cost(request.weights)
        down, up = self._neighbours(relaxed.primal[:, list(solver.recourse.discrete)])
        for member in np.flatnonzero((down < up).any(axis=1)).tolist():
            slopes = np.where(lower < upper, cuts[member, 1:], 0.0)
            milp = replace(_alone(request[member : member + 1], lower), upper=upper, slopes=slopes)
            bound = self.milps.solve(milp, sizes[member], relaxed.primal[member]).bound
            cuts[member, 0] = max(cuts[member, 0], bound - (cuts[member, 1:] - slopes) @ lower)
        return cuts

    def nearest(self, values: Floats) -> Floats:
        down, up = self._neighbours(values)
        return np.where(values - down < up - values, down, up)

    def _by_linearisation(self, solver: SubproblemSolver, one: Request, size: float) -> Floats | None:
        """The choices of a MILP that has the solver's own view of the subproblem, if it has one."""
        if (problem := solver.linearised(one)) is None:
            return None
        columns = np.array(list(solver.recourse.discrete))
        unit = money_unit(100 * abs(size))
        problem = with_levels(
            replace(problem, cost=problem.cost / unit), columns[None], solver.recourse.discrete.values()
        )
        point = solve_within(problem, self._rel_gap * abs(size) / unit, self._callback).point
        return None if point is None else self.nearest(point[None, columns])

    def _solve_each(self, solver: SubproblemSolver, request: Request) -> Answers:
        """Each subproblem counts as a group of its own, so that an infeasible one leaves no other unsolved."""
        return solver.solve(replace(request, groups=np.arange(len(request))), lambda _: self._callback.check())

    def _neighbours(self, values: Floats) -> tuple[Floats, Floats]:
        down, up = np.zeros((2, *values.shape))
        for i, levels in enumerate(self._relaxed.recourse.discrete.values()):
            down[:, i] = levels[np.maximum(np.searchsorted(levels, values[:, i] + _WHOLE) - 1, 0)]
            up[:, i] = levels[np.minimum(np.searchsorted(levels, values[:, i] - _WHOLE), len(levels) - 1)]
        return down, up


def _alone(one: Request, linking_variables: Floats) -> Milp:
    return Milp.at(linking_variables, one.data, np.ones(1), one.weights[0, 1:])
