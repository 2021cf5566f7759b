"""Sums a result's yearly figures over the planning horizon, as means over the futures. Nothing is discounted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from planning.data.timeline import Timeline
from planning.results.result import RunResult
from planning.results.tables import Table

StageProbabilities: TypeAlias = Mapping[tuple[str, int], float]  # by the future that a stage is named after, and year


def stage_probabilities(timeline: Timeline) -> StageProbabilities:
    return {(stage.future, stage.year): stage.probability for stage in timeline.stages}


def row_weights(table: Table, probabilities: StageProbabilities) -> list[float]:
    """The weight of each row in a mean over the futures.

    A table repeats a stage for each future that shares it. One of those has the stage's probability, and the others 0.
    """
    if "future" not in table:
        return [1.0] * len(table["year"])
    return [probabilities.get(stage, 0.0) for stage in zip(table["future"], table["year"], strict=True)]


def horizon_total(table: Table, column: str, probabilities: StageProbabilities) -> float:
    weights = row_weights(table, probabilities)
    return float(sum(weight * value for weight, value in zip(weights, table[column], strict=True)))


def with_horizon_totals(result: RunResult, probabilities: StageProbabilities) -> RunResult:
    """Fills in `capex`, `shed_mwh` and `curtailed_mwh`, as far as the result has the tables for them."""

    def total(table: str, column: str) -> float | None:
        if table not in result.tables:
            return None
        return max(0.0, horizon_total(result.tables[table], column, probabilities))  # round-off may lie below 0

    return replace(
        result,
        capex=total("plan", "capex"),
        shed_mwh=total("years", "shed_mwh"),
        curtailed_mwh=total("years", "curtailed_mwh"),
    )
