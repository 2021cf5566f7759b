"""Some subproblems of one group as a MILP, with their discrete columns as they truly are."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.problem.extensive import discrete_columns, extensive_form, with_discrete
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Group, Program, Scenarios
from decomposition.problem.recourse import Recourse
from decomposition.problem.scaling import money_unit

NODES = 500  # a limit on time would make the result depend on the machine
_THIN_FROM = 1_500  # tangents


@dataclass(frozen=True)
class Milp:
    """Minimises the subproblems' mean cost, less `slopes . linking_variables`, for whole links within bounds."""

    data: Floats  # one row for each subproblem
    weights: Floats
    prices: Floats  # of the limits
    lower: Floats
    upper: Floats
    slopes: Floats
    allowance: Floats | None = None  # a cap on the mean use of each limit

    @staticmethod
    def at(linking_variables: Floats, data: Floats, weights: Floats, prices: Floats) -> "Milp":
        return Milp(data, weights, prices, linking_variables, linking_variables, np.zeros(len(linking_variables)))


@dataclass(frozen=True)
class Solved:
    bound: float
    linking_variables: Floats | None = None
    choices: Floats | None = None  # by subproblem


def solve_within(problem: LinearProgram, abs_gap: float, callback: SolverCallback) -> highs.SolveResult:
    """To this gap, or to the limit on nodes."""
    solver = highs.load(problem, mip_max_nodes=NODES, mip_rel_gap=0.0, mip_abs_gap=abs_gap, **highs.LEAN)
    answer = highs.solve(solver, problem, callback)
    if answer.stop:
        raise answer.stop
    return answer


class Milps:
    def __init__(self, recourse: Recourse, rel_gap: float, callback: SolverCallback) -> None:
        self._recourse = recourse
        self._rel_gap = rel_gap
        self._callback = callback
        self._solved: dict[bytes, Solved] = {}

    def solve(self, milp: Milp, size: float, near: Floats | None = None) -> Solved:
        """`size` is about that of its cost. Given a relaxed solution `near`, far tangents are thinned out."""
        thin = near is not None and len(self._recourse.tangents.cone) > _THIN_FROM
        arrays = [np.ravel(array) for array in vars(milp).values() if array is not None]
        key = hashlib.sha256(np.concatenate([*arrays, [thin]]).tobytes()).digest()
        if key not in self._solved:
            self._solved[key] = self._solve(milp, abs(size), near if thin else None)
        return self._solved[key]

    def _solve(self, milp: Milp, size: float, near: Floats | None) -> Solved:
        recourse = self._recourse
        count = len(milp.slopes)
        unit = money_unit(100 * size)
        if near is not None:
            recourse = replace(recourse, tangents=recourse.tangents.thinned(near, np.array(list(recourse.discrete))))
        cost, usage = np.hsplit(recourse.cost.toarray(), [len(recourse.cost_data)])
        cost[:, 0] += usage @ milp.prices
        capped = len(recourse.limits) * (milp.allowance is not None)
        priced = sparse.csr_array(np.hstack([cost / unit, usage[:, :capped]]))
        no_rows = sparse.csr_array((0, count)), np.zeros(0), np.zeros(0)
        program = Program(
            LinearProgram(-milp.slopes / unit, milp.lower, milp.upper, milp.lower < milp.upper, *no_rows),
            replace(recourse, cost=priced, limits=recourse.limits[:capped]),
            (Group("", 1.0, np.arange(count), np.ones(milp.data.shape[1])),),
            Scenarios(("",) * len(milp.data), milp.weights / milp.weights.sum(), milp.data),
        )
        problem = extensive_form(program)
        if capped:
            problem.row_upper[-capped:] = milp.allowance
        answer = solve_within(with_discrete(problem, program), self._rel_gap * size / unit, self._callback)
        if answer.point is None:
            return Solved(answer.bound * unit)
        return Solved(answer.bound * unit, answer.point[:count], answer.point[discrete_columns(program)[0]])
