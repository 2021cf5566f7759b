"""A trade-off between cost and one measure: the tasks that trace it, and the front that their results make."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from decomposition.gap import Gap
from planning.data.settings import EMISSION_CAP
from planning.results.result import RunResult
from planning.results.tables import records
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.study import Study
from planning.task import Method, Task

_SAME = 1e-7  # relative


def task_at(study: Study, gap: Gap, measure: Measure, level: float | None, scale: float | None = None) -> Task:
    """With a `scale`, its cuts hold at every other level too."""
    limited = replace(study, settings=measure.limited(study.settings, level))
    return Task(limited, Method.BENDERS, gap, epsilon=None if scale is None else EpsilonConstraint(measure, scale))


def far_end_task(study: Study, gap: Gap, measure: Measure, scale: float, cheapest: RunResult) -> Task:
    """Its level is free, at so high a price that it goes about as far as it can without shedding load."""
    years = records(cheapest.tables["years"])
    unserved = max(study.settings.network.unserved_cost_per_mwh, 1.0)
    fuelled_mwh = max(year["bought_mwh"] + year["generated_mwh"] - year["renewable_mwh"] for year in years)
    price = (
        {
            Measure.EMISSIONS: 0.25 * fuelled_mwh,
            Measure.UNSERVED: 100 * scale,
            Measure.RENEWABLE_SHARE: -0.25 * max(year["demand_mwh"] for year in years),
        }[measure]
        * unserved
        * min(stage.weight for stage in study.timeline.stages)
    )
    return replace(
        task_at(study, gap, measure, scale, scale), epsilon=EpsilonConstraint(measure, scale, price), checked=False
    )


def reached(result: RunResult, study: Study, measure: Measure) -> float:
    """In the worst year. Emissions are divided by the trend of their cap."""
    values = np.array(result.tables["years"][measure.column])
    if measure is Measure.EMISSIONS:
        trend = study.timeline.factor(EMISSION_CAP)[np.concatenate(list(study.timeline.paths.values()))]
        values = values[trend > 0] / trend[trend > 0]
    known = values[~np.isnan(values)].tolist()
    return float(min(known, default=1.0) if measure.rises else max(known, default=0.0))


def marked(points: Sequence[dict[str, Any]], measure: Measure) -> list[dict[str, Any]]:
    """Adds `on_front`: no other point is as good in both and better in one. Of equal ones, the first counts.

    And `compromise`: nearest to the best of both, once each is scaled to its range (Solanki, 2018).
    """
    sound = [i for i, point in enumerate(points) if point["status"] in ("converged", "stalled")]
    sign = -1 if measure.rises else 1
    values = np.array([(points[i]["objective"], sign * points[i]["reached"]) for i in sound]).reshape(-1, 2)
    slack = _SAME * np.abs(values).max(axis=0, initial=0.0)
    order = np.arange(len(sound))
    no_worse = (values[:, None] <= values + slack).all(axis=2)
    kept = ~(no_worse & (~no_worse.T | (order[:, None] < order))).any(axis=0)
    front = np.array(sound, dtype=int)[kept].tolist()
    values = values[kept]
    best = None
    if front:
        scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
        best = front[int(np.hypot(*scaled.T).argmin())]
    return [point | {"on_front": i in front, "compromise": i == best} for i, point in enumerate(points)]
