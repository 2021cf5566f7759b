"""Solves some subproblems of one group as one MILP, in which the discrete columns take only their allowed values."""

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

NODES = 500  # the most that a MILP may explore. A limit on time would make the result depend on the machine
_THIN_FROM = 1_500  # tangents. A MILP with more gets only some of them, which trades its tightness against its time
_UNIT_FACTOR = 100  # HiGHS sees a subproblem's cost this much smaller than a master's. That trades range against digits


@dataclass(frozen=True)
class SubproblemMilp:
    """A MILP over some subproblems, and over integer linking variables z within `lower` and `upper`:

        minimise  (the subproblems' weighted mean priced cost at z)  -  slopes . z

    Here z has no leading constant.
    """

    data: Floats  # subproblem x data entry
    weights: Floats  # by subproblem
    prices: Floats  # by limit
    lower: Floats  # by linking variable
    upper: Floats  # by linking variable
    slopes: Floats  # by linking variable
    allowance: Floats | None = None  # by limit: a cap on its mean usage

    @staticmethod
    def at(linking_variables: Floats, data: Floats, weights: Floats, prices: Floats) -> "SubproblemMilp":
        """Returns the MILP in which the linking variables are fixed."""
        no_slopes = np.zeros(len(linking_variables))
        return SubproblemMilp(data, weights, prices, lower=linking_variables, upper=linking_variables, slopes=no_slopes)


@dataclass(frozen=True)
class MilpOutcome:
    """The dual bound of a `SubproblemMilp`, and its best solution if one was found."""

    bound: float
    linking_variables: Floats | None = None
    choices: Floats | None = None  # subproblem x discrete column


def milp_money_unit(size: float) -> float:
    """Returns the unit of money in which HiGHS sees a subproblem whose cost has about this size."""
    return money_unit(_UNIT_FACTOR * abs(size))


def solve_within(problem: LinearProgram, abs_gap: float, callback: SolverCallback) -> highs.SolveResult:
    """Solves a MILP until it reaches this gap, or the limit on nodes."""
    solver = highs.load(problem, mip_max_nodes=NODES, mip_rel_gap=0.0, mip_abs_gap=abs_gap, **highs.LEAN)
    answer = highs.solve(solver, problem, callback)
    if answer.stop:
        raise answer.stop
    return answer


class SubproblemMilpSolver:
    """Solves MILPs of one recourse to a relative gap, and remembers their outcomes."""

    def __init__(self, recourse: Recourse, rel_gap: float, callback: SolverCallback) -> None:
        self._recourse = recourse
        self._rel_gap = rel_gap
        self._callback = callback
        self._outcomes: dict[bytes, MilpOutcome] = {}  # by a hash of the MILP

    def solve(self, milp: SubproblemMilp, size: float, near: Floats | None = None) -> MilpOutcome:
        """Solves a MILP whose cost has about this `size`.

        Given a relaxed solution `near`, the tangents that lie far from it may be thinned out.
        """
        if len(self._recourse.tangents.cone) <= _THIN_FROM:
            near = None
        key = _hash_of(milp, is_thinned=near is not None)
        if key not in self._outcomes:
            self._outcomes[key] = self._solve(milp, abs(size), near)
        return self._outcomes[key]

    def _solve(self, milp: SubproblemMilp, size: float, near: Floats | None) -> MilpOutcome:
        recourse = self._recourse
        if near is not None:
            tangents = recourse.tangents.thinned(near, np.array(list(recourse.discrete)))
            recourse = replace(recourse, tangents=tangents)
        unit = milp_money_unit(size)
        program = _as_program(milp, recourse, unit)
        problem = extensive_form(program)
        if milp.allowance is not None:  # the limits are the last rows of an extensive form
            other_rows = len(problem.row_upper) - len(milp.allowance)
            problem = replace(problem, row_upper=np.append(problem.row_upper[:other_rows], milp.allowance))
        answer = solve_within(with_discrete(problem, program), self._rel_gap * size / unit, self._callback)
        if answer.point is None:
            return MilpOutcome(answer.bound * unit)
        return MilpOutcome(
            bound=answer.bound * unit,
            linking_variables=answer.point[: len(milp.slopes)],
            choices=answer.point[discrete_columns(program)[0]],
        )


def _as_program(milp: SubproblemMilp, recourse: Recourse, unit: float) -> Program:
    """Writes the MILP as a two-stage program with one group, whose first stage is the linking variables."""
    count = len(milp.slopes)
    first_stage = LinearProgram(
        cost=-milp.slopes / unit,
        col_lower=milp.lower,
        col_upper=milp.upper,
        integer=milp.lower < milp.upper,
        matrix=sparse.csr_array((0, count)),
        row_lower=np.zeros(0),
        row_upper=np.zeros(0),
    )

    cost, usage = np.hsplit(recourse.cost.toarray(), [len(recourse.cost_data)])
    cost[:, 0] += usage @ milp.prices  # the first cost parameter is the constant 1
    if milp.allowance is None:
        recourse = replace(recourse, cost=sparse.csr_array(cost / unit), limits=())
    else:
        recourse = replace(recourse, cost=sparse.csr_array(np.hstack([cost / unit, usage])))

    group = Group(name="", weight=1.0, linking_columns=np.arange(count), scale=np.ones(milp.data.shape[1]))
    scenarios = Scenarios(names=("",) * len(milp.data), weights=milp.weights / milp.weights.sum(), data=milp.data)
    return Program(first_stage, recourse, (group,), scenarios)


def _hash_of(milp: SubproblemMilp, is_thinned: bool) -> bytes:
    numbers = np.concatenate([np.ravel(array) for array in vars(milp).values() if array is not None])
    return hashlib.sha256(numbers.tobytes() + bytes([is_thinned])).digest()
