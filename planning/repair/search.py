"""Repairs a plan whose dispatch fails the AC check because the LP's relaxation is not exact.

The LP relaxes each branch's  current^2 * v = P^2 + Q^2  to the cone  current^2 * v >= P^2 + Q^2,  where v is the
squared voltage. It also lets a store charge while it discharges. Where wasting energy pays, as at a voltage or export
limit, its optimum does both. The repair is a fixed-point iteration:

1. Find the dispatch, and run an AC flow on its injections.
2. In each step that fails, pin the currents to those of the AC flow, so that inventing losses gains nothing. Hold a
   store that charges while it discharges to the direction that prevailed.
3. Repeat until the check passes, and the pins agree with the AC flow.

A Benders search on the model so restricted then proposes another plan, which is repaired in its turn. The restricted
model is no relaxation, so it never gives a bound. The bound is raised by a separate search, on a tighter relaxation.

The repair is a heuristic. For the relaxation, see M. Farivar and S. H. Low, "Branch flow model: relaxations and
convexification", IEEE Transactions on Power Systems 28, 2013.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback, UnloggedCallback
from decomposition.cuts.kinds import Cuts
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.methods import benders, infeasibility
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer.discrete import subproblems_of
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState
from planning.ac.ac_check import CheckedDispatch
from planning.data.series import Series
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.model import Dispatch, Model
from planning.formulation.networks.envelope import envelope
from planning.repair.restrictions import Restrictions
from planning.task import Task
from planning.words import money

_MOST_PLANS = 12  # each further plan may be cheaper, but costs a search and a repair
_LEAST_GAIN = 0.1  # of the allowed gap. After a plan that gains no more, another is not thought worth its cost
_MOST_ROUNDS = 40  # of dispatching and restricting one plan. It ends an iteration that does not converge
_FREE_ROUNDS = 8  # after these, pins may only fall, so that a dispatch that oscillates is given the lower losses
_FLOOR_RETRIES = 3  # times that the pins' floors may be removed, to rescue a discrete dispatch. Each costs more rounds
_BOUND_SHARE = 0.5  # of the gap, for the tighter relaxation. The rest is left for what the repair adds to the cost
_PIN_FACTORS = (1.0, 0.5, 0.0)  # scale the pinned losses in the last resort. Each costs a search


@dataclass(frozen=True)
class Repaired:
    """The outcome of a repair."""

    best: PlanEvaluation | None  # None if no plan has passed the check
    lower: float  # a lower bound on the objective
    violations: list[str]  # what is missed, if the restricted model has no plan at all


class Repair:
    """One repair, on a repairable model. Every method is called by all ranks together.

    A rank restricts only the subproblems that it solves.
    """

    def __init__(self, model: Model, ranks: Ranks, task: Task, callback: SolverCallback) -> None:
        self._model = model
        self._ranks = ranks
        self._accelerations = task.accelerations
        self._callback = UnloggedCallback(callback)
        self._note = callback.note
        self._subproblems = subproblems_of(model.program, ranks, task.accelerations, self._callback, task.gap)
        self._active = Restrictions(model)  # the subproblems are given these by `_apply_restrictions`
        self._fallback = Restrictions(model)  # these restrict entire scenarios, for when nothing less works
        self._best: PlanEvaluation | None = None
        self._data_of_best: Floats | None = None  # the restrictions under which the best plan has passed
        self._lower = -np.inf
        self._no_cuts = Cuts.none(model.investment.linking_columns.shape[1])

    def dispatch_of(self, point: Floats) -> PlanEvaluation | None:
        """Repairs the dispatch of a given plan, and tries no other."""
        evaluation = self._repair_dispatch(point)
        self._apply_restrictions()  # the results are worked out on the evaluation's subproblems
        return evaluation

    def of_plan(self, point: Floats) -> Repaired:
        """Does as `dispatch_of`, and says what a plan that cannot be repaired misses."""
        if evaluation := self.dispatch_of(point):
            return Repaired(evaluation, -np.inf, [])
        self._active.remove_bars()  # a direction that was only guessed should not be reported as the cause
        return Repaired(None, -np.inf, self._restricted_subproblems().violations(point))

    def of_search(self, state: SolverState, gap: Gap) -> Repaired:
        """Repairs the best plan of a finished search, and looks for better ones while the gap is open."""
        self._lower = state.lower
        violations = []
        try:
            violations = self._try_plans(state, gap)
        except SolverError as error:
            if not self._best:
                raise
            self._note(f"The search for a better plan failed. {error}")
        if self._data_of_best is not None:
            self._subproblems.set_own_data(self._data_of_best)  # the results are worked out on these subproblems
        return Repaired(self._best, self._lower, violations)

    def _apply_restrictions(self) -> None:
        """Gives the subproblems a copy of the active restrictions. An evaluation that holds them sees it too."""
        self._subproblems.set_own_data(self._active.data)

    def _restricted_subproblems(self) -> Subproblems:
        """Returns the subproblems, under the active restrictions."""
        self._apply_restrictions()
        return self._subproblems

    def _try_plans(self, state: SolverState, gap: Gap) -> list[str]:
        """Repairs a plan and searches for the next, in turn. Returns the violations, if there is no plan at all."""
        assert state.incumbent is not None
        point = state.incumbent
        tried = set[bytes]()
        cuts = self._no_cuts  # those with which each search starts
        for number in range(1, _MOST_PLANS + 1):
            tried.add(point.tobytes())
            earlier_data = self._active.data.copy()
            repaired = self._repair_dispatch(point)
            if repaired:
                self._note(f"Plan {number} costs {money(self._model.study.base.money * repaired.objective)}.")
                gain = self._keep_if_better(repaired)
            else:
                self._note(f"Plan {number} cannot be repaired.")
                gain = 0.0

            if number == 1 and not self._is_gap_closed(gap):
                cuts = self._raise_bound(state, gap.times(_BOUND_SHARE) if self._best else gap)
            has_stalled = self._best is not None and gain <= _LEAST_GAIN * gap.allowed(self._best.objective)
            if has_stalled or self._is_gap_closed(gap):
                break

            if self._best:
                self._active.add_earlier_pins(earlier_data)  # or the search would go back to the earlier plans
            else:
                self._active.data[:] = self._fallback.data
            proposal = self._search_restricted(cuts, point, gap).incumbent
            if proposal is None and not self._best:
                proposal, violations = self._last_resort(point, tried, gap)
                if proposal is None:
                    return violations
            if proposal is None or proposal.tobytes() in tried:
                break
            point = proposal
        return []

    def _is_gap_closed(self, gap: Gap) -> bool:
        return self._best is not None and gap.closed(self._best.objective, self._lower)

    def _keep_if_better(self, repaired: PlanEvaluation) -> float:
        """Keeps the cheaper of the best plan and one that has just been repaired. Returns what the latter saves."""
        best_objective = self._best.objective if self._best else np.inf
        gain = best_objective - repaired.objective
        if gain > 0:
            if self._best:
                self._best.file.discard()
            self._best = repaired
            self._data_of_best = self._active.data.copy()
        else:
            repaired.file.discard()
        return gain

    def _repair_dispatch(self, point: Floats) -> PlanEvaluation | None:
        """Returns the evaluation of a plan whose dispatch passes the AC check, or None if none was found.

        It starts unrestricted, so that a plan costs the same whichever plans came before it. Only if that fails does
        it start again, from the fallback restrictions.
        """
        self._active.data[:] = 0.0
        if evaluation := self._iterate_restrictions(point):
            return evaluation
        self._active.data[:] = self._fallback.data
        return self._iterate_restrictions(point)

    def _iterate_restrictions(self, point: Floats) -> PlanEvaluation | None:
        """Dispatches and restricts until the restrictions converge. Returns the evaluation, if it passes."""
        program = self._model.program
        evaluation = PlanEvaluation(self._model, self._subproblems, point, self._callback.folder)
        retries = _FLOOR_RETRIES if program.recourse.discrete else 0
        stages: list[int] | None = None  # those to dispatch. None stands for all
        for round_number in range(_MOST_ROUNDS):
            self._apply_restrictions()
            restrict = partial(self._restrict, only_lower=round_number >= _FREE_ROUNDS)
            stages = evaluation.run(stages, restrict)
            if not stages and not evaluation.feasible and round_number > 0 and retries > 0:
                # Nothing may be left to supply the pinned losses, as when an island's last genset has to stop.
                stages = [stage for stage in range(len(program.groups)) if stage not in evaluation.totals]
                self._active.remove_floors(stages)
                retries -= 1
            if not stages:
                break
        if evaluation.passes:
            return evaluation
        evaluation.file.discard()
        return None

    def _restrict(self, stage: int, dispatch: Dispatch, checked: CheckedDispatch, only_lower: bool) -> bool:
        """Updates the restrictions from a stage's AC check, and says whether the stage has to be dispatched again."""
        self._fallback.restrict_entirely(stage, dispatch, checked)
        return self._active.restrict_failures(stage, dispatch, checked, only_lower)

    def _search_restricted(self, cuts: Cuts, start: Floats, gap: Gap) -> SolverState:
        return self._search(self._restricted_subproblems(), cuts, start, gap)

    def _search(self, subproblems: Subproblems, cuts: Cuts, start: Floats, gap: Gap) -> SolverState:
        """Runs Benders from these cuts and this plan. The lower bound is infinite if it shows that there is no plan."""
        state = SolverState(cuts, strict=False)
        benders.evaluate_and_add_cuts(subproblems, state, start, gap)
        state.phase = Phase.RELAXED
        if benders.solve(subproblems, state, gap, self._callback) is Ending.INFEASIBLE:
            state.lower = np.inf
        return state

    def _raise_bound(self, state: SolverState, gap: Gap) -> Cuts:
        """Solves the relaxation in which no current exceeds what its own step allows. Returns that search's cuts."""
        assert state.incumbent is not None
        program = replace(self._model.program, own_data=_bounds_on_currents(self._model))
        subproblems = Subproblems(program, self._ranks, self._accelerations, self._callback)
        has_same_layout = np.array_equal(subproblems.layout, np.asarray(state.layout))
        cuts = state.cuts if has_same_layout else self._no_cuts
        tightened = self._search(subproblems, cuts, state.incumbent, gap)
        if tightened.lower < np.inf:
            self._lower = max(self._lower, tightened.lower)
        return tightened.cuts

    def _last_resort(self, start: Floats, tried: set[bytes], gap: Gap) -> tuple[Floats | None, list[str]]:
        """Returns another plan to try when the restricted model has none, or else what the nearest plan misses.

        The directions were only guessed, and the pins are the losses of a plan that has failed. So the study
        is not called infeasible before lower losses, and the nearest plan's own, have been tried too.
        """
        self._active.remove_bars()
        full_pins = self._active.data.copy()
        searches = []
        for factor in _PIN_FACTORS:
            self._active.scale_pins(factor)
            search = self._search_restricted(self._no_cuts, start, gap)
            self._active.data[:] = full_pins
            if search.incumbent is not None and search.incumbent.tobytes() not in tried:
                return search.incumbent, []
            searches.append(search)

        with_full_pins = searches[0]
        if with_full_pins.incumbent is not None:  # there are plans, so no violation can be reported
            return None, []
        subproblems = self._restricted_subproblems()
        nearest = infeasibility.nearest_plan(subproblems, with_full_pins, self._callback)
        if nearest.tobytes() in tried:
            return None, subproblems.violations(nearest)
        return nearest, []


def _bounds_on_currents(model: Model) -> Floats:
    """Returns own data that bounds each current by what the injections of its own step allow, under any plan.

    Every AC flow meets these bounds, so the model stays a relaxation.
    """
    study = model.study
    restrictions = Restrictions(model)
    if not study.tree.lines:
        return restrictions.data
    originals = model.original_scenario

    def values_of(stage: int, series: Series) -> Floats:
        """Returns the value of a series in each step of each scenario, as one vector."""
        values = series.by_scenario(study)[originals] * series.by_stage(study)[stage]
        return np.broadcast_to(values, (len(originals), study.steps)).ravel()

    for stage in range(len(model.program.groups)):
        most = envelope(
            study, model.injection_bounds, partial(values_of, stage)
        ).current_squared  # arc x (scenario, step)
        trim = np.maximum(model.max_current_squared - most.T, 0)
        restrictions.set_trim(stage, trim.reshape(len(originals), study.steps, -1))
    return restrictions.data
