"""What uncertainty about the futures is worth (Birge and Louveaux, Introduction to Stochastic Programming, ch. 4).

    RP    the expected cost of the best plan over all futures: the recourse problem
    WS    the expected cost if the future were known from the start: wait and see
    EEV   the expected cost of building as is best for the mean future

    value of the stochastic solution   VSS  = EEV - RP
    value of perfect information       EVPI = RP - WS

There are two forms of EEV. In one, the mean future's plan is followed until the futures branch, and is free from then
on. In the other it is kept to the end. Each optimum is known only within its gap, so each value comes with a range.
All costs are expected values, whatever weight the study gives to risk.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from decomposition.gap import Gap
from planning.data.settings import RiskSettings
from planning.data.timeline import Future, Trend
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.study.plan import Plan
from planning.study.study import Study
from planning.task import Method, Task

_PLAN_COLUMNS = ("year", "asset", "units", "closed")


@dataclass(frozen=True)
class Outcome:
    """What is needed here of one run, as plain values that JSON can hold."""

    status: str
    message: str
    total_cost: float | None
    lower_bound: float | None
    plan: list[dict[str, Any]]
    cost_by_future: list[float] | None

    @staticmethod
    def of(result: RunResult) -> "Outcome":
        plan = [{name: row[name] for name in _PLAN_COLUMNS if name in row} for row in result.plan]
        if result.status is Status.INFEASIBLE:  # it may have a plan for the rest of the grid, which is no answer here
            return Outcome(result.status, result.message, None, None, [], None)
        by_future = result.tables["futures"]["total_cost"] if "futures" in result.tables else None
        return Outcome(result.status, result.message, result.total_cost, result.lower_bound, plan, by_future)


Solve: TypeAlias = Callable[[str, Task], Outcome]  # runs a task, which comes with a few words on its purpose


@dataclass(frozen=True)
class _Optimum:
    """The range in which an optimal cost lies. Where there is no plan, it is infinite."""

    low: float
    high: float

    @staticmethod
    def of(outcome: Outcome) -> "_Optimum":
        high = np.inf if outcome.total_cost is None else outcome.total_cost
        if outcome.status in (Status.EVALUATED, Status.INFEASIBLE):
            return _Optimum(high, high)
        return _Optimum(-np.inf if outcome.lower_bound is None else outcome.lower_bound, high)

    def less(self, other: "_Optimum") -> dict[str, float | None]:
        """The difference of the best plans' costs, and the range that the gaps leave to that of the optima."""
        figures = {"value": self.high - other.high, "low": self.low - other.high, "high": self.high - other.low}
        return {name: max(figure, 0.0) if np.isfinite(figure) else None for name, figure in figures.items()}


def require_futures(study: Study) -> None:
    if len(study.timeline.paths) < 2:
        raise InputError(f"{study.name} has one future, so there is nothing to learn. List several in futures.csv.")


def value_of_information(study: Study, gap: Gap, solve: Solve) -> dict[str, Any]:
    """Returns the contents of `worth.json`."""
    study = replace(study, settings=replace(study.settings, risk=RiskSettings()))
    futures = list(study.timeline.paths)
    probabilities = study.timeline.probabilities

    stochastic = solve("The best plan over all futures", Task(study, Method.BENDERS, gap))
    if stochastic.total_cost is None:
        return {"status": stochastic.status, "message": stochastic.message}

    certain = {name: _blended(study, weights) for name, weights in zip(futures, np.eye(len(futures)), strict=True)}
    informed = {
        name: solve(f'The best plan for "{name}" alone', Task(alone, Method.BENDERS, gap))
        for name, alone in certain.items()
    }
    mean = solve("The best plan for the mean future", Task(_blended(study, probabilities), Method.BENDERS, gap))
    adapted = solve(
        "That plan, adapted once the futures branch",
        Task(study, Method.BENDERS, gap, _until_branching(study, mean)),
    )

    unknown = [None] * len(futures)
    costs = {"stochastic": stochastic.cost_by_future or unknown, "mean, adapted": adapted.cost_by_future or unknown}
    rigid_plans = {"mean, kept": mean} | {f"for {name}": outcome for name, outcome in informed.items()}
    rigid_costs = {
        label: _cost_in_each_future(label, Plan.of_rows(outcome.plan), certain, gap, solve)
        for label, outcome in rigid_plans.items()
    }

    recourse_problem = _Optimum.of(stochastic)
    informed_optima = [_Optimum.of(outcome) for outcome in informed.values()]
    wait_and_see = _Optimum(
        low=float(probabilities @ [optimum.low for optimum in informed_optima]),
        high=float(probabilities @ [optimum.high for optimum in informed_optima]),
    )
    kept = float(probabilities @ [np.inf if cost is None else cost for cost in rigid_costs["mean, kept"]])
    statuses = [Status(outcome.status) for outcome in (stochastic, *informed.values())]
    return {
        "status": Status.worst(statuses),
        "total_cost": stochastic.total_cost,
        "value_of_stochastic_solution": _Optimum.of(adapted).less(recourse_problem),
        "value_against_a_kept_plan": _Optimum(kept, kept).less(recourse_problem),
        "value_of_perfect_information": recourse_problem.less(wait_and_see),
        "futures": dict(zip(futures, probabilities.tolist(), strict=True)),
        "costs": costs | rigid_costs,
    }


def _blended(study: Study, weights: Floats) -> Study:
    """The study with a single future, whose trends are the weighted mean of those of all."""
    timeline = study.timeline
    stages = np.array(list(timeline.paths.values()))  # future x year
    names = sorted({name for trend in study.rows(Trend) for name in trend.factors})
    by_year = {name: (weights @ timeline.factor(name)[stages]).tolist() for name in names}
    trends = tuple(
        Trend(year=year, factors={name: by_year[name][year - 1] for name in names})
        for year in range(1, study.settings.years + 1)
    )
    return replace(study, tables={**study.tables, Trend.TABLE: trends, Future.TABLE: ()})


def _until_branching(study: Study, outcome: Outcome) -> Plan:
    """A plan that fixes every build in the years that all futures share, and leaves the later ones free."""
    shared_stages = set.intersection(*(set(path) for path in study.timeline.paths.values()))
    nothing = {(stage, asset.name): 0 for stage in shared_stages for asset in study.candidates}
    early = Plan.of_rows(row for row in outcome.plan if row["year"] - 1 in shared_stages)
    return Plan({**nothing, **early.built}, early.closed)


def _cost_in_each_future(
    label: str, plan: Plan, certain: dict[str, Study], gap: Gap, solve: Solve
) -> list[float | None]:
    """A cost is None where the plan breaks a limit."""
    return [
        solve(f'The plan "{label}" in "{name}"', Task(alone, Method.EVALUATE, gap, plan)).total_cost
        for name, alone in certain.items()
    ]
