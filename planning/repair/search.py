"""Mends a plan whose dispatch fails the AC check, because the relaxation has cheated.

In a step that fails, each branch's current is pinned to that of the AC flow, so that inventing losses
gains nothing. Storage that charges while it discharges is held to the direction that prevailed. The
dispatch is then found again, and pinned again, until the check passes. That restricted model also
gives new plans to try, but never a bound.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import Cuts
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.methods import benders, infeasibility
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer.discrete import subproblems_of
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState
from planning.ac.ac_check import Checked
from planning.data.series import Series
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.model import Dispatch, Model
from planning.formulation.networks.envelope import envelope
from planning.repair.restrictions import Restrictions
from planning.task import Task

_MOST_PLANS = 12
_MOST_ROUNDS = 40
_RETRIES = 3
_PATIENCE = 8  # rounds, after which a dispatch that swings between two flows is given the lower losses


@dataclass(frozen=True)
class Repaired:
    best: PlanEvaluation | None  # None if no plan passed the check
    lower: float
    violations: list[str]  # if the restricted model has no plan at all


class _Unlogged(SolverCallback):
    """Lets a callback stop an inner search, whose iterations are not those of the run."""

    def __init__(self, callback: SolverCallback) -> None:
        self.folder = callback.folder
        self._callback = callback

    def check(self) -> None:
        self._callback.check()

    def advanced(self, done: int, total: int) -> None:
        self._callback.advanced(done, total)


class Repair:
    """Every method is called by all ranks together. A rank restricts only the subproblems that it solves."""

    def __init__(self, model: Model, ranks: Ranks, task: Task, callback: SolverCallback) -> None:
        assert model.program.own_data is not None
        self._model = model
        self._ranks = ranks
        self._accelerations = task.accelerations
        self._callback = _Unlogged(callback)
        self._note = callback.note
        self._active = Restrictions(model, model.program.own_data)
        self._clamps = Restrictions(model, np.zeros_like(model.program.own_data))  # for when nothing less works
        self._subproblems = subproblems_of(model.program, ranks, task.accelerations, self._callback, task.gap)

    def of_plan(self, point: Floats) -> Repaired:
        """Mends the dispatch alone."""
        if evaluation := self._mended(point):
            return Repaired(evaluation, -np.inf, [])
        self._active.lift_bars()  # a direction that was only guessed may not be what is blamed
        return Repaired(None, -np.inf, self._subproblems.violations(point))

    def of_search(self, state: SolverState, gap: Gap) -> Repaired:
        """Mends the best plan of a finished search, and looks for better ones while the gap is open."""
        assert state.incumbent is not None
        self._best: PlanEvaluation | None = None
        self._data_of_best = self._active.data
        self._lower = state.lower
        violations = []
        try:
            violations = self._try_plans(state, state.incumbent, gap)
        except SolverError as error:
            if not self._best:
                raise
            self._note(f"The search for a better plan failed. {error}")
        self._active.data[:] = self._data_of_best
        return Repaired(self._best, self._lower, violations)

    def _try_plans(self, state: SolverState, point: Floats, gap: Gap) -> list[str]:
        """Returns the violations, if the restricted model has no plan at all."""
        data = self._active.data
        tried = set[bytes]()
        cuts = state.cuts[:0]
        for number in range(1, _MOST_PLANS + 1):
            tried.add(point.tobytes())
            earlier = data.copy()
            mended = self._mended(point)
            self._note(f"Plan {number} " + (f"costs {mended.objective:,.0f}." if mended else "cannot be repaired."))
            gain = (self._best.objective if self._best else np.inf) - mended.objective if mended else 0.0
            if loser := self._best if gain > 0 else mended:
                loser.file.discard()
            if gain > 0:
                self._best = mended
                self._data_of_best = data.copy()
            best = self._best
            if number == 1 and not (best and gap.closed(best.objective, self._lower)):
                bound, cuts = self._tightened(state, gap.times(0.5) if best else gap)
                self._lower = max(self._lower, bound)
            if best and (gap.closed(best.objective, self._lower) or gain <= 0.1 * gap.allowed(best.objective)):
                break
            self._active.recall(earlier)
            if not best:
                data[:] = self._clamps.data
            found = self._search(self._subproblems, cuts, point, gap).incumbent
            if found is None and not best:
                found, violations = self._last_resort(point, tried, gap)
                if found is None:
                    return violations
            if found is None or (point := found).tobytes() in tried:
                break
        return []

    def _mended(self, point: Floats) -> PlanEvaluation | None:
        """Starts unrestricted, so that a plan costs the same however it was come by."""
        for start in (0.0, self._clamps.data):
            self._active.data[:] = start
            evaluation = PlanEvaluation(self._model, self._subproblems, point, self._callback.folder)
            stages = None
            retries = _RETRIES * bool(self._model.program.recourse.discrete)
            for done in range(_MOST_ROUNDS):
                stages = evaluation.run(stages, partial(self._restrict, done >= _PATIENCE))
                if not stages and done and retries and not evaluation.feasible:
                    stages = [stage for stage in range(len(self._active.data)) if stage not in evaluation.years]
                    self._active.lift_floors(stages)
                    retries -= 1
                if not stages:
                    break
            if evaluation.passes:
                return evaluation
            evaluation.file.discard()
        return None

    def _restrict(self, cautious: bool, stage: int, dispatch: Dispatch, checked: Checked) -> bool:
        self._clamps.clamp(stage, dispatch, checked)
        return self._active.mend(stage, dispatch, checked, cautious)

    def _search(self, subproblems: Subproblems, cuts: Cuts, start: Floats, gap: Gap) -> SolverState:
        """Its lower bound is infinite if it has shown that there is no plan."""
        subproblems.forget()
        state = SolverState(cuts, strict=False)
        benders.evaluate_and_add_cuts(subproblems, state, start, gap)
        state.phase = Phase.RELAXED
        if benders.solve(subproblems, state, gap, self._callback) is Ending.INFEASIBLE:
            state.lower = np.inf
        return state

    def _tightened(self, state: SolverState, gap: Gap) -> tuple[float, Cuts]:
        """The bound and the cuts of the relaxation in which no current exceeds what its own step allows."""
        assert state.incumbent is not None
        model = self._model
        study = self._model.study
        trims = Restrictions(model, np.zeros_like(self._active.data))
        first = np.unique(model.place, return_index=True)[1]

        def level(stage: int, series: Series) -> Floats:
            values = series.by_scenario(study)[first] * series.by_stage(study)[stage]
            return np.broadcast_to(values, (len(first), study.steps)).ravel()

        for stage in range(len(trims.data)) if study.tree.lines else ():
            most = envelope(study, model.injection_bounds, partial(level, stage)).current_squared
            trim = np.maximum(model.max_current_squared - most.T, 0).reshape(len(first), study.steps, -1)
            trims.put("trim", stage, np.arange(len(first)), trim)
        subproblems = Subproblems(
            replace(model.program, own_data=trims.data), self._ranks, self._accelerations, self._callback
        )
        cuts = state.cuts if np.array_equal(subproblems.layout, np.asarray(state.layout)) else state.cuts[:0]
        tightened = self._search(subproblems, cuts, state.incumbent, gap)
        return tightened.lower if tightened.lower < np.inf else -np.inf, tightened.cuts

    def _last_resort(self, start: Floats, tried: set[bytes], gap: Gap) -> tuple[Floats | None, list[str]]:
        """Another plan to try, when the restricted model has none; or else what the nearest plan misses.

        The directions were only guessed, and the pins are the losses of a plan that has failed. So the study
        is not called infeasible before lower losses, and the nearest plan's own, have been tried too.
        """
        self._active.lift_bars()
        pins = self._active.data.copy()
        searches = []
        for factor in (1.0, 0.5, 0.0):
            self._active.scale_pins(factor)
            searches.append(
                self._search(self._subproblems, Cuts.none(self._model.investment.link_columns.shape[1]), start, gap)
            )
            self._active.data[:] = pins
            if (found := searches[-1].incumbent) is not None and found.tobytes() not in tried:
                return found, []
        if searches[0].incumbent is not None:
            return None, []
        self._subproblems.forget()
        nearest = infeasibility.nearest_plan(self._subproblems, searches[0], self._callback)
        return (None, self._subproblems.violations(nearest)) if nearest.tobytes() in tried else (nearest, [])
