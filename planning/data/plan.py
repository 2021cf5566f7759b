"""A plan: the units that are built and the switches that are closed, by stage."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.data.study import Study
from planning.devices.base import Asset
from planning.devices.upgrade import Upgrade
from planning.results.tables import Table, tabulate

_COLUMNS = ("year", "asset", "units", "future", "closed", "bus", "technology", "size", "size_unit", "capex")


@dataclass(frozen=True)
class Plan:
    """Each is by stage and name."""

    built: Mapping[tuple[int, str], int] = field(default_factory=dict)  # the units added
    closed: Mapping[tuple[int, str], bool] = field(default_factory=dict)

    @staticmethod
    def of_rows(rows: Iterable[Mapping[str, Any]]) -> "Plan":
        """From the result of a study with one future."""
        keyed = [((row["year"] - 1, row["asset"]), row) for row in rows]
        closed = {key: row["closed"] for key, row in keyed if row.get("closed") is not None}
        return Plan({key: row["units"] for key, row in keyed if row["units"]}, closed)

    def serving(self, study: Study, asset: Asset, stage: int) -> int:
        return sum(self.built.get((i, asset.name), 0) for i in study.timeline.lineage(stage, asset.lifetime_years or 1))


def upgrades_in_service(study: Study, plan: Plan, stage: int) -> set[str]:
    return {upgrade.name for upgrade in study.rows(Upgrade) if plan.serving(study, upgrade, stage)}


def closed_branches(study: Study, plan: Plan, stage: int) -> set[str]:
    """A switch that the plan does not list is as in `study.tree`."""
    usual = {line.branch.name for line in study.tree.lines}
    return {b.name for b in study.topology.branches if plan.closed.get((stage, b.name), b.name in usual)}


def objections(study: Study, plan: Plan) -> Iterator[str]:
    """The limits of single assets, and of single branches, that a plan breaks."""
    for index, stage in enumerate(study.timeline.stages):
        upgraded = Counter(u.branch for u in study.rows(Upgrade) if u.branch and plan.serving(study, u, index))
        yield from (
            f'{stage.name}: branch "{name}" has {n} upgrades in service' for name, n in upgraded.items() if n > 1
        )
    for asset in study.assets:
        for index, stage in enumerate(study.timeline.stages):
            if not plan.built.get((index, asset.name)):
                continue
            if stage.year < asset.first_year:
                yield f"{stage.name}: {asset.label} is built before its first_year, {asset.first_year}"
            elif (serving := plan.serving(study, asset, index)) > asset.max_units:
                yield f"{stage.name}: {asset.label} has {serving} in service, and its max_units is {asset.max_units}"


def misshapen(study: Study, plan: Plan) -> Iterator[str]:
    """Where the switches of a whole plan do not give a radial network that feeds every bus."""
    for index, stage in enumerate(study.timeline.stages if study.topology.switches else ()):
        closed = closed_branches(study, plan, index)
        tree = study.topology.tree_of(closed)
        for name in sorted(closed - set(study.branches) - upgrades_in_service(study, plan, index)):
            yield f'{stage.name}: the new branch "{name}" is needed, but is not in service'
        for chord in tree.chords[:1]:
            names = ", ".join(f'"{branch.name}"' for branch in tree.loop(chord))
            yield f"{stage.name}: the closed branches {names} form a loop or join two substations"
        for bus in tree.unfed[:1]:
            yield f"{stage.name}: no closed branches lead from a substation to {bus.label}"


def plan_table(study: Study, builds: Floats, closed: Floats) -> Table:
    """Both are by stage: of each candidate, and of each switch. Every switch has a row in every year."""
    timeline, rows = study.timeline, []
    trends = {name: timeline.factor(name) for name in {asset.capex_trend for asset in study.candidates}}
    for future, path in timeline.paths.items():
        for year, stage in enumerate(path, start=1):
            states = {
                b.name: bool(state > 0.5) for b, state in zip(study.topology.switches, closed[stage], strict=True)
            }
            for asset, units in zip(study.candidates, np.rint(builds[stage]).astype(int).tolist(), strict=True):
                if units:
                    state = states.pop(asset.name) if isinstance(asset, Upgrade) and not asset.branch else None
                    (size, unit), capex = (
                        asset.unit_size,
                        (asset.capex_per_unit or 0.0) * trends[asset.capex_trend][stage],
                    )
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
