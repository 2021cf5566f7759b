"""One HiGHS object that solves the recourse LP again and again, with only the tangents that it needs.

Left to itself, the simplex method walks along a cone one tangent and one pivot at a time. Here a cone's
tight row *slides* instead: it is replaced by the tangent nearest to the solution, and the basis stays.
That is a Newton step. A second one makes the dispatch swing, so after the first, tangents are only added.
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

TOLERANCE = 1e-8  # of primal and of dual feasibility
_DEVEX = 1  # steepest edge spends longer on its weights than a warm start spends on pivots
# Neighbours on either side of a cone's nearest tangent. A rough solve does better with none.
_ADDED = 1
_KEPT = 2


@dataclass(frozen=True)
class Vertex:
    """An optimal solution. The duals are those of the columns, the rows and then the loaded tangents."""

    primal: Floats
    duals: Floats
    tangents: Ints
    shortfall: float  # an estimate of what the tangents that it still violates would add to its cost


@dataclass(frozen=True)
class WarmStart:
    tangents: Ints
    basis: Any


class Simplex:
    def __init__(self, recourse: Recourse, lazy: bool) -> None:
        self.recourse = recourse
        self.solves = 0
        tangents = recourse.tangents
        n = recourse.columns
        m = recourse.rows
        self._lazy = lazy and len(tangents.cone) > 0
        self._all_rows = sparse.vstack([recourse.matrix, tangents.matrix], format="csr")
        self._rhs_parameters: Floats = np.zeros(len(recourse.rhs_parameters.datum))
        self._cost: Floats = np.zeros(n)
        self._lower: Floats = np.zeros(n + m)
        self._upper: Floats = np.zeros(n + m)
        self._loaded = self._nearest = tangents.middles if lazy else np.arange(len(tangents.cone))
        self.highs = highs.load(
            self._program(),
            presolve="off",
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
            simplex_dual_edge_weight_strategy=_DEVEX,
            simplex_scale_strategy=0,
        )

    def solve(
        self,
        rhs_parameters: Floats,
        cost_parameters: Floats,
        cut_tolerance: float = 0.0,
        start: WarmStart | None = None,
    ) -> Vertex | None:
        """The optimum, or None where the LP is infeasible. It may stop at a shortfall of `cut_tolerance`."""
        recourse = self.recourse
        tangents = self.recourse.tangents
        self._rhs_parameters = rhs_parameters
        self._change(
            recourse.cost @ cost_parameters, recourse.lower.at(rhs_parameters), recourse.upper.at(rhs_parameters), start
        )
        self.solves += 1
        for attempt in range(len(tangents.cone) + 2):
            status = highs.run(self.highs)
            if status is SolveStatus.INFEASIBLE:
                return None
            if status is not SolveStatus.OPTIMAL:
                if self._add(np.ones(len(tangents.cone), dtype=bool)):
                    continue
                break
            solution = self.highs.getSolution()
            primal = np.array(solution.col_value)
            row_duals = np.array(solution.row_dual)
            violated, shortfall = self._violated(primal, row_duals[recourse.rows :])
            if not violated.any() or (cut_tolerance and shortfall <= cut_tolerance):
                return Vertex(primal, np.concatenate([solution.col_dual, row_duals]), self._loaded, shortfall)
            if attempt == 0:
                violated &= ~self._slide(violated, row_duals[recourse.rows :])
            self._add(tangents.around(self._nearest[violated], 0 if cut_tolerance else _ADDED))
        raise SolverError(f"HiGHS ended with: {self.highs.modelStatusToString(self.highs.getModelStatus())}")

    def basic(self) -> Ints:
        """The basic variables in HiGHS's order, numbered as the duals of a `Vertex` are."""
        _, basic = self.highs.getBasicVariables()
        return np.where(basic >= 0, basic, self.recourse.columns - 1 - basic)

    def forget_idle_tangents(self, rough: bool) -> None:
        """Unloads the slack tangents that lie far from the last optimum. Each cone keeps at least one."""
        if not self._lazy:
            return
        first = self.recourse.columns + self.recourse.rows
        cone = self.recourse.tangents.cone[self._loaded]
        idle = np.zeros(first + len(self._loaded), dtype=bool)
        idle[self.basic()] = True
        distance = np.abs(self._loaded - self._nearest[cone])
        closest = np.full(len(self._nearest), len(self.recourse.tangents.cone))
        np.minimum.at(closest, cone, distance)
        idle = idle[first:] & (distance > np.maximum(closest, 0 if rough else _KEPT)[cone])
        if idle.any():
            rows = self.recourse.rows + np.flatnonzero(idle)
            self.highs.deleteRows(len(rows), rows)
            self._loaded = self._loaded[~idle]

    def save(self) -> WarmStart:
        return WarmStart(self._loaded, self.highs.getBasis())

    def _violated(self, primal: Floats, duals: Floats) -> tuple[Mask, float]:
        """The cones with a tangent that is neither met nor loaded, and the shortfall."""
        tangents = self.recourse.tangents
        if not self._lazy:
            return np.zeros(0, dtype=bool), 0.0
        slack = tangents.matrix @ primal
        slack[self._loaded] = np.maximum(slack[self._loaded], 0)
        self._nearest = tangents.nearest(slack)
        missed = -slack[self._nearest]
        violated = missed > TOLERANCE
        price = np.bincount(tangents.cone[self._loaded], duals, len(missed))[violated]
        return violated, float(price @ missed[violated]) if (price > 0).all() else np.inf

    def _slide(self, violated: Mask, duals: Floats) -> Mask:
        """Slides those of the violated cones that have one tight row, and names them."""
        cone = self.recourse.tangents.cone[self._loaded]
        slides = violated & (np.bincount(cone, duals > 0, len(violated)) == 1)
        slots = np.flatnonzero((duals > 0) & slides[cone])
        if len(slots):
            loaded = self._loaded.copy()
            loaded[slots] = self._nearest[cone[slots]]
            self._reload(WarmStart(loaded, self.highs.getBasis()))
        return slides

    def _add(self, wanted: Mask) -> bool:
        """Loads those of the wanted tangents that are missing, and says whether any were."""
        wanted[self._loaded] = False
        if len(rows := np.flatnonzero(wanted)):
            highs.add_rows(self.highs, self.recourse.tangents.matrix[rows], np.zeros(len(rows)))
            self._loaded = np.concatenate([self._loaded, rows])
        return len(rows) > 0

    def _change(self, cost: Floats, lower: Floats, upper: Floats, start: WarmStart | None) -> None:
        n = self.recourse.columns
        old = (self._cost, self._lower, self._upper)
        self._cost = cost
        self._lower = lower
        self._upper = upper
        if len(self.recourse.varying) or (start and start.tangents is not self._loaded):
            return self._reload(start or self.save())
        changed = np.flatnonzero(cost != old[0])
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        changed = np.flatnonzero((lower != old[1]) | (upper != old[2]))
        columns = changed[changed < n]
        rows = changed[changed >= n]
        self.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.highs.changeRowsBounds(len(rows), rows - n, lower[rows], upper[rows])
        if start:
            self.highs.setBasis(start.basis)
        return None

    def _reload(self, start: WarmStart) -> None:
        self._loaded = start.tangents
        highs.replace_model(self.highs, self._program())
        self.highs.setBasis(start.basis)

    def _program(self) -> LinearProgram:
        n = self.recourse.columns
        m = self.recourse.rows
        count = len(self._loaded)
        matrix = self._all_rows[np.concatenate([np.arange(m), m + self._loaded])]
        if len(self.recourse.varying):
            matrix = matrix + self.recourse.varying.matrix(self._rhs_parameters[None], matrix.shape)
        row_lower = np.append(self._lower[n:], np.zeros(count))
        row_upper = np.append(self._upper[n:], np.full(count, np.inf))
        return LinearProgram(
            self._cost, self._lower[:n], self._upper[:n], np.zeros(n, dtype=bool), matrix, row_lower, row_upper
        )
