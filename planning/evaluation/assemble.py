"""Turns the way in which a run has ended into its result."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from decomposition.gap import relative_gap
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import SolverState
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.evaluation.yearly import ac_summary, spread_of, yearly_tables
from planning.formulation.investment import Investment
from planning.results.plan_table import plan_table
from planning.results.result import RunResult, Status
from planning.results.tables import Table
from planning.results.versions import versions
from planning.study.plan import Plan, misshapen
from planning.task import Task

_MOST_VIOLATIONS = 10
_ROUGH = 1e-3  # the accuracy of the cost of building nothing


@dataclass(frozen=True)
class ResultBuilder:
    task: Task
    investment: Investment
    state: SolverState
    ranks: int

    def infeasible(self, lead: str, violations: list[str]) -> RunResult:
        more = [f"and {len(violations) - _MOST_VIOLATIONS} more"] * (len(violations) > _MOST_VIOLATIONS)
        message = "\n  ".join([f"{lead}:", *violations[:_MOST_VIOLATIONS], *more])
        return self._result(Status.INFEASIBLE, message, None, inf, -inf)

    def unchecked(self, status: Status, message: str, costed: bool) -> RunResult:
        """With the search's best plan. Unless that is `costed` truly, its cost is left out."""
        state = self.state
        objective = self.state.upper if costed else inf
        total = None if self.task.study.settings.risk.cvar_weight else _known(objective)
        return self._result(status, message, state.incumbent, objective, state.lower, total_cost=total)

    def checked(self, status: Status, message: str, evaluation: PlanEvaluation, lower: float) -> RunResult:
        """Called by all ranks together."""
        finding = evaluation.finding
        costs = evaluation.costs
        if finding.violations and status is not Status.UNVERIFIED:
            message += f" The AC check, which only reports under block-losses, fails first in {finding.example}."
        tables, spread = spread_of(evaluation)
        tables |= yearly_tables(evaluation)
        if names := dict.fromkeys(tables.get("shortfalls", {}).get("shortfall", ())):
            message += f" The plan falls short, at a price: {'; '.join(list(names)[:3])}. See shortfalls.csv."
        known: dict[str, Any] = {"total_cost": sum(costs.values()), "costs": costs, "ac_check": ac_summary(evaluation)}
        result = self._result(status, message, evaluation.point, evaluation.objective, lower, spread=spread, **known)
        return replace(result, tables=result.tables | tables)

    def cost_without_builds(self, subproblems: Subproblems, evaluation: PlanEvaluation) -> float | None:
        """Unless it is the plan's own, it is an estimate. A search has usually costed this point already.

        On a curve it would not have, and so far a point would spoil the bases for the next.
        """
        if self.task.epsilon or any(misshapen(self.task.study, Plan())):
            return None
        nothing = self.investment.point(Plan())
        if np.allclose(evaluation.point, nothing):
            return sum(evaluation.costs.values())
        costs = subproblems.rough_costs(nothing, _ROUGH)
        return _known(float(subproblems.program.weights @ costs))

    def _result(
        self, status: Status, message: str, point: Floats | None, objective: float, lower: float, **known: Any
    ) -> RunResult:
        settings = self.task.study.settings
        lower = min(lower, objective)
        tables = {"history": _history(self.state)}
        if point is not None:
            tables["plan"] = plan_table(self.task.study, point[self.investment.built], point[self.investment.closed])
        return RunResult(
            study=settings.name,
            currency=settings.currency,
            status=status,
            message=message,
            method=self.task.method.value,
            objective=_known(objective),
            lower_bound=_known(lower),
            rel_gap=_known(relative_gap(objective, lower)),
            iterations=len(self.state.history),
            ranks=self.ranks,
            tables=tables,
            versions=dict(versions()),
            inputs=self.task.study,
            **known,
        )


def _known(figure: float) -> float | None:
    return float(figure) if isfinite(figure) else None


def _history(state: SolverState) -> Table:
    history = state.history
    return {
        "iteration": list(range(1, len(history) + 1)),
        "phase": [row.phase.value for row in history],
        "lower_bound": [row.lower for row in history],
        "objective": [row.upper for row in history],
        "relaxed_objective": [row.relaxed for row in history],
        "rel_gap": [row.gap for row in history],
    }
