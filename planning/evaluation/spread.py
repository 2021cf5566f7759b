"""How the total cost of a plan spreads over the futures, and over the scenarios."""

from typing import NamedTuple

from decomposition.arrays import Floats
from decomposition.problem.risk import Risk
from planning.data.scenarios import Scenario
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.results.tables import Table


class CostSpread(NamedTuple):
    """Both fields are in currency. They have the keys "futures" and "scenarios", each only if there are several."""

    tables: dict[str, Table]
    statistics: dict[str, dict[str, float]]  # the `spread` record of `summary.json`


def cost_spread(evaluation: PlanEvaluation) -> CostSpread:
    """The total cost in each future; and the total cost if every hour were like one scenario, for each scenario."""
    study = evaluation.model.study
    timeline = study.timeline
    risk = Risk(level=study.settings.risk.cvar_level)
    tables: dict[str, Table] = {}
    statistics = {}

    def add(kind: str, names: list[str], probabilities: Floats, costs: Floats) -> None:
        if len(names) > 1:
            costs = study.base.money * costs
            tables[f"{kind}s"] = {kind: names, "probability": probabilities.tolist(), "total_cost": costs.tolist()}
            statistics[f"{kind}s"] = _statistics(costs, probabilities, risk)

    by_stage = [sum(costs.values()) for costs in evaluation.stage_costs]
    add("future", list(timeline.paths), timeline.probabilities, timeline.discounts @ by_stage)

    weights = evaluation.model.program.weights  # by stage
    cost_per_hour = [evaluation.totals[stage].cost_per_hour for stage in range(len(weights))]  # stage x scenario
    year_hours = study.hours.sum()
    by_scenario = evaluation.costs["investment"] + year_hours * (weights @ cost_per_hour)
    add("scenario", [scenario.name for scenario in study.rows(Scenario)], study.hours / year_hours, by_scenario)
    return CostSpread(tables, statistics)


def _statistics(costs: Floats, probabilities: Floats, risk: Risk) -> dict[str, float]:
    mean = float(probabilities @ costs)
    variance = float(probabilities @ (costs - mean) ** 2)
    return {
        "mean": mean,
        "std": variance**0.5,
        "min": float(costs.min()),
        "max": float(costs.max()),
        "cvar": risk.cvar(costs, probabilities),
    }
