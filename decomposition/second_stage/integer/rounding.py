"""Chooses the values of subproblems' discrete columns, on one rank: by rounding, or else by a MILP."""

from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.options import SolverCallback
from decomposition.second_stage.integer.milps import Milp, Milps
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.kernel import Kernel

_WHOLE = 1e-7


class RoundingHeuristic:
    """`relaxed` and `settled` solve the two LPs. A choice is good enough within `rel_gap` of a bound."""

    def __init__(self, relaxed: Kernel, settled: Kernel, rel_gap: float, callback: SolverCallback) -> None:
        self._relaxed, self._settled, self._rel_gap, self._callback = relaxed, settled, rel_gap, callback
        self._columns, self._levels = np.array(list(relaxed.recourse.discrete)), relaxed.recourse.discrete.values()
        self.milps = Milps(relaxed.recourse, rel_gap, callback)

    def choose(self, batch: Batch, data: Floats, linking_variables: Floats, only_round: bool) -> tuple[Floats, Floats]:
        """For a batch of one group: the choices, and what each costs beyond the relaxation, which may be infinite."""
        self._relaxed.solve(batch, np.arange(len(data)), self._callback.check)
        values, allowed = batch.primal[:, self._columns], self._rel_gap * np.abs(batch.values)
        down, up = self._neighbours(values)
        best, cost = self.nearest(values), np.full(len(data), np.inf)

        def unsettled() -> Ints:
            return np.flatnonzero(batch.solved & (cost - batch.values > allowed + 1e-9))

        def offer(members: Ints, choices: Floats) -> None:
            rhs_parameters = np.hstack([batch.rhs_parameters[members], choices])
            tried = Batch(
                self._settled.recourse, batch.keys[members], rhs_parameters, batch.cost_parameters[members], False
            )
            self._settled.solve(tried, members, self._callback.check)
            better = tried.solved & (tried.values < cost[members])
            best[members[better]], cost[members[better]] = choices[better], tried.values[better]

        for choices in (best.copy(), up, down):
            offer(members := unsettled(), choices[members])
        # The cost is convex, so for one column alone the better of its two neighbours is the optimum.
        for member in unsettled().tolist() if len(self._columns) > 1 and not only_round else ():
            for near in (batch.primal[member], None):
                solved = self.milps.solve(_alone(batch, member, data, linking_variables), batch.values[member], near)
                if solved.choices is not None:
                    offer(np.array([member]), self.nearest(solved.choices))
                if solved.choices is None or np.isfinite(cost[member]):
                    break
        return best, cost - batch.values

    def strengthened_cuts(self, batch: Batch, data: Floats, lower: Floats, upper: Floats) -> Floats:
        """The relaxation's cuts, each raised as far as holds for the true cost at all whole links within bounds."""
        self._relaxed.solve(batch, np.arange(len(data)), self._callback.check)
        rhs_parameters = batch.recourse.rhs_parameters
        cuts = (batch.rhs_gradient * data[:, rhs_parameters.datum]) @ np.eye(1 + len(lower))[rhs_parameters.value]
        down, up = self._neighbours(batch.primal[:, self._columns])
        for member in np.flatnonzero((down < up).any(axis=1)).tolist():
            slopes = np.where(lower < upper, cuts[member, 1:], 0.0)
            milp = replace(_alone(batch, member, data, lower), upper=upper, slopes=slopes)
            bound = self.milps.solve(milp, batch.values[member], batch.primal[member]).bound
            cuts[member, 0] = max(cuts[member, 0], bound - (cuts[member, 1:] - slopes) @ lower)
        return cuts

    def nearest(self, values: Floats) -> Floats:
        down, up = self._neighbours(values)
        return np.where(values - down < up - values, down, up)

    def _neighbours(self, values: Floats) -> tuple[Floats, Floats]:
        down, up = np.zeros((2, *values.shape))
        for i, levels in enumerate(self._levels):
            down[:, i] = levels[np.maximum(np.searchsorted(levels, values[:, i] + _WHOLE) - 1, 0)]
            up[:, i] = levels[np.minimum(np.searchsorted(levels, values[:, i] - _WHOLE), len(levels) - 1)]
        return down, up


def _alone(batch: Batch, member: int, data: Floats, linking_variables: Floats) -> Milp:
    return Milp.at(
        linking_variables, data[[member]], np.ones(1), batch.cost_parameters[member, len(batch.recourse.cost_data) :]
    )
