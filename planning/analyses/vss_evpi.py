"""What uncertainty about the futures is worth (Birge and Louveaux, chapter 4). All of it is without risk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from decomposition.errors import Stopped
from decomposition.gap import Gap
from planning.data.settings import RiskSettings
from planning.data.timeline import Future, Trend
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.study.plan import Plan
from planning.study.study import Study
from planning.task import Method, Task


@dataclass(frozen=True)
class Bounds:
    """Of an optimum."""

    low: float
    high: float

    @staticmethod
    def of(result: RunResult) -> "Bounds":
        high = np.inf if result.total_cost is None else result.total_cost
        exact = result.status in (Status.EVALUATED, Status.INFEASIBLE)
        return Bounds(high if exact else -np.inf if result.lower_bound is None else result.lower_bound, high)

    def above(self, other: "Bounds") -> dict[str, float | None]:
        """The difference of the best plans, and the range that the gaps leave to that of the optima."""
        figures = {"value": self.high - other.high, "low": self.low - other.high, "high": self.high - other.low}
        return {name: max(figure, 0.0) if np.isfinite(figure) else None for name, figure in figures.items()}


def require_futures(study: Study) -> None:
    if len(study.timeline.paths) < 2:
        raise InputError(f"{study.name} has one future, so there is nothing to learn. List several in futures.csv.")


def worth(study: Study, gap: Gap, run: Callable[[str, Task], RunResult]) -> dict[str, Any]:
    """`run` solves a task, which comes with a few words on what it is for."""
    study = replace(study, settings=replace(study.settings, risk=RiskSettings()))
    timeline = study.timeline

    def done(purpose: str, of: Study, method: Method = Method.BENDERS, plan: Plan | None = None) -> RunResult:
        result = run(purpose, Task(of, method, gap, plan or Plan()))
        if result.status is Status.STOPPED:
            raise Stopped(result.message.partition(".")[0] + ".")
        return result

    stochastic = done("The best plan over all futures", study)
    if stochastic.total_cost is None:
        return {"status": stochastic.status, "message": stochastic.message}
    certain = {
        name: _certain(study, odds) for name, odds in zip(timeline.paths, np.eye(len(timeline.paths)), strict=True)
    }
    informed = {name: done(f'The best plan for "{name}" alone', alone) for name, alone in certain.items()}
    mean = done("The best plan for the mean future", _certain(study, timeline.probabilities))

    shared = set.intersection(*map(set, timeline.paths.values()))
    settled = {(stage, asset.name): 0 for stage in shared for asset in study.candidates}
    early = Plan.of_rows(row for row in mean.plan if row["year"] - 1 in shared)
    adapted = done(
        "That plan, adapted once the futures branch", study, plan=Plan({**settled, **early.built}, early.closed)
    )

    costs = {"stochastic": _by_future(stochastic, study), "mean, adapted": _by_future(adapted, study)}
    for label, result in {"mean, kept": mean, **{f"for {name}": result for name, result in informed.items()}}.items():
        plan = Plan.of_rows(result.plan)
        costs[label] = [
            done(f'The plan "{label}" in "{name}"', alone, Method.EVALUATE, plan).total_cost
            for name, alone in certain.items()
        ]

    def expected(by_future: list[float | None]) -> float:
        return float(timeline.probabilities @ [np.inf if cost is None else cost for cost in by_future])

    best = Bounds.of(stochastic)
    kept = expected(costs["mean, kept"])
    foreseen = Bounds(*timeline.probabilities @ [[Bounds.of(r).low, Bounds.of(r).high] for r in informed.values()])
    return {
        "status": min((r.status for r in (stochastic, *informed.values())), key=list(Status).index),
        "total_cost": stochastic.total_cost,
        "value_of_stochastic_solution": Bounds.of(adapted).above(best),
        "value_against_a_kept_plan": Bounds(kept, kept).above(best),
        "value_of_perfect_information": best.above(foreseen),
        "futures": dict(zip(timeline.paths, timeline.probabilities.tolist(), strict=True)),
        "costs": costs,
    }


def _certain(study: Study, odds: Floats) -> Study:
    """The study with one future, whose trends are a blend of those of all."""
    paths = np.array(list(study.timeline.paths.values()))
    names = {name for trend in study.rows(Trend) for name in trend.factors}
    blends = {name: (odds @ study.timeline.factor(name)[paths]).tolist() for name in names}
    trends = tuple(Trend(year=i + 1, factors={n: v[i] for n, v in blends.items()}) for i in range(study.settings.years))
    return replace(study, tables={**study.tables, Trend.TABLE: trends, Future.TABLE: ()})


def _by_future(result: RunResult, study: Study) -> list[float | None]:
    return result.tables["futures"]["total_cost"] if "futures" in result.tables else [None] * len(study.timeline.paths)
