"""The final dispatch of a plan, its AC check, and the repair of a dispatch that fails that check."""

from contextlib import suppress

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import NoDispatchFound
from decomposition.second_stage.subproblems import Subproblems
from planning.data.settings import NetworkModel
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.model import Model
from planning.repair.search import Repair
from planning.second_stage import SecondStage
from planning.task import Task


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
            evaluation = self._evaluation(second_stage.model, second_stage.subproblems, point)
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
        return evaluation.feasible and not self.fails_ac_check(evaluation)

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
        if not evaluation.feasible:
            return None
        return self.repair_of(evaluation).dispatch_of(point)

    def _evaluation(self, model: Model, subproblems: Subproblems, point: Floats) -> PlanEvaluation:
        evaluation = PlanEvaluation(model, subproblems, point, self.callback.folder)
        try:
            with self.callback.activity("Dispatching the plan, and checking it by an AC flow"):
                evaluation.run()
        except NoDispatchFound:
            evaluation.file.discard()
            raise
        return evaluation
