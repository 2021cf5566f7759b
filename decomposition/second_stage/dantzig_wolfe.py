"""Limits that couple a group's scenarios: the search for their prices.

At any prices the scenarios part again, and their priced cost gives a valid cut. A small LP blends
the dispatches found so far, chunk by chunk, to meet the limits at least cost; its duals are the next
prices to try. This is Dantzig-Wolfe decomposition. While no blend meets the limits, the search
minimises the excess instead, and a positive lower bound on that is a feasibility cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.errors import SolverError
from decomposition.highs import SolveStatus
from decomposition.problem.linear import LinearProgram
from decomposition.second_stage.distribute import Totals

_EXCESS = 1e-7  # the mean excess over a limit that counts as none
_MOST_TRIES = 60
_REACHES = (1.03, 1.2, 2.0)  # how far the first tries may move a price. Each far one costs many pivots


class CutPair(NamedTuple):
    """Coefficients of the links, one row for each cut."""

    proving: Floats
    local: Floats


class PriceSearch:
    """For one group at one first-stage point. Without limits, the first try ends it."""

    def __init__(self, linking_variables: Floats, start: Floats, total_weight: float, accuracy: float) -> None:
        self._links = linking_variables
        self._total_weight = total_weight
        self._accuracy = accuracy
        self._tries: list[Totals] = []
        self._bound = -np.inf  # by the local cuts, which steer the prices too
        self.best_try = 0  # the one that gave it
        self.next: Floats | None = start  # the weights of the cost and of each limit to try, or None when done
        self.restart = start  # where to begin at the next point
        self.prices: Floats = np.zeros(len(start) - 1)  # of the limits, at the best bound
        self.cuts: CutPair | None = None  # by chunk
        self.feasibility_cuts: CutPair | None = None  # times the links, they may not be positive
        self.excess: Floats = np.zeros(len(start) - 1)  # over each limit, where they cannot be met
        self.cost = np.inf
        self.shortfall = 0.0
        self.blend: Floats = np.ones((1, 1))  # try x chunk

    @property
    def error(self) -> float:
        """How far the cost lies above the local cut, relatively."""
        return (self.cost - self._bound) / max(abs(self.cost), 1e-300) if np.isfinite(self.cost) else 0.0

    def record(self, totals: Totals) -> None:
        assert self.next is not None
        tried = self.next
        self.next = None
        self._tries.append(totals)
        self.shortfall = max(self.shortfall, totals.shortfall)
        bound = float(totals.local_cut.sum(axis=0) @ self._links)
        if tried[0] and bound > self._bound:
            self._bound = bound
            self.best_try = len(self._tries) - 1
            self.cuts = CutPair(totals.cut, totals.local_cut)
            self.prices = tried[1:]
            self.restart = tried
        if len(self._tries) == 1 and not tried[1:].any() and np.all(totals.usage.sum(axis=0) <= 0):
            self.cost = float(totals.cost.sum())
            self.blend = np.ones((1, len(totals.cost)))
            return

        cost = np.array([t.cost for t in self._tries]) / self._total_weight
        usage = np.array([t.usage for t in self._tries]) / self._total_weight
        near = len(self._tries) <= len(_REACHES) and tried[0] and tried[1:].any()
        reach = _REACHES[len(self._tries) - 1] if near else np.inf
        _, excess, duals = _blend(np.zeros_like(cost), usage, np.full(usage.shape[2], np.inf), 1.0)
        if excess.sum() > _EXCESS:
            is_shown = bound / self._total_weight > 0.5 * excess.sum()
            is_stuck = len(self._tries) >= _MOST_TRIES or (len(self._tries) > 1 and np.allclose(duals, tried[1:]))
            if not tried[0] and (is_shown or is_stuck):
                proving, local = (cut.sum(axis=0)[None] / self._total_weight for cut in (totals.cut, totals.local_cut))
                if not is_shown:  # the excess is within the solver's accuracy, so only a local cut can rule it out
                    local[0, 0] += excess.sum() - bound / self._total_weight
                self.feasibility_cuts = CutPair(proving, local)
                self.excess = excess * self._total_weight
                self.restart = tried
            elif near and tried[1:][excess > 0].all():
                self.next = np.concatenate([[1.0], tried[1:] * np.where(excess > 0, reach, 1.0)])
            else:
                self.next = np.concatenate([[0.0], duals])
            return

        self.blend, _, duals = _blend(cost - cost.min(axis=0), usage, excess + 0.1 * _EXCESS, 0.0)
        self.cost = float((self.blend * cost).sum() * self._total_weight)
        settled = tried[0] and np.allclose(duals, tried[1:], rtol=1e-9, atol=1e-12)
        if self.cost - self._bound > self._accuracy * abs(self.cost) and not settled and len(self._tries) < _MOST_TRIES:
            self.next = np.concatenate([[1.0], np.maximum(duals, tried[1:] / reach)])


def _blend(cost: Floats, usage: Floats, most_excess: Floats, excess_cost: float) -> tuple[Floats, Floats, Floats]:
    """The cheapest blend of the tries, its excess over each limit, and each limit's price."""
    tries, chunks, limits = usage.shape
    convexity = sparse.hstack([sparse.eye_array(chunks)] * tries)
    program = LinearProgram(
        cost=np.concatenate([cost.ravel(), np.full(limits, excess_cost)]),
        col_lower=np.zeros(cost.size + limits),
        col_upper=np.concatenate([np.full(cost.size, np.inf), most_excess]),
        integer=np.zeros(cost.size + limits, dtype=bool),
        matrix=sparse.block_array(
            [[sparse.csr_array(usage.reshape(-1, limits).T), -sparse.eye_array(limits)], [convexity, None]]
        ),
        row_lower=np.concatenate([np.full(limits, -np.inf), np.ones(chunks)]),
        row_upper=np.concatenate([np.zeros(limits), np.ones(chunks)]),
    )
    solver = highs.load(program, presolve="off", primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    if highs.run(solver) is not SolveStatus.OPTIMAL:
        raise SolverError("HiGHS could not blend the dispatches under a yearly limit.")
    solution = solver.getSolution()
    values = np.maximum(solution.col_value, 0)
    duals = np.maximum(-np.array(solution.row_dual[:limits]), 0)
    return values[: cost.size].reshape(tries, chunks), values[cost.size :], duals
