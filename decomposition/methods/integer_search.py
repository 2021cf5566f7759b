"""The search for the best plan when the subproblems have discrete decisions.

It begins where a search with those decisions relaxed has ended. The cuts and the lower bound of that search still
hold, but its costs are too low. Each round here does the following:

1. It finds the true cost of a plan, with the discrete decisions restored. That is an upper bound.
2. It adds *strengthened Benders cuts* at that plan. Such a cut keeps the slope s of the LP's cut, and raises its
   constant to the minimum of `true cost(z) - s . z`, which is a MILP. The linking variables z range only over the
   plans that may still beat the incumbent.
3. The master gives a new lower bound and the next plan. If that plan is not new, the subproblems are asked which
   linking variables they would raise.

This need not close the gap. So if the program is small, its extensive form is given to HiGHS at the end.

Source: Zou, Ahmed and Sun, "Stochastic dual dynamic integer programming", Mathematical Programming 175, 2019, for
the strengthened cuts.
"""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import NewCuts
from decomposition.gap import Gap
from decomposition.highs import SolveStatus
from decomposition.methods import monolith
from decomposition.methods.master import Master
from decomposition.second_stage.integer.discrete import SHARE_OF_GAP, DiscreteSubproblems
from decomposition.second_stage.integer.milps import NODES
from decomposition.state import SolverState
from decomposition.words import figure

_MOST_PLANS = 6  # more rounds may find a better plan, and each may solve a MILP for every subproblem
_STALLED_SHARE = 0.9  # if a round leaves this share of the open gap, strengthened cuts are not worth their MILPs
_MOST_EXTENSIVE_COLUMNS = 4_000  # of all subproblems together. More would take HiGHS longer, often in vain


def solve(
    subproblems: DiscreteSubproblems, state: SolverState, point: Floats, gap: Gap, callback: SolverCallback
) -> bool:
    """Searches from the plan `point`. Returns False if it has proved that no plan is feasible.

    `state` starts with the relaxation's cuts and bound, and no incumbent. The strengthened cuts that it gains hold
    only for plans that may beat its incumbent, so they must not reach any other search.
    """
    return _IntegerSearch(subproblems, state, gap, callback).run(point)


class _IntegerSearch:
    def __init__(
        self, subproblems: DiscreteSubproblems, state: SolverState, gap: Gap, callback: SolverCallback
    ) -> None:
        self._subproblems = subproblems
        self._state = state
        self._gap = gap
        self._callback = callback
        self._program = subproblems.program
        self._ranks = subproblems.ranks
        self._master = Master(self._program, subproblems.cut_groups, callback)
        self._tried: set[bytes] = set()  # the plans that have been costed

    def run(self, plan: Floats) -> bool:
        state = self._state
        open_gap = np.inf
        for _ in range(_MOST_PLANS):
            self._evaluate(plan)
            if self._is_gap_closed():
                return True
            previous_gap = open_gap
            open_gap = state.upper - state.lower
            candidate = None
            if self._subproblems.are_few and open_gap < _STALLED_SHARE * previous_gap:
                candidate = self._strengthen_cuts(plan)
            if self._is_gap_closed():
                return True
            if candidate is None or candidate.tobytes() in self._tried:
                wanted = self._subproblems.wanted(plan)
                candidate = self._ranks.first(partial(self._master.best_with_at_least, state, wanted, self._gap))
            if candidate is None or candidate.tobytes() in self._tried:
                break
            plan = candidate

        if self._is_small() and monolith.is_reliable(self._program):
            status = self._solve_extensive_form()
            return status is not SolveStatus.INFEASIBLE or state.incumbent is not None
        return True

    def _is_gap_closed(self) -> bool:
        return self._gap.closed(self._state.upper, self._state.lower)

    def _evaluate(self, plan: Floats) -> None:
        """Finds a plan's true cost, and offers it as the incumbent."""
        state = self._state
        self._tried.add(plan.tobytes())
        cost = self._program.objective(plan, self._subproblems.true_costs(plan))
        state.offer(plan, cost, integral=True, magnitude=state.magnitude)
        figures = f"costs {figure(state.money_base * cost)}. The bound is {figure(state.money_base * state.lower)}"
        self._callback.note(f"Not relaxed, plan {len(self._tried)} {figures}.")

    def _strengthen_cuts(self, plan: Floats) -> Floats | None:
        """Adds the ordinary and the strengthened cuts at a plan, raises the bound, and returns the master's plan."""
        state = self._state
        lower, upper = self._ranks.first(
            partial(self._master.tightened_bounds, state.cuts, state.upper, state.magnitude)
        )
        columns = self._program.linking_columns
        state.add_cuts(self._subproblems.evaluate(plan).cuts)
        state.add_cuts(NewCuts(self._subproblems.strengthened_cuts(plan, lower[columns], upper[columns])))
        master_gap = self._gap.times(SHARE_OF_GAP)
        proposal = self._ranks.first(partial(self._master.prove, state.cuts, state, master_gap, integral=True))
        if proposal is None:
            return None
        state.raise_bound(proposal.bound)
        return proposal.point

    def _is_small(self) -> bool:
        count = self._program.subproblem_count
        if count * self._program.recourse.columns > _MOST_EXTENSIVE_COLUMNS:
            return False  # this is checked first, since `as_lp` may have to build a model
        return count * self._subproblems.as_lp.recourse.columns <= _MOST_EXTENSIVE_COLUMNS

    def _solve_extensive_form(self) -> SolveStatus:
        """Gives the whole program to HiGHS for a limited number of nodes, and takes over its bound and its plan."""
        state = self._state
        self._callback.note("The study is small, so it is given to HiGHS whole.")
        program = self._subproblems.as_lp
        result, cost, choices = self._ranks.first(
            partial(monolith.solve_extensive_form, program, state, self._gap, self._callback, most_nodes=NODES)
        )
        if result.stop:
            raise self._ranks.shared(result.stop)
        state.raise_bound(result.bound)
        if result.point is not None and cost < state.upper:
            self._subproblems.improve(result.point, choices)
            self._evaluate(result.point)
        return result.status
