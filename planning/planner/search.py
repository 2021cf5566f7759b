"""The search for the best plan: runs a task's method, and then enforces any discrete decisions of the operation."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.errors import CrossedBounds, SolverError
from decomposition.gap import Gap
from decomposition.methods import benders, integer_search, monolith, proving
from decomposition.methods.ph import loop as hedging
from decomposition.second_stage.integer import discrete
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState
from planning.planner import descent
from planning.reinforcement import choice
from planning.second_stage import SecondStage
from planning.study.plan import Plan, radiality_violations
from planning.task import Method, Task

if TYPE_CHECKING:
    from planning.reinforcement.search import ReinforcementSearch

# The share of the gap that a search on the radial solver runs to. The final dispatch is found afresh, and may cost a
# little more.
_RADIAL_SHARE_OF_GAP = 0.9

_METHODS = {Method.BENDERS: benders, Method.PH: hedging, Method.MONOLITH: monolith}

# What a result gives as the cause of a gap that stays open.
NONCONVEX = (
    "Where it pays to waste energy, as at a voltage or export limit, the bound allows for more than is possible."
)
_RELAXED = "The bound is that of on/off decisions and steps relaxed. `--method monolith` relaxes nothing."
_OPEN_POINTS = "Its open points come from a local search, which gives no bound. With them fixed, the gap is {:.2e}."
_STALLED = {
    Method.BENDERS: "No further cut raises the bound.",
    Method.PH: "Neither bound of progressive hedging moves any more. Benders can prove a smaller gap.",
    Method.MONOLITH: "HiGHS has ended within its own tolerances.",
}


class PlanSearch:
    """The search of one run. Every method is called by all ranks together.

    Attributes:
        state: The best plan, the bound and the cuts so far. At first it is the caller's, which checkpoints store.
        is_relaxed: Whether the costs in `state` are those with the operation's discrete decisions relaxed.
        is_local: Whether the search has ended with a local one for the open points.
        failure: The message of an error that the search has recovered from, if any.
    """

    def __init__(self, task: Task, state: SolverState, second_stage: SecondStage, callback: SolverCallback) -> None:
        self.state = state
        self.is_relaxed = False
        self.is_local = False
        self.failure = ""
        self._gap_with_switches_fixed = np.inf  # of the best plan
        self._task = task
        self._second_stage = second_stage
        self._callback = callback
        self._method = task.method
        if task.method is Method.MONOLITH and not monolith.is_reliable(self._subproblems.program):
            callback.note("The costs lie too far apart for one MILP with a CVaR, so Benders takes its place.")
            self._method = Method.BENDERS

    def run(self, earlier: Subproblems | None) -> Ending:
        """Searches until the gap is closed or the method stalls. `earlier` subproblems lend their warm starts."""
        try:
            self._adopt_state(earlier)
            ending = self._run_method()
            self._drop_needless_builds()
            return Ending.CONVERGED if self._target_gap().closed(self.state.upper, self.state.lower) else ending
        except SolverError as error:
            if self.state.incumbent is None:
                raise
            self.recover_from(error)
            return Ending.STALLED

    def run_from(self, point: Floats) -> Ending:
        """Searches again, now that a plan is known to be feasible. Any cut that rules it out is dropped."""
        state = self.state
        state.forget_cuts_against(self._subproblems.program.linking_variables(point))
        state.hint = point
        state.phase = Phase.RELAXED
        self._subproblems.forget_costs()  # or that plan would give no cuts
        return self.run(earlier=None)

    def enforce_integer_operation(self) -> SolverState | None:
        """Returns a state in which nothing is relaxed, or None if it is proved that no plan is feasible.

        The state has no incumbent if the plans that were tried meet the limits only relaxed.
        """
        subproblems = self._subproblems
        searched = self.state
        point = searched.incumbent
        assert point is not None
        if not isinstance(subproblems, discrete.DiscreteSubproblems):
            return searched
        if not self.is_relaxed:  # the monolith has taken the discrete decisions itself
            assert searched.choices is not None
            # With the CVaR as its whole objective, it has taken those outside the tail at random.
            take = subproblems.improve if subproblems.program.all_futures.risk.weight == 1 else subproblems.give
            take(point, searched.choices)
            return searched

        # The relaxation's cuts and bound still hold, but its best plan has to be costed again. The integer search adds
        # cuts that hold only for itself, so it works on a copy of the state, and they are left out of the one returned.
        self.state = replace(searched, upper=np.inf, incumbent=None)
        self.is_relaxed = False
        try:
            may_be_feasible = integer_search.solve(subproblems, self.state, point, self._task.gap, self._callback)
            if not may_be_feasible:
                return None
            if self._task.checked and self.state.incumbent is not None and not self.is_local:
                descent.with_true_costs(self._second_stage, self.state, self._task.gap, self._callback)
        except SolverError as error:
            if self.state.incumbent is None:
                raise
            self.recover_from(error)
        return replace(self.state, cuts=searched.cuts, local_cuts=searched.local_cuts)

    def recover_from(self, error: SolverError) -> None:
        """Lets the run go on with the best plan so far. A bound that has passed that plan's cost is dropped."""
        if isinstance(error, CrossedBounds) and self._second_stage.fallbacks():
            # The LP solver has costed some subproblems. It solves a relaxation, so the plan's cost is what is too low.
            self.state.lower = self.state.upper
            return
        self.failure = f"The search for a better plan failed. {error}"
        self._callback.note(self.failure)
        if isinstance(error, CrossedBounds):
            self.state.lower = -np.inf

    def cause_of_open_gap(self) -> str:
        """Says why the bound that `run` has found may stay below the best plan's cost."""
        if self.is_local:
            return _OPEN_POINTS.format(self._gap_with_switches_fixed)
        if self.is_relaxed:
            return _RELAXED
        if self.state.local_cuts is not None:
            return NONCONVEX
        return _STALLED[self._method]

    @property
    def _subproblems(self) -> Subproblems:
        return self._second_stage.subproblems

    def _adopt_state(self, earlier: Subproblems | None) -> None:
        """Fits what a checkpoint or an earlier search has left to this search."""
        state = self.state
        subproblems = self._subproblems
        subproblems.take_cut_groups(state.layout)
        if not state.adopt(subproblems.layout):
            self._callback.note(
                "This version lays the model out differently, so the checkpoint's search starts afresh."
            )
        if earlier:
            subproblems.inherit(earlier)
        if state.phase is Phase.PROVING:
            state.phase = Phase.INTEGER
        if self._second_stage.is_radial and not state.has_exact_costs:
            state.forget_costs()  # any costs so far are the LP solver's. That is a relaxation, so its cuts still hold
            state.has_exact_costs = True

    def _run_method(self) -> Ending:
        state = self.state
        subproblems = self._subproblems
        is_monolith = self._method is Method.MONOLITH
        is_fresh = state.phase is Phase.START
        self.is_relaxed = bool(subproblems.program.recourse.discrete) and not is_monolith
        if self.is_relaxed and is_fresh:
            self._callback.note("           (The operation's on/off decisions and steps are relaxed in these rows.)")

        gap = self._target_gap()
        if is_fresh and not is_monolith and self._task.study.topology.options:
            self._try_existing_network(gap)
        if is_monolith and subproblems.program.recourse.discrete:
            state.hint = None  # it would be costed relaxed, and the monolith's costs are not
        self._try_hint(gap)

        if self._is_radial_benders and choice.has_upgrades_and_switches(self._task):
            self._try_fixed_switches(gap)
            if self.is_local:
                return Ending.STALLED
        if self._reinforcement:
            ending = self._reinforcement.run()
            if ending is not Ending.STALLED or choice.has_many_candidates(self._task.study):
                return ending
        ending = Ending(_METHODS[self._method].solve(subproblems, state, gap, self._callback))
        if ending is Ending.STALLED and is_monolith and self._second_stage.is_radial:
            # The losses in the monolith's LP are a little too low. Benders cuts close what that leaves of the gap.
            ending = benders.solve(subproblems, state, gap, self._callback)
        if ending is Ending.STALLED and state.local_cuts is not None:
            # Some subproblem is not convex, so the cuts that have steered the search do not prove its bound.
            had_plan = state.incumbent is not None
            ending = proving.solve(subproblems, state, gap, self._callback)
            if ending is Ending.STALLED and not had_plan and state.incumbent is not None:
                return self.run_from(state.incumbent)
        return ending

    @property
    def has_tried_nearby_plans(self) -> bool:
        """Whether the descent has done so, and there are too many upgrades to try them all again."""
        return self.is_local or (choice.has_many_candidates(self._task.study) and bool(self._reinforcement))

    @cached_property
    def _reinforcement(self) -> "ReinforcementSearch | None":
        """The variant of Benders for a choice among conductors, if the study is mostly that."""
        if not (self._is_radial_benders and choice.is_choice_of_conductors(self._task.study)):
            return None
        from planning.reinforcement.search import ReinforcementSearch  # it loads Numba

        return ReinforcementSearch(self._second_stage, self.state, self._target_gap(), self._callback)

    @property
    def _is_radial_benders(self) -> bool:
        return self._method is Method.BENDERS and self._second_stage.is_radial

    def _try_fixed_switches(self, gap: Gap) -> None:
        """Offers the best plans for some choices of open points. A large study is left at that."""
        from planning.planner.fixed_switches import plans_with_fixed_switches  # it loads Numba

        state = self.state
        for found in plans_with_fixed_switches(self._task, gap, self._subproblems.ranks, self._callback):
            point = self._second_stage.model.investment.point(found.plan)
            if self._subproblems.program.first_stage.allows(point):
                self._try_plan(point, gap)
            if state.incumbent is not None and np.array_equal(state.incumbent, point):
                self._gap_with_switches_fixed = found.gap
            state.close_iteration()
            self._callback.iterated(state)
        is_large = choice.is_too_large_to_prove_switches(self._task.study)
        self.is_local = is_large and self._gap_with_switches_fixed < np.inf

    def _try_plan(self, point: Floats, gap: Gap) -> None:
        if self._reinforcement:
            self._reinforcement.try_plan(point, gap)
        else:
            benders.evaluate_and_add_cuts(self._subproblems, self.state, point, gap)

    def _drop_needless_builds(self) -> None:
        """A monolith's discrete decisions belong to its own plan, so they rule this out."""
        state = self.state
        if self._task.checked and state.incumbent is not None and state.choices is None and not self.is_local:
            descent.Descent(self._second_stage, state, self._try_plan, self._callback).run()

    def _target_gap(self) -> Gap:
        """The gap that the method runs to. It leaves room for what the later steps add to the plan's cost."""
        if self.is_relaxed:
            return self._task.gap.times(discrete.SHARE_OF_GAP)
        if self._second_stage.is_radial:
            return self._task.gap.times(_RADIAL_SHARE_OF_GAP)
        return self._task.gap

    def _try_existing_network(self, gap: Gap) -> None:
        """Costs the plan that changes nothing, if it is allowed. Without cuts, the master would start anywhere."""
        first_stage = self._subproblems.program.first_stage
        point = self._second_stage.model.investment.point(Plan())
        is_within_bounds = np.all((first_stage.col_lower <= point) & (point <= first_stage.col_upper))
        is_allowed = is_within_bounds and not first_stage.violations(point)
        if is_allowed and not any(radiality_violations(self._task.study, Plan())):
            self._try_plan(point, gap)

    def _try_hint(self, gap: Gap) -> None:
        """Costs the plan that an earlier search has left, if there is one."""
        if self.state.hint is None:
            return
        first_stage = self._subproblems.program.first_stage
        point = np.clip(self.state.hint, first_stage.col_lower, first_stage.col_upper)
        self._try_plan(point, gap)
        self.state.hint = None
