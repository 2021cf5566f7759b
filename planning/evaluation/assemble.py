"""Puts together the result of a run, however that run has ended."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from decomposition.gap import relative_gap
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import SolverState
from planning.data.units import Base, dimension_of
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.evaluation.spread import cost_spread
from planning.evaluation.yearly import yearly_tables
from planning.formulation.investment import Investment
from planning.results.horizon import stage_probabilities, with_horizon_totals
from planning.results.plan_table import plan_table
from planning.results.result import RunResult, Status
from planning.results.tables import Table
from planning.results.versions import versions
from planning.study.per_unit import cost_noise
from planning.study.plan import Plan, radiality_violations
from planning.task import Task

_MOST_VIOLATIONS = 10  # that a message lists, so that it fits on a screen
_MOST_SHORTFALLS = 3  # that a message names. Their table has them all
_NO_BUILD_ACCURACY = 1e-3  # of the cost of building nothing, which serves only for comparison
_LEAST_LOSS_MW = 1e-6  # the loss error is relative to at least this mean loss, so that a lossless network has one too


@dataclass(frozen=True)
class ResultBuilder:
    """Makes the result of a task from the state in which its search has ended.

    Its methods take costs in per unit, and the result has them in the user's units.
    """

    task: Task  # as the user has given it
    investment: Investment
    state: SolverState
    ranks: int  # how many have worked on it

    def infeasible(self, lead: str, violations: list[str]) -> RunResult:
        """A result without a plan. Its message is `lead`, and then the limits that are violated."""
        lines = [f"{lead}:", *violations[:_MOST_VIOLATIONS]]
        if len(violations) > _MOST_VIOLATIONS:
            lines.append(f"and {len(violations) - _MOST_VIOLATIONS} more")
        return self._result(Status.INFEASIBLE, "\n  ".join(lines), point=None, objective=inf, lower=-inf)

    def unchecked(self, status: Status, message: str, has_true_cost: bool) -> RunResult:
        """A result with the search's best plan, which has had no AC check. A cost that is not true is left out."""
        state = self.state
        objective = state.upper if has_true_cost else inf
        result = self._result(status, message, state.incumbent, objective, state.lower)
        if self.task.study.settings.risk.cvar_weight:  # the objective is then not the expected cost
            return result
        return replace(result, total_cost=result.objective)

    def checked(self, status: Status, message: str, evaluation: PlanEvaluation, lower: float) -> RunResult:
        """The full result of a plan that has been dispatched and checked. All ranks call this together."""
        spread = cost_spread(evaluation)
        base = evaluation.model.study.base
        tables = {name: _in_users_units(table, base) for name, table in yearly_tables(evaluation).items()}
        tables = spread.tables | tables

        finding = evaluation.finding
        if finding.violations and status is not Status.UNVERIFIED:
            message += f" The AC check, which only reports under block-losses, fails first in {finding.example}."
        if "shortfalls" in tables:
            shortfalls = list(dict.fromkeys(tables["shortfalls"]["shortfall"]))
            named = "; ".join(shortfalls[:_MOST_SHORTFALLS])
            message += f" The plan falls short, at a price: {named}. See shortfalls.csv."

        result = self._result(status, message, evaluation.point, evaluation.objective, lower)
        costs = {kind: base.money * cost for kind, cost in evaluation.costs.items()}
        result = replace(
            result,
            total_cost=sum(costs.values()),
            costs=costs,
            ac_check=_ac_summary(evaluation),
            spread=spread.statistics,
            tables=result.tables | tables,
        )
        return with_horizon_totals(result, stage_probabilities(self.task.study.timeline))

    def cost_without_builds(self, subproblems: Subproblems, evaluation: PlanEvaluation) -> float | None:
        """What the study would cost if nothing were built; or None if that is infeasible. It may be an estimate.

        A search has usually costed this point already. On a trade-off curve it has not, and the cost is left out:
        solving at so distant a point would spoil the warm starts for the next point of the curve.
        """
        if self.task.epsilon or any(radiality_violations(self.task.study, Plan())):
            return None
        no_builds = self.investment.point(Plan())
        money_base = evaluation.model.study.base.money
        if np.allclose(evaluation.point, no_builds):
            return sum(money_base * cost for cost in evaluation.costs.values())
        cuts = self.state.cuts  # with settled builds, they say nothing of a plan without those
        has_cuts = len(cuts) > 0 and not self.task.plan.built and not self.task.plan.closed
        if has_cuts and cuts.rule_out(subproblems.program.linking_variables(no_builds)).any():
            return None
        stage_costs = subproblems.rough_costs(no_builds, _NO_BUILD_ACCURACY)
        return _finite_or_none(money_base * float(subproblems.program.weights @ stage_costs))

    def _result(self, status: Status, message: str, point: Floats | None, objective: float, lower: float) -> RunResult:
        """The fields that every result has."""
        study = self.task.study
        lower = min(lower, objective)
        tables = {"history": _history_table(self.state)}
        if point is not None:
            tables["plan"] = plan_table(study, point[self.investment.built], point[self.investment.closed])
        result = RunResult(
            study=study.settings.name,
            currency=study.settings.currency,
            status=status,
            message=message,
            method=self.task.method.value,
            objective=_finite_or_none(self.state.money_base * objective),
            lower_bound=_finite_or_none(self.state.money_base * lower),
            rel_gap=0.0 if objective - lower <= cost_noise(study) else _finite_or_none(relative_gap(objective, lower)),
            iterations=len(self.state.history),
            ranks=self.ranks,
            tables=tables,
            versions=dict(versions()),
            inputs=study,
        )
        return with_horizon_totals(result, stage_probabilities(study.timeline))


def _finite_or_none(figure: float) -> float | None:
    return float(figure) if isfinite(figure) else None


def _in_users_units(table: Table, base: Base) -> Table:
    converted = dict(table)
    for column, values in table.items():
        if any(dimension_of(column)):
            converted[column] = (base.of(column) * np.array(values)).tolist()
    return converted


def _history_table(state: SolverState) -> Table:
    history = [row.with_costs_times(state.money_base) for row in state.history]
    return {
        "iteration": list(range(1, len(history) + 1)),
        "phase": [row.phase.value for row in history],
        "lower_bound": [row.lower for row in history],
        "objective": [row.upper for row in history],
        "relaxed_objective": [row.centre_cost for row in history],
        "rel_gap": [row.gap for row in history],
    }


def _ac_summary(evaluation: PlanEvaluation) -> dict[str, Any]:
    """The `ac_check` record of `summary.json`. Its loss error is that of the worst year."""
    least_mwh = _LEAST_LOSS_MW * float(evaluation.model.study.hours.sum())
    loss_errors = []
    for totals in evaluation.totals.values():
        modelled = totals.total("branches/loss_mw")
        exact = totals.total("branches/ac_loss_mw")
        loss_errors.append(abs(modelled - exact) / max(exact, least_mwh))
    return {
        "max_voltage_error_pu": evaluation.finding.voltage_error_pu,
        "relative_loss_error": max(loss_errors),
        "violations": evaluation.finding.violations,
    }
