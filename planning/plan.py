"""A plan: the units that are built, by stage and asset."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from decomposition.arrays import Floats
from planning.study import Study
from planning.tables import Table, tabulate

Plan: TypeAlias = Mapping[tuple[int, str], int]  # (stage, asset) -> units added


def objections(study: Study, plan: Plan) -> Iterator[str]:
    """The limits of single assets that a plan breaks."""
    timeline = study.timeline
    for asset in study.assets:
        for index, stage in enumerate(timeline.stages):
            if not plan.get((index, asset.name)):
                continue
            serving = sum(plan.get((i, asset.name), 0) for i in timeline.lineage(index, asset.lifetime_years or 1))
            if stage.year < asset.first_year:
                yield f"{stage.name}: {asset.label} is built before its first_year, {asset.first_year}"
            elif serving > asset.max_units:
                yield f"{stage.name}: {asset.label} has {serving} in service, and its max_units is {asset.max_units}"


def plan_table(study: Study, builds: Floats) -> Table:
    """`builds` is by stage and candidate."""
    timeline, rows = study.timeline, []
    trends = {name: timeline.factor(name) for name in {asset.capex_trend for asset in study.candidates}}
    for future, path in timeline.paths.items():
        for step, candidate in np.argwhere(builds[path] > 0):
            stage, asset = path[step], study.candidates[candidate]
            units, (size, unit) = round(builds[stage, candidate]), asset.unit_size
            capex = units * (asset.capex_per_unit or 0.0) * trends[asset.capex_trend][stage]
            rows.append((int(step) + 1, asset.name, units, future, asset.bus, asset.kind, units * size, unit, capex))
    names = ("year", "asset", "units", "future", "bus", "technology", "size", "size_unit", "capex")
    return tabulate(study, [dict(zip(names, row, strict=True)) for row in rows], names)
