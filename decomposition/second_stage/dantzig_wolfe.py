"""Finds the prices of the limits that couple a group's scenarios, by Dantzig-Wolfe decomposition.

With y[k] for the solutions of the scenarios in chunk k, a group's problem is

    minimise  sum over k of cost(y[k])     subject to  sum over k of usage(y[k]) <= 0.

At any prices p >= 0 of the limits, the Lagrangian  sum over k of min (cost(y[k]) + p . usage(y[k]))  separates by
scenario. It is a lower bound on the group's cost, so its gradient gives a valid cut. Each *trial* of some prices is
one pass over the subproblems, and gives each chunk a new column. The restricted master blends the columns of all
trials t so far:

    minimise    sum over t, k of share[t, k] * cost[t, k]
    subject to  sum over t, k of share[t, k] * usage[t, k] <= 0
                sum over t of share[t, k] = 1  for each k,     share >= 0.

Its optimum is an upper bound, and the duals of its limits are the next prices to try. That is *phase two*, which ends
when the bounds meet. While no blend meets the limits, the search is in *phase one*: the master minimises the excess
over the limits, and the subproblems minimise p . usage alone. If that Lagrangian is positive, the limits cannot be
met, and its gradient gives a feasibility cut.

The search starts from the prices of the last first-stage point, which are usually nearly right. So the first few
trials depart from the master's duals in two ways. In phase two, a price may rise freely, but fall only by a set factor.
And while no blend meets the limits, a third mode comes before phase one: if every exceeded limit has a price, those
prices are raised by that factor, and the subproblems keep their cost.

Source: G. B. Dantzig and P. Wolfe, "Decomposition principle for linear programs", Operations Research 8, 1960.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Sparse
from decomposition.cuts.from_duals import CutPair
from decomposition.errors import SolverError
from decomposition.highs import SolveStatus
from decomposition.problem.linear import LinearProgram
from decomposition.second_stage.distribute import GroupOutcome

_NEGLIGIBLE_EXCESS = 1e-7  # the mean excess over the limits that counts as none
_EXCESS_MARGIN = 0.1 * _NEGLIGIBLE_EXCESS  # allowed in phase two beyond phase one's, so that the master stays feasible
_MASTER_TOLERANCE = 1e-9  # of primal and dual feasibility in the restricted master: well below that margin
_MOST_TRIALS = 60  # ends a search that tails off. Each trial costs a pass
# After each of the first trials: the most by which a price falls in phase two, and by which it is raised before phase
# one. A long step costs pivots.
_STEP_FACTORS = (1.03, 1.2, 2.0)
_CERTIFIED_SHARE = 0.5  # of the excess, which phase one's bound must reach. More gives a deeper cut, for more trials
_SAME_PRICE_RELATIVE = 1e-9  # prices this close to the last ones would only give the same columns again
_SAME_PRICE_ABSOLUTE = 1e-12  # is the same test for prices near 0
_SAME_PHASE_ONE_RELATIVE = 1e-5  # the same two tests in phase one. Looser ones end it sooner, with a weaker cut
_SAME_PHASE_ONE_ABSOLUTE = 1e-8
_TINY_COST = 1e-300  # keeps a cost of 0 out of a denominator


class PriceTrial(NamedTuple):
    """The objective with which the subproblems are solved in one trial."""

    prices: Floats  # by limit
    is_phase_one: bool = False  # if so, the subproblems ignore their cost, and minimise their priced usage alone

    @property
    def objective_weights(self) -> Floats:
        """The weight of the cost and then of each limit, as a solver takes them."""
        cost_weight = 0.0 if self.is_phase_one else 1.0
        return np.concatenate([[cost_weight], self.prices])


class _MasterSolution(NamedTuple):
    shares: Floats  # trial x chunk
    mean_excess: Floats  # by limit: the excess over it, per unit of scenario weight
    prices: Floats  # by limit


class PriceSearch:
    """The search for one group at one first-stage point. Without limits, the first trial ends it.

    The caller solves the subproblems at `next_trial` and gives the outcome to `record`, until `next_trial` is None.
    If `cost` is then finite, the limits are met. Otherwise `feasibility_cuts` and `total_excess` say why not.
    """

    def __init__(self, linking_variables: Floats, start: PriceTrial, total_weight: float, accuracy: float) -> None:
        self._linking_variables = linking_variables
        self._total_weight = total_weight  # of the scenarios. Dividing by it turns a sum into a mean
        self._accuracy = accuracy
        self.next_trial: PriceTrial | None = start
        self.warm_start = start  # where the group's search should begin at the next point
        self.outcomes: list[GroupOutcome] = []  # one for each trial so far
        self.cost_underestimate = 0.0  # the largest of any trial

        # The lower bound, and the trial that gave it. It is that of the local cuts, which steer the prices too.
        self._bound = -np.inf
        self.best_trial = 0
        self.prices: Floats = np.zeros(len(start.prices))  # by limit
        self.cuts: CutPair | None = None  # one row for each chunk

        # The upper bound, and the blend that gave it.
        self.cost = np.inf
        self.shares: Floats = np.ones((1, 1))  # trial x chunk

        # These are set only where the limits cannot be met.
        self.feasibility_cuts: CutPair | None = None  # one row
        self.total_excess: Floats = np.zeros(len(start.prices))  # by limit: the weighted sum over the scenarios

    @property
    def error(self) -> float:
        """The relative gap between the cost and the lower bound."""
        if not np.isfinite(self.cost):
            return 0.0
        return (self.cost - self._bound) / max(abs(self.cost), _TINY_COST)

    def record(self, outcome: GroupOutcome) -> None:
        """Takes the outcome of `next_trial`, and chooses the trial after it."""
        trial = self.next_trial
        assert trial is not None
        self.outcomes.append(outcome)
        self.cost_underestimate = max(self.cost_underestimate, outcome.cost_underestimate)
        lagrangian = float(outcome.cuts.local.sum(axis=0) @ self._linking_variables)
        if not trial.is_phase_one and lagrangian > self._bound:
            self._bound = lagrangian
            self.best_trial = len(self.outcomes) - 1
            self.prices = trial.prices
            self.cuts = outcome.cuts
            self.warm_start = trial

        is_first_and_unpriced = len(self.outcomes) == 1 and not trial.prices.any()
        if is_first_and_unpriced and np.all(outcome.usage.sum(axis=0) <= 0):  # no limit binds
            self.cost = float(outcome.cost.sum())
            self.shares = np.ones((1, len(outcome.cost)))
            self.next_trial = None
            return

        cost = np.array([one.cost for one in self.outcomes]) / self._total_weight  # trial x chunk
        usage = np.array([one.usage for one in self.outcomes]) / self._total_weight  # trial x chunk x limit
        matrix = _master_matrix(usage)
        any_excess = np.full(len(trial.prices), np.inf)
        least_excess = _solve_master(np.zeros_like(cost), matrix, most_excess=any_excess, excess_cost=1.0)
        if least_excess.mean_excess.sum() > _NEGLIGIBLE_EXCESS:
            self.next_trial = self._seek_feasibility(trial, lagrangian, least_excess)
        else:
            self.next_trial = self._seek_optimality(trial, cost, matrix, least_excess.mean_excess)

    def _seek_feasibility(self, trial: PriceTrial, lagrangian: float, master: _MasterSolution) -> PriceTrial | None:
        """Returns the next trial while no blend meets the limits, or None once it has made a feasibility cut."""
        if trial.is_phase_one:
            excess_bound = lagrangian / self._total_weight
            is_certified = excess_bound > _CERTIFIED_SHARE * master.mean_excess.sum()
            repeats_prices = len(self.outcomes) > 1 and np.allclose(
                master.prices, trial.prices, rtol=_SAME_PHASE_ONE_RELATIVE, atol=_SAME_PHASE_ONE_ABSOLUTE
            )
            if is_certified or repeats_prices or len(self.outcomes) >= _MOST_TRIALS:
                self._make_feasibility_cut(master.mean_excess, excess_bound, is_certified)
                self.warm_start = trial
                return None

        # The prices of the last point are usually nearly right, so raising them a little comes before phase one.
        step = self._step_factor(trial)
        is_exceeded = master.mean_excess > 0
        if step < np.inf and trial.prices[is_exceeded].all():
            return PriceTrial(trial.prices * np.where(is_exceeded, step, 1.0))
        return PriceTrial(master.prices, is_phase_one=True)

    def _make_feasibility_cut(self, mean_excess: Floats, excess_bound: float, is_certified: bool) -> None:
        by_chunk = self.outcomes[-1].cuts
        proving = by_chunk.proving.sum(axis=0, keepdims=True) / self._total_weight
        local = by_chunk.local.sum(axis=0, keepdims=True) / self._total_weight
        if not is_certified:
            # The excess is within the solver's accuracy, so only a local cut can rule this point out. Its constant is
            # raised until its value here is the excess.
            local[0, 0] += mean_excess.sum() - excess_bound
        self.feasibility_cuts = CutPair(proving, local)
        self.total_excess = mean_excess * self._total_weight

    def _seek_optimality(
        self, trial: PriceTrial, cost: Floats, matrix: Sparse, mean_excess: Floats
    ) -> PriceTrial | None:
        """Finds the cheapest blend that meets the limits. Returns the next trial, or None if the search is done."""
        extra_cost = cost - cost.min(axis=0)  # has the same best blend, in smaller numbers
        master = _solve_master(extra_cost, matrix, most_excess=mean_excess + _EXCESS_MARGIN, excess_cost=0.0)
        self.shares = master.shares
        self.cost = float((master.shares * cost).sum() * self._total_weight)

        is_gap_open = self.cost - self._bound > self._accuracy * abs(self.cost)
        repeats_prices = not trial.is_phase_one and np.allclose(
            master.prices, trial.prices, rtol=_SAME_PRICE_RELATIVE, atol=_SAME_PRICE_ABSOLUTE
        )
        if not is_gap_open or repeats_prices or len(self.outcomes) >= _MOST_TRIALS:
            return None
        lowest_prices = trial.prices / self._step_factor(trial)
        return PriceTrial(np.maximum(master.prices, lowest_prices))

    def _step_factor(self, trial: PriceTrial) -> float:
        """Returns the one of `_STEP_FACTORS` that applies after the latest trial, or infinity if none does."""
        done = len(self.outcomes)
        if done > len(_STEP_FACTORS) or trial.is_phase_one or not trial.prices.any():
            return np.inf
        return _STEP_FACTORS[done - 1]


def _master_matrix(usage: Floats) -> Sparse:
    """Returns the restricted master's matrix, given the usage as trial x chunk x limit.

    Its columns are the shares, and then the excess over each limit. Its rows are the limits, and then the convexity
    row of each chunk. It is written out by rows, since joining sparse blocks takes longer than solving a small master.
    """
    trials, chunks, limits = usage.shape
    share_count = trials * chunks
    limit_rows = np.hstack([usage.reshape(share_count, limits).T, -np.eye(limits)])  # limit x column
    limit, column = np.nonzero(limit_rows)
    shares_by_chunk = np.arange(share_count).reshape(trials, chunks).T  # chunk x trial: the column of each share

    values = np.concatenate([limit_rows[limit, column], np.ones(share_count)])
    columns = np.concatenate([column, shares_by_chunk.ravel()])
    row_lengths = np.concatenate([np.count_nonzero(limit_rows, axis=1), np.full(chunks, trials)])
    row_starts = np.concatenate([[0], np.cumsum(row_lengths)])
    return sparse.csr_array((values, columns, row_starts), shape=(limits + chunks, share_count + limits))


def _solve_master(cost: Floats, matrix: Sparse, most_excess: Floats, excess_cost: float) -> _MasterSolution:
    """Solves the restricted master. `cost` is trial x chunk, and `most_excess` is by limit."""
    trials, chunks = cost.shape
    limits = len(most_excess)
    share_count = trials * chunks
    program = LinearProgram(
        cost=np.concatenate([cost.ravel(), np.full(limits, excess_cost)]),
        col_lower=np.zeros(share_count + limits),
        col_upper=np.concatenate([np.full(share_count, np.inf), most_excess]),
        integer=np.zeros(share_count + limits, dtype=bool),
        matrix=matrix,
        row_lower=np.concatenate([np.full(limits, -np.inf), np.ones(chunks)]),
        row_upper=np.concatenate([np.zeros(limits), np.ones(chunks)]),
    )
    solver = highs.load(
        program,
        presolve="off",
        primal_feasibility_tolerance=_MASTER_TOLERANCE,
        dual_feasibility_tolerance=_MASTER_TOLERANCE,
    )
    if highs.run(solver) is not SolveStatus.OPTIMAL:
        raise SolverError("HiGHS could not blend the dispatches under a yearly limit.")
    solution = solver.getSolution()
    values = np.maximum(solution.col_value, 0)
    return _MasterSolution(
        shares=values[:share_count].reshape(trials, chunks),
        mean_excess=values[share_count:],
        prices=np.maximum(-np.array(solution.row_dual[:limits]), 0),
    )
