"""One HiGHS object that solves the recourse LP again and again, adding tangents as it needs them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition import highs
from decomposition.arrays import Floats, Ints, Mask
from decomposition.errors import SolverError
from decomposition.highs import Status
from decomposition.program import Linear
from decomposition.recourse import Recourse

TOLERANCE = 1e-8  # of primal and of dual feasibility
_DEVEX = 1  # steepest edge spends longer on its weights than a warm start spends on pivots
_REACH = 1  # a tangent is loaded with this many neighbours on either side


@dataclass(frozen=True)
class Vertex:
    """An optimal solution. The duals are those of the columns, the rows and then the loaded tangents."""

    primal: Floats
    duals: Floats
    tangents: Ints


@dataclass(frozen=True)
class WarmStart:
    tangents: Ints
    basis: Any


class Simplex:
    def __init__(self, recourse: Recourse, lazy: bool) -> None:
        self.recourse = recourse
        self.solves = 0
        n, m = recourse.columns, recourse.rows
        shape = Linear(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n, bool), recourse.matrix, *np.zeros((2, m)))
        self.highs = highs.load(
            shape,
            presolve="off",
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )
        self._cost, self._lower, self._upper = np.zeros(n), np.zeros(n + m), np.zeros(n + m)
        self._loaded = self._nearest = np.zeros(0, dtype=int)
        tangents = recourse.tangents
        self._lazy = lazy and len(tangents.cone) > 0
        self._add((np.arange(len(tangents.cone)) - tangents.starts[tangents.cone]) % (8 if lazy else 1) == 0)

    def solve(self, features: Floats, prices: Floats) -> Vertex | None:
        """The optimum, or None where the LP is infeasible."""
        self._change(self.recourse.cost @ prices, self.recourse.lower.at(features), self.recourse.upper.at(features))
        self.solves += 1
        tangents = self.recourse.tangents
        while True:
            status = highs.run(self.highs)
            if status is Status.INFEASIBLE:
                return None
            if status is not Status.OPTIMAL:
                if self._add(np.ones(len(tangents.cone), dtype=bool)):
                    continue
                verdict = self.highs.modelStatusToString(self.highs.getModelStatus())
                raise SolverError(f"HiGHS ended with: {verdict}")
            solution = self.highs.getSolution()
            primal = np.array(solution.col_value)
            if self._lazy:
                slack = tangents.matrix @ primal
                self._nearest = tangents.nearest(slack)
                if self._add(tangents.around(self._nearest[slack[self._nearest] < -TOLERANCE], _REACH)):
                    continue
            return Vertex(primal, np.array(solution.col_dual + solution.row_dual), self._loaded)

    def basic(self) -> Ints:
        """The basic variables in HiGHS's order, numbered as the duals of a `Vertex` are."""
        _, basic = self.highs.getBasicVariables()
        return np.where(basic >= 0, basic, self.recourse.columns - 1 - basic)

    def forget_idle_tangents(self) -> None:
        """Unloads the slack tangents that lie far from the last optimum."""
        if not self._lazy or len(self._loaded) <= (2 * _REACH + 2) * len(self._nearest):
            return
        first = self.recourse.columns + self.recourse.rows
        slack = np.zeros(first + len(self._loaded), dtype=bool)
        slack[self.basic()] = True
        self._remove(slack[first:] & ~self.recourse.tangents.around(self._nearest, _REACH)[self._loaded])

    def save(self) -> WarmStart:
        return WarmStart(self._loaded, self.highs.getBasis())

    def restore(self, start: WarmStart) -> None:
        if start.tangents is not self._loaded:
            self._remove(np.ones(len(self._loaded), dtype=bool))
            self._append(start.tangents)
        self.highs.setBasis(start.basis)

    def _change(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        n = self.recourse.columns
        changed = np.flatnonzero(cost != self._cost)
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        columns, rows = changed[changed < n], changed[changed >= n]
        self.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.highs.changeRowsBounds(len(rows), rows - n, lower[rows], upper[rows])
        self._cost, self._lower, self._upper = cost, lower, upper

    def _add(self, wanted: Mask) -> bool:
        """Loads those of the wanted tangents that are missing, and says whether any were."""
        wanted[self._loaded] = False
        if wanted.any():
            self._append(np.flatnonzero(wanted))
        return bool(wanted.any())

    def _append(self, tangents: Ints) -> None:
        highs.add_rows(self.highs, self.recourse.tangents.matrix[tangents], np.zeros(len(tangents)))
        self._loaded = np.concatenate([self._loaded, tangents])

    def _remove(self, unwanted: Mask) -> None:
        rows = self.recourse.rows + np.flatnonzero(unwanted)
        self.highs.deleteRows(len(rows), rows)
        self._loaded = self._loaded[~unwanted]
