"""The trade-off between cost and one other measure, such as emissions, by the epsilon-constraint method.

Each point of the curve is the cheapest plan that keeps the measure within a level e:

    minimise  cost(x)  subject to  measure(x) <= e  in every year      (>= for the renewable share)

The levels run from that of the cheapest plan to the far end, the strictest level worth asking for. The points that
no other point dominates form the Pareto front. This module makes the tasks and judges their results; the caller
solves them.

The method is that of Haimes, Lasdon and Wismer, "On a bicriterion formulation of the problems of integrated system
identification and system optimization", IEEE Transactions on Systems, Man, and Cybernetics, 1971. The choice of a best
compromise follows Solanki, "Improved and Practical Energy Management Systems for Isolated Microgrids", PhD thesis,
University of Waterloo, 2018.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from decomposition.arrays import Floats, Mask
from decomposition.gap import Gap
from planning.data.settings import EMISSION_CAP
from planning.results.result import RunResult, Status
from planning.results.tables import records
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.per_unit import base_of
from planning.study.study import Study
from planning.task import Method, Task

_RELATIVE_TIE = 1e-7  # two costs or measures this close count as equal, so that round-off dominates no point
_MIN_SPAN = 1e-300  # avoids dividing by zero where all points of the front are equal in one objective

# The far end puts a price on the level, as a multiple of the cost of shedding the energy that the level stands for.
_PRICE_BELOW_SHEDDING = 0.25  # for emissions and the renewable share, which should not improve by shedding load
_PRICE_ABOVE_SHEDDING = 100  # for shed load itself, which should fall as far as it can


def task_at(study: Study, gap: Gap, measure: Measure, level: float | None, scale: float | None = None) -> Task:
    """The task of finding the cheapest plan within this level, or with no limit on the measure if that is None.

    With a `scale`, the level is a first-stage variable, fixed at level / scale. The task's Benders cuts are then valid
    at every other level too.
    """
    limited_study = replace(study, settings=measure.limited(study.settings, level))
    epsilon = None if scale is None else EpsilonConstraint(measure, scale)
    return Task(limited_study, Method.BENDERS, gap, epsilon=epsilon)


def far_end_task(study: Study, gap: Gap, measure: Measure, scale: float, cheapest: RunResult) -> Task:
    """The task that finds the strictest level of the curve.

    Its level is a free variable with a high price, so the plan goes about as far as it can without shedding load.
    Only the level is wanted, so the plan gets no AC check.
    """
    years = records(cheapest.tables["years"])
    if measure is Measure.EMISSIONS:
        fuelled_mwh = max(year["bought_mwh"] + year["generated_mwh"] - year["renewable_mwh"] for year in years)
        priced_mwh = _PRICE_BELOW_SHEDDING * fuelled_mwh
    elif measure is Measure.UNSERVED:
        priced_mwh = _PRICE_ABOVE_SHEDDING * scale
    else:  # a higher renewable share is better, so its price is a reward
        priced_mwh = -_PRICE_BELOW_SHEDDING * max(year["demand_mwh"] for year in years)
    least_cost = base_of(study).of("cost_per_mwh")  # keeps the price above zero where load is shed for free
    shedding_cost = max(study.settings.network.unserved_cost_per_mwh, least_cost)
    least_weight = min(stage.weight for stage in study.timeline.stages)
    price = priced_mwh * shedding_cost * least_weight

    task = task_at(study, gap, measure, level=scale, scale=scale)
    return replace(task, epsilon=EpsilonConstraint(measure, scale, price), checked=False)


def reached(result: RunResult, study: Study, measure: Measure) -> float:
    """The measure in a result's worst year. Emissions are divided by the trend of their cap."""
    values = np.array(result.tables["years"][measure.column])  # one for each future and year
    if measure is Measure.EMISSIONS:
        stages = np.concatenate(list(study.timeline.paths.values()))
        trend = study.timeline.factor(EMISSION_CAP)[stages]
        values = values[trend > 0] / trend[trend > 0]
    known = values[~np.isnan(values)].tolist()
    if measure.rises:
        return float(min(known, default=1.0))
    return float(max(known, default=0.0))


def marked(points: Sequence[dict[str, Any]], measure: Measure) -> list[dict[str, Any]]:
    """Copies the JSON records of a curve's points, and adds the flags `on_front` and `compromise` to each."""
    solved = [i for i, point in enumerate(points) if point["status"] in (Status.CONVERGED, Status.STALLED)]
    sign = -1 if measure.rises else 1  # so that less is better in both objectives
    objectives = np.array([(points[i]["objective"], sign * points[i]["reached"]) for i in solved]).reshape(-1, 2)
    undominated = _undominated(objectives)
    front = np.array(solved, dtype=int)[undominated].tolist()
    compromise = front[_nearest_to_ideal(objectives[undominated])] if front else None
    return [point | {"on_front": i in front, "compromise": i == compromise} for i, point in enumerate(points)]


def _undominated(objectives: Floats) -> Mask:
    """Which rows of point x objective are not dominated.

    A point dominates another if it is as good in both objectives and better in one. Of equal points, the first stays.
    """
    tie = _RELATIVE_TIE * np.abs(objectives).max(axis=0, initial=0.0)
    order = np.arange(len(objectives))
    # Each of these is point x point, and entry [i, j] says how point i stands to point j.
    no_worse = (objectives[:, None] <= objectives + tie).all(axis=2)
    better_in_one = ~no_worse.T
    earlier = order[:, None] < order
    dominates = no_worse & (better_in_one | earlier)
    return np.asarray(~dominates.any(axis=0))


def _nearest_to_ideal(objectives: Floats) -> int:
    """The row of point x objective that is nearest to the best of both objectives, with each scaled to its range."""
    span = np.maximum(np.ptp(objectives, axis=0), _MIN_SPAN)
    scaled = (objectives - objectives.min(axis=0)) / span
    return int(np.hypot(scaled[:, 0], scaled[:, 1]).argmin())
