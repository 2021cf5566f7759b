"""A plan as the rows of plan.csv."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.devices.upgrade import Upgrade
from planning.results.tables import Table, tabulate
from planning.study.study import Study

_COLUMNS = ("year", "asset", "units", "future", "closed", "bus", "technology", "size", "size_unit", "capex")


def plan_table(study: Study, builds: Floats, closed: Floats) -> Table:
    """Both are by stage: of each candidate, and of each switch. Every switch has a row in every year."""
    timeline = study.timeline
    rows = []
    trends = {name: timeline.factor(name) for name in {asset.capex_trend for asset in study.candidates}}
    for future, path in timeline.paths.items():
        for year, stage in enumerate(path, start=1):
            states = {
                b.name: bool(state > 0.5) for b, state in zip(study.topology.switches, closed[stage], strict=True)
            }
            for asset, units in zip(study.candidates, np.rint(builds[stage]).astype(int).tolist(), strict=True):
                if units:
                    state = states.pop(asset.name) if isinstance(asset, Upgrade) and not asset.branch else None
                    (size, unit) = asset.unit_size
                    capex = (asset.capex_per_unit or 0.0) * trends[asset.capex_trend][stage]
                    rest = asset.site(study), asset.kind, units * size, unit, units * capex
                    rows.append((year, asset.name, units, future, state, *rest))
            rows += [(year, name, 0, future, state, "", "switch", 0.0, "", 0.0) for name, state in states.items()]
    names = [name for name in _COLUMNS if name != "closed" or study.topology.switches]
    return tabulate(study, [{n: v for n, v in zip(_COLUMNS, row, strict=True) if n in names} for row in rows], names)


def open_switches(rows: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, int, list[str]]]:
    """From the rows of `plan_table`: each future's first year, and those in which its switches change."""
    years: dict[tuple[str, int], list[str]] = {}
    for row in rows:
        if row.get("closed") is not None:
            years.setdefault((row.get("future", ""), row["year"]), []).extend([] if row["closed"] else [row["asset"]])
    for (future, year), names in years.items():
        if set(names) != set(years.get((future, year - 1), [""])):
            yield future, year, names or ["none"]
