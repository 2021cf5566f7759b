"""A plan, which says in each stage what is built and which switches are closed, and the checks of a given one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from planning.devices.base import Asset
from planning.devices.upgrade import Upgrade
from planning.study.study import Study
from planning.study.tree import Tree


@dataclass(frozen=True)
class Plan:
    """The first-stage decisions, or some of them. Each key is the index of a stage, and a name.

    Attributes:
        built: The number of units of an asset that are added in a stage.
        closed: Whether a switchable branch is closed in a stage.
    """

    built: Mapping[tuple[int, str], int] = field(default_factory=dict)
    closed: Mapping[tuple[int, str], bool] = field(default_factory=dict)

    @staticmethod
    def of_rows(rows: Iterable[Mapping[str, Any]]) -> "Plan":
        """Makes a plan from the rows of a result's plan table. The study must have a single future."""
        built = {}
        closed = {}
        for row in rows:
            stage = row["year"] - 1
            if row["units"]:
                built[stage, row["asset"]] = row["units"]
            if row.get("closed") is not None:
                closed[stage, row["asset"]] = row["closed"]
        return Plan(built, closed)

    def serving(self, study: Study, asset: Asset, stage: int) -> int:
        """Returns the number of an asset's new units that are in service in a stage."""
        build_stages = study.timeline.lineage(stage, asset.lifetime_years or 1)
        return sum(self.built.get((build_stage, asset.name), 0) for build_stage in build_stages)


def upgrades_in_service(study: Study, plan: Plan, stage: int) -> set[str]:
    """Returns the upgrades that the network has in a stage. Of several on one branch, that is the strongest."""
    serving = [upgrade for upgrade in study.rows(Upgrade) if plan.serving(study, upgrade, stage)]
    strongest = {upgrade.branch_name: upgrade for upgrade in sorted(serving, key=lambda upgrade: upgrade.strength)}
    return {upgrade.name for upgrade in strongest.values()}


def network_of(study: Study, plan: Plan, stage: int) -> Tree:
    """Returns the network that a complete plan has in a stage."""
    return study.topology.tree_of(closed_branches(study, plan, stage), upgrades_in_service(study, plan, stage))


def closed_branches(study: Study, plan: Plan, stage: int) -> set[str]:
    """Returns the branches that are closed in a stage. A switch that the plan does not list is as in `study.tree`."""
    initially_closed = study.tree.closed
    names = [branch.name for branch in study.topology.branches]
    return {name for name in names if plan.closed.get((stage, name), name in initially_closed)}


def asset_limit_violations(study: Study, plan: Plan) -> Iterator[str]:
    """Yields a message for each limit of a single branch or a single asset that a plan violates."""
    stages = study.timeline.stages
    conductors = [upgrade for upgrade in study.rows(Upgrade) if upgrade.branch]
    for index, stage in enumerate(stages):
        upgrades_of_branch = Counter(upgrade.branch for upgrade in conductors if plan.serving(study, upgrade, index))
        for branch, count in upgrades_of_branch.items():
            if count > 1 and not study.settings.network.repeat_upgrades:
                yield f'{stage.name}: branch "{branch}" has {count} upgrades in service'

    for asset in study.assets:
        for index, stage in enumerate(stages):
            if not plan.built.get((index, asset.name)):
                continue
            units = plan.serving(study, asset, index)
            if stage.year < asset.first_year:
                yield f"{stage.name}: {asset.label} is built before its first_year, {asset.first_year}"
            elif units > asset.max_units:
                yield f"{stage.name}: {asset.label} has {units} in service, and its max_units is {asset.max_units}"


def radiality_violations(study: Study, plan: Plan) -> Iterator[str]:
    """Yields messages for each stage in which a complete plan does not give a radial network that feeds every bus."""
    if not study.topology.switches:
        return
    for index, stage in enumerate(study.timeline.stages):
        closed = closed_branches(study, plan, index)
        not_built = closed - set(study.branches) - upgrades_in_service(study, plan, index)
        for name in sorted(not_built):
            yield f'{stage.name}: the new branch "{name}" is needed, but is not in service'
        tree = study.topology.tree_of(closed)
        if tree.chords:
            names = ", ".join(f'"{branch.name}"' for branch in tree.loop(tree.chords[0]))
            yield f"{stage.name}: the closed branches {names} form a loop or join two substations"
        if tree.unfed:
            yield f"{stage.name}: no closed branches lead from a substation to {tree.unfed[0].label}"
