"""A plan: the units that are built and the switches that are closed, by stage."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from planning.devices.base import Asset
from planning.devices.upgrade import Upgrade
from planning.study.study import Study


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
