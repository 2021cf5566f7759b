"""One HiGHS object that solves the recourse LP again and again, with only the tangents that it needs.

Each cone of the recourse is enclosed by many tangents, of which few are tight at an optimum. So they are generated as
in a cutting-plane method: solve the LP with the *loaded* tangents, load the most violated one of each cone, and repeat
until none is violated. Every LP on the way is a relaxation, so its duals give a valid cut. The search may therefore
stop once the *cost underestimate*

    sum over the violated cones of (dual of the cone) * (its violation),

which estimates what the missing tangents would add to the cost, is within a tolerance.

Left to itself, the simplex method walks along a cone one tangent and one pivot at a time. Here a cone's tight row
*slides* instead: it is replaced by the tangent nearest to the solution, and the basis stays. That is a Newton step. A
second one makes the dispatch oscillate, so after the first, tangents are only added.

Source, for the cutting planes: J. E. Kelley, "The cutting-plane method for solving convex programs", Journal of the
Society for Industrial and Applied Mathematics 8, 1960.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Mask
from decomposition.errors import SolverError
from decomposition.highs import SolveStatus
from decomposition.problem.linear import LinearProgram
from decomposition.problem.recourse import Recourse

TOLERANCE = 1e-8  # of primal and of dual feasibility, in HiGHS and in the tests of a shared basis alike
_DEVEX = 1  # HiGHS's code for that pricing rule. Steepest edge spends longer on its weights than a warm start on pivots
_NO_SCALING = 0  # HiGHS's code for leaving the LP unscaled

# Neighbours on either side of a cone's nearest tangent trade larger LPs against fewer rounds. A rough solve does better
# with none.
_NEIGHBOURS_ADDED = 1
_NEIGHBOURS_KEPT = 2


@dataclass(frozen=True)
class Vertex:
    """An optimal solution of the LP with the loaded tangents."""

    primal: Floats  # by column
    duals: Floats  # the columns, then the rows, and then the loaded tangents
    tangents: Ints  # those that are loaded
    cost_underestimate: float  # an estimate of what the tangents that it still violates would add to its cost


@dataclass(frozen=True)
class WarmStart:
    """A basis of HiGHS, and the tangents that were loaded when it was found."""

    tangents: Ints
    basis: Any


class Simplex:
    """Solves the recourse LP at any parameters. Unless it is `lazy`, all tangents are loaded from the start."""

    def __init__(self, recourse: Recourse, lazy: bool) -> None:
        tangents = recourse.tangents
        self.recourse = recourse
        self.solves = 0
        self._is_lazy = lazy and len(tangents.cone) > 0
        self._all_rows = sparse.vstack([recourse.matrix, tangents.matrix], format="csr")
        self._nearest = tangents.middles  # by cone: its tangent that is nearest to the last solution

        # The LP that HiGHS holds.
        self._loaded = tangents.middles if lazy else np.arange(len(tangents.cone))  # in the order of their rows
        self._rhs_parameters: Floats = np.zeros(len(recourse.rhs_parameters.datum))
        self._cost: Floats = np.zeros(recourse.columns)
        self._lower: Floats = np.zeros(recourse.columns + recourse.rows)  # the columns, and then the rows
        self._upper: Floats = np.zeros(recourse.columns + recourse.rows)
        self.highs = highs.load(
            self._program(),
            presolve="off",
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
            simplex_dual_edge_weight_strategy=_DEVEX,
            simplex_scale_strategy=_NO_SCALING,
        )

    def solve(
        self,
        rhs_parameters: Floats,
        cost_parameters: Floats,
        cut_tolerance: float = 0.0,
        start: WarmStart | None = None,
    ) -> Vertex | None:
        """Returns the optimum, or None if the LP is infeasible. It may stop at a cost underestimate of `cut_tolerance`.

        Without a `start`, it goes on from the last basis.
        """
        tangents = self.recourse.tangents
        self._set_parameters(rhs_parameters, cost_parameters, start)
        self.solves += 1
        neighbours = 0 if cut_tolerance else _NEIGHBOURS_ADDED
        most_rounds = len(tangents.cone) + 2  # each round but the first and the last loads at least one tangent
        for round_number in range(most_rounds):
            status = highs.run(self.highs)
            if status is SolveStatus.INFEASIBLE:
                return None
            if status is not SolveStatus.OPTIMAL:  # with tangents missing, the LP may be unbounded
                were_missing = self._load_tangents(np.ones(len(tangents.cone), dtype=bool))
                if were_missing:
                    continue
                break
            solution = self.highs.getSolution()
            primal = np.array(solution.col_value)
            row_duals = np.array(solution.row_dual)
            tangent_duals = row_duals[self.recourse.rows :]
            violated, cost_underestimate = self._find_violated_cones(primal, tangent_duals)
            if not violated.any() or (cut_tolerance and cost_underestimate <= cut_tolerance):
                return Vertex(primal, np.concatenate([solution.col_dual, row_duals]), self._loaded, cost_underestimate)
            if round_number == 0:
                has_slid = self._slide(violated, tangent_duals)
                violated &= ~has_slid
            self._load_tangents(tangents.around(self._nearest[violated], neighbours))
        raise SolverError(f"HiGHS ended with: {self.highs.modelStatusToString(self.highs.getModelStatus())}")

    def basic(self) -> Ints:
        """Returns the basic variables in HiGHS's order, numbered as the duals of a `Vertex` are."""
        _, basic = self.highs.getBasicVariables()
        row = -1 - basic  # HiGHS gives the slack of row i as -1 - i
        return np.where(basic >= 0, basic, self.recourse.columns + row)

    def unload_idle_tangents(self, is_rough: bool) -> None:
        """Unloads the slack tangents that lie far from the last optimum. Each cone keeps at least one."""
        if not self._is_lazy:
            return
        recourse = self.recourse
        first_tangent = recourse.columns + recourse.rows
        is_basic = np.zeros(first_tangent + len(self._loaded), dtype=bool)
        is_basic[self.basic()] = True

        cone = recourse.tangents.cone[self._loaded]
        distance = np.abs(self._loaded - self._nearest[cone])  # by loaded tangent: in steps along its cone
        least_distance = np.full(len(self._nearest), len(recourse.tangents.cone))  # by cone
        np.minimum.at(least_distance, cone, distance)
        kept_distance = np.maximum(least_distance, 0 if is_rough else _NEIGHBOURS_KEPT)  # by cone
        is_idle = is_basic[first_tangent:] & (distance > kept_distance[cone])
        if is_idle.any():
            rows = recourse.rows + np.flatnonzero(is_idle)
            self.highs.deleteRows(len(rows), rows)
            self._loaded = self._loaded[~is_idle]

    def save(self) -> WarmStart:
        return WarmStart(self._loaded, self.highs.getBasis())

    def _find_violated_cones(self, primal: Floats, tangent_duals: Floats) -> tuple[Mask, float]:
        """Returns the cones that violate an unloaded tangent, and the cost underestimate. Updates `_nearest`."""
        if not self._is_lazy:
            return np.zeros(0, dtype=bool), 0.0
        tangents = self.recourse.tangents
        slack = tangents.matrix @ primal
        slack[self._loaded] = np.maximum(slack[self._loaded], 0)  # these hold, within the tolerance of HiGHS
        self._nearest = tangents.nearest(slack)
        violation = -slack[self._nearest]  # by cone
        violated = violation > TOLERANCE
        cone_duals = np.bincount(tangents.cone[self._loaded], tangent_duals, minlength=len(violation))
        if not (cone_duals[violated] > 0).all():
            return violated, np.inf  # without a dual, nothing says what a violation costs
        return violated, float(cone_duals[violated] @ violation[violated])

    def _slide(self, violated: Mask, tangent_duals: Floats) -> Mask:
        """In each violated cone that has exactly one tight tangent, swaps that for the nearest. Returns those cones."""
        cone = self.recourse.tangents.cone[self._loaded]
        is_tight = tangent_duals > 0
        tight_count = np.bincount(cone[is_tight], minlength=len(violated))  # by cone
        slides = violated & (tight_count == 1)
        is_replaced = is_tight & slides[cone]  # by loaded tangent
        if is_replaced.any():
            loaded = np.where(is_replaced, self._nearest[cone], self._loaded)
            self._reload(WarmStart(loaded, self.highs.getBasis()))
        return slides

    def _load_tangents(self, wanted: Mask) -> bool:
        """Loads those of the wanted tangents that are missing, and says whether any were."""
        is_missing = wanted.copy()
        is_missing[self._loaded] = False
        missing = np.flatnonzero(is_missing)
        if len(missing):
            highs.add_rows(self.highs, self.recourse.tangents.matrix[missing], np.zeros(len(missing)))
            self._loaded = np.concatenate([self._loaded, missing])
        return len(missing) > 0

    def _set_parameters(self, rhs_parameters: Floats, cost_parameters: Floats, start: WarmStart | None) -> None:
        """Gives HiGHS the LP at these parameters. If its matrix stays the same, only the changes are passed on."""
        recourse = self.recourse
        cost = recourse.cost @ cost_parameters
        lower = recourse.lower.at(rhs_parameters)
        upper = recourse.upper.at(rhs_parameters)
        new_costs = np.flatnonzero(cost != self._cost)
        new_bounds = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._rhs_parameters = rhs_parameters
        self._cost = cost
        self._lower = lower
        self._upper = upper

        has_other_tangents = start is not None and start.tangents is not self._loaded
        if len(recourse.varying) or has_other_tangents:
            self._reload(start or self.save())
            return
        columns = new_bounds[new_bounds < recourse.columns]
        rows = new_bounds[new_bounds >= recourse.columns]
        self.highs.changeColsCost(len(new_costs), new_costs, cost[new_costs])
        self.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.highs.changeRowsBounds(len(rows), rows - recourse.columns, lower[rows], upper[rows])
        if start:
            self.highs.setBasis(start.basis)

    def _reload(self, start: WarmStart) -> None:
        """Gives HiGHS the entire LP anew, with the tangents and the basis of `start`."""
        self._loaded = start.tangents
        highs.replace_model(self.highs, self._program())
        self.highs.setBasis(start.basis)

    def _program(self) -> LinearProgram:
        """Builds the LP at the present parameters, with the loaded tangents as its last rows."""
        recourse = self.recourse
        columns = recourse.columns
        loaded_rows = np.concatenate([np.arange(recourse.rows), recourse.rows + self._loaded])
        matrix = self._all_rows[loaded_rows]
        if len(recourse.varying):
            matrix = matrix + recourse.varying.matrix(self._rhs_parameters[None], matrix.shape)
        return LinearProgram(
            cost=self._cost,
            col_lower=self._lower[:columns],
            col_upper=self._upper[:columns],
            integer=np.zeros(columns, dtype=bool),
            matrix=matrix,
            row_lower=np.append(self._lower[columns:], np.zeros(len(self._loaded))),
            row_upper=np.append(self._upper[columns:], np.full(len(self._loaded), np.inf)),
        )
