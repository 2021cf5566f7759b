"""The final dispatch of a plan, its AC check, and the repair of a dispatch that fails that check."""

from contextlib import suppress

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import EXACT, NoDispatchFound
from decomposition.second_stage.subproblems import Subproblems
from planning.data.settings import NetworkModel
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.model import Model
from planning.repair.search import Repair
from planning.second_stage import SecondStage
from planning.task import Task

# The error of a final dispatch, as a share of the allowed gap.
_MOST_ERROR = 0.3  # beyond this it is found again, which takes as long once more
_REFINED_ERROR = 0.04  # what is then asked for


class PlanChecker:
    """Checks the plans of one task, which is in per unit. Every method is called by all ranks together."""

    def __init__(self, task: Task, second_stage: SecondStage, ranks: Ranks, callback: SolverCallback) -> None:
        self.task = task
        self.second_stage = second_stage
        self.ranks = ranks
        self.callback = callback

    def dispatch(self, point: Floats, must_be_feasible: bool = False) -> PlanEvaluation:
        """Where the radial solver gives no dispatch that passes the AC check, the LP solver takes its place."""
        second_stage = self.second_stage
        if not second_stage.is_radial:
            return self._evaluation(second_stage.model, second_stage.subproblems, point)
        with suppress(NoDispatchFound):
            evaluation = self._radial_evaluation(second_stage.model, second_stage.subproblems, point)
            if not self.fails_ac_check(evaluation) and (evaluation.feasible or not must_be_feasible):
                return evaluation
            evaluation.file.discard()
        self.callback.note("The radial solver could not find the plan's dispatch, so it is left to the LP.")
        return self._evaluation(*second_stage.fall_back(), point)

    def fails_ac_check(self, evaluation: PlanEvaluation) -> bool:
        """Under `block-losses` the check only reports, so no plan fails it."""
        is_branch_flow = self.task.study.settings.network.model == NetworkModel.BRANCH_FLOW
        return is_branch_flow and evaluation.finding.violations > 0

    def is_sound(self, evaluation: PlanEvaluation) -> bool:
        return evaluation.feasible and not self.fails_ac_check(evaluation) and not evaluation.discrepancies()

    def new_repair(self) -> Repair:
        return Repair(self.second_stage.repairable_model, self.ranks, self.task, self.callback)

    def repair_of(self, failed: PlanEvaluation) -> Repair:
        self.callback.note(f"The AC check fails, first in {failed.finding.example}. Repairing the dispatch.")
        return self.new_repair()

    def sound_dispatch(self, point: Floats) -> PlanEvaluation | None:
        """Returns a dispatch of a plan that passes the AC check, if need be after a repair; or None."""
        evaluation = self.dispatch(point)
        if self.is_sound(evaluation):
            return evaluation
        evaluation.file.discard()
        if not evaluation.feasible or not self.fails_ac_check(evaluation):
            return None
        if self.second_stage.spare_radial:
            with suppress(NoDispatchFound):
                exact = self._radial_evaluation(*self.second_stage.spare_radial, point)
                if self.is_sound(exact):
                    return exact
                exact.file.discard()
        return self.repair_of(evaluation).dispatch_of(point)

    def _radial_evaluation(self, model: Model, subproblems: Subproblems, point: Floats) -> PlanEvaluation:
        """The solver's accuracy is relative to each subproblem's cost, and the gap to the objective.

        So where a plan nearly breaks even, it is dispatched again, and more exactly.
        """
        evaluation = self._evaluation(model, subproblems, point)
        if not evaluation.feasible:
            return evaluation
        allowed = self.task.gap.allowed(evaluation.objective)
        accuracy = subproblems.solver.accuracy
        if accuracy <= EXACT or accuracy * evaluation.magnitude <= _MOST_ERROR * allowed:
            return evaluation
        evaluation.file.discard()
        subproblems.set_accuracy(max(_REFINED_ERROR * allowed / evaluation.magnitude, EXACT))
        return self._evaluation(model, subproblems, point)

    def _evaluation(self, model: Model, subproblems: Subproblems, point: Floats) -> PlanEvaluation:
        evaluation = PlanEvaluation(model, subproblems, point, self.callback.folder)
        try:
            with self.callback.activity("Dispatching the plan, and checking it by an AC flow"):
                evaluation.run()
        except NoDispatchFound:
            evaluation.file.discard()
            raise
        return evaluation
