"""The limit that each build of a plan relieves, in words.

The year of a build is assessed with the entire plan, and again without that build. The build relieves a limit that is
broken only without it, or by noticeably more. If there is none, the later years of its life are tried in turn. Most of
those show nothing either, so all such builds are left out together, and the group is halved only if a limit breaks.

Several builds may each be dispensable, and yet be needed together, as are the cables along one feeder. So those that
relieve nothing alone in any year are then all left out. If that breaks a limit, each is put back alone, and shares the
credit if it takes a noticeable part off that violation.

An assessment leaves storage and other controlled devices idle, so it cannot show what they do. For those, the words
name a limit on their way to the substation that is broken while they are idle, and say that this is only possible.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from decomposition.arrays import Ints
from planning.analyses.assessment.notes import shown_year
from planning.analyses.assessment.violations import Kind, StageAssessment, Violation, assess_stage, plan_faults
from planning.devices.base import Asset
from planning.devices.substation import Substation
from planning.devices.upgrade import Upgrade
from planning.study.plan import Plan, closed_branches, upgrades_in_service
from planning.study.study import Study

BuildKey: TypeAlias = tuple[int, str]  # the index of a stage, and the name of an asset

LOWER_LOSSES = "lower losses"

# A limit that is broken even with the build counts as relieved only if the build takes this much off it. Otherwise each
# cable would get the credit for a transformer's overload, which its lower losses do lessen a little.
_NOTICEABLE_PU = 0.002
_NOTICEABLE_SHARE = 0.02  # of the worst value
_NOTICEABLE_PART = 0.02  # of what a group of builds does for a limit. A build that does less gets no credit
_PU_PER_RATING = 0.1  # ranks the limits: an overload of 100 % counts like 0.1 pu of voltage
_MOST_BUS_STEPS = 100_000  # with more buses x steps, an upgrade is left out only in the critical steps
_CRITICAL_ELEMENTS = 4  # for each kind of limit, the worst steps of so many elements are critical. More cost more flows


class _Build(NamedTuple):
    stage: int
    asset: Asset

    @property
    def key(self) -> BuildKey:
        return self.stage, self.asset.name


def relieved_limits(study: Study, plan: Plan) -> dict[BuildKey, str]:
    """Returns for each build of a complete plan what it relieves, or an empty text if nothing can be said.

    The texts are such as `the rating of branch "Line 1" (128 % without it)` and `lower losses`. They contain the user's
    names as they are. A plan that cannot be assessed, as when it is not radial, gets only empty texts.
    """
    assets = {asset.name: asset for asset in study.assets}
    builds = [_Build(stage, assets[name]) for (stage, name), units in plan.built.items() if units]
    if any(plan_faults(study, plan)):
        return {build.key: "" for build in builds}

    limits: dict[BuildKey, str] = {}
    saves_losses = set[BuildKey]()
    comparisons: dict[int, _Comparison] = {}  # by stage, the earliest first
    for stage in np.argsort(study.timeline.years, kind="stable").tolist():
        serving = [build for build in builds if build.key not in limits and _serves(study, build, stage)]
        if serving:
            comparison = _Comparison(study, plan, stage)
            comparisons[stage] = comparison
            for key, limit in comparison.relieved_limits(serving):
                limits[key] = f"{LOWER_LOSSES}, and later {limit}" if key in saves_losses else limit
            saves_losses |= comparison.saves_losses

    dispensable = [build for build in builds if build.key not in limits]
    for stage, comparison in comparisons.items():
        group = [build for build in dispensable if _serves(study, build, stage)]
        limits.update(comparison.jointly_relieved_limits(group, explained=set(limits)))
    return {build.key: limits.get(build.key, LOWER_LOSSES if build.key in saves_losses else "") for build in builds}


def _serves(study: Study, build: _Build, stage: int) -> bool:
    return build.stage in study.timeline.lineage(stage, build.asset.lifetime_years or 1)


class _Comparison:
    """Compares one stage under the entire plan with the same stage without some of its builds."""

    def __init__(self, study: Study, plan: Plan, stage: int) -> None:
        self._study = study
        self._plan = plan
        self._stage = stage
        self._planned = assess_stage(study, plan, stage)
        self._remaining = {(found.kind, found.element): found for found in self._planned.violations}
        self._child_of = {line.branch.name: line.child for line in self._planned.tree.lines}
        self._in_service = upgrades_in_service(study, plan, stage)
        self.saves_losses = set[BuildKey]()  # the upgrades that have been left out alone, and lower the losses

    def relieved_limits(self, builds: Sequence[_Build]) -> Iterator[tuple[BuildKey, str]]:
        """Yields the words for those of these builds that relieve a limit in this stage."""
        earlier_conductors = []
        for build in builds:
            asset = build.asset
            if not isinstance(asset, Upgrade):
                is_idle = _is_idle(asset)
                yield from self._while_idle(build) if is_idle else self._left_out([build], self._without([build]))
            elif not self._conducts(asset):
                continue
            elif not asset.branch:
                yield from self._of_new_branch(build)
            elif build.stage == self._stage or self._raises_impedance(asset):  # in a group, it could mask another
                yield from self._left_out([build], self._without([build]))
            else:
                earlier_conductors.append(build)
        if earlier_conductors:
            yield from self._left_out(earlier_conductors, self._without(earlier_conductors))

    def jointly_relieved_limits(
        self, builds: Sequence[_Build], explained: Collection[BuildKey]
    ) -> Iterator[tuple[BuildKey, str]]:
        """Yields the words for those of these builds that relieve a limit together, unless they are `explained`."""
        group = [build for build in builds if self._can_be_left_out(build.asset)]
        unexplained = [build for build in group if build.key not in explained]
        if len(group) == 1 or not unexplained:
            return
        without = assess_stage(self._study, self._without(group), self._stage, self._steps_for(group))
        relieved = [found for found in without.violations if self._is_relieved(found)]
        if not relieved:
            return
        steps = np.unique([found.step for found in relieved])
        for build in unexplained:
            others = [other for other in group if other is not build]
            put_back = assess_stage(self._study, self._without(others), self._stage, steps)
            if lessened := [found for found in relieved if self._lessens(build, found, without, put_back)]:
                found = max(lessened, key=_severity)
                figures = f"{found.figure} without them{self._when(build)}"
                yield build.key, f"with other builds, {found.kind.limit_at(found.element)} ({figures})"

    def _lessens(self, build: _Build, found: Violation, without: StageAssessment, put_back: StageAssessment) -> bool:
        """Whether a build that is put back alone does a noticeable part of what its group does for a limit."""
        if found.kind is Kind.NO_SOLUTION:  # which has no measure, so every build on that feeder counts
            tree = self._planned.tree
            return bool(tree.buses_behind(found.bus)[tree.index[build.asset.site(self._study)]])
        excess = _excess(without, found)
        by_all = excess - _excess(self._planned, found)
        return excess - _excess(put_back, found) > _NOTICEABLE_PART * by_all

    def _can_be_left_out(self, asset: Asset) -> bool:
        """Whether the flows show the lack of an asset, with the switches as they are."""
        if isinstance(asset, Upgrade):
            return bool(asset.branch) and self._conducts(asset)
        return not _is_idle(asset)

    def _conducts(self, upgrade: Upgrade) -> bool:
        """It does not if a stronger conductor has replaced it, or if its branch is open."""
        return upgrade.name in self._in_service and upgrade.branch_name in self._child_of

    def _raises_impedance(self, upgrade: Upgrade) -> bool:
        old = self._study.branches[upgrade.branch_name]
        return abs(complex(upgrade.r_ohm, upgrade.x_ohm)) > abs(complex(old.r_ohm, old.x_ohm))

    def _left_out(self, builds: Sequence[_Build], lesser_plan: Plan) -> Iterator[tuple[BuildKey, str]]:
        """Assesses the plan that lacks these builds, and narrows down which of them the new violations are due to."""
        steps = self._steps_for(builds)
        without = assess_stage(self._study, lesser_plan, self._stage, steps)
        relieved = [found for found in without.violations if self._is_relieved(found)]
        if len(builds) > 1:
            if relieved:
                middle = len(builds) // 2
                yield from self._left_out(builds[:middle], self._without(builds[:middle]))
                yield from self._left_out(builds[middle:], self._without(builds[middle:]))
            return

        (build,) = builds
        if isinstance(build.asset, Upgrade) and without.loss_mwh.sum() > self._planned.loss_mwh[steps].sum():
            self.saves_losses.add(build.key)
        if relieved:
            found = max(relieved, key=lambda found: (_is_own_limit(build.asset, found), _severity(found)))
            figures = f"{found.figure} without it{self._when(build)}"
            if remaining := self._remaining.get((found.kind, found.element)):
                figures += f", {remaining.figure} with it"
            yield build.key, f"{found.kind.limit_at(found.element)} ({figures})"

    def _of_new_branch(self, build: _Build) -> Iterator[tuple[BuildKey, str]]:
        """Without a new branch, another switch has to feed its buses. One that is closed as built is preferred."""
        study = self._study
        name = build.asset.name
        child = self._child_of[name]
        tree = self._planned.tree
        is_cut_off = tree.buses_behind(child)
        exists = set(study.branches) | upgrades_in_service(study, self._plan, self._stage)
        closed = closed_branches(study, self._plan, self._stage)
        ties = [
            switch
            for switch in study.topology.switches
            if switch.name in exists - closed
            and is_cut_off[tree.index[switch.from_bus]] != is_cut_off[tree.index[switch.to_bus]]
        ]
        if not ties:
            yield build.key, f'the lack of any other line to bus "{tree.buses[child].name}"{self._when(build)}'
            return
        tie = max(ties, key=study.tree.has)
        switched = {**self._plan.closed, (self._stage, name): False, (self._stage, tie.name): True}
        yield from self._left_out([build], replace(self._without([build]), closed=switched))

    def _while_idle(self, build: _Build) -> Iterator[tuple[BuildKey, str]]:
        tree = self._planned.tree
        bus = tree.index[build.asset.bus]
        is_behind = tree.buses_behind(bus)
        on_path = {bus}
        for line in reversed(tree.lines):
            if line.child in on_path:
                on_path.add(line.parent)
        nearby = [
            found
            for found in self._planned.violations
            if found.bus in on_path or (found.kind.is_voltage and is_behind[found.bus])
        ]
        if nearby:
            found = max(nearby, key=_severity)
            figures = f"{found.figure} while it is idle{self._when(build)}"
            yield build.key, f"possibly {found.kind.limit_at(found.element)} ({figures})"

    def _without(self, builds: Sequence[_Build]) -> Plan:
        left_out = {build.key for build in builds}
        return replace(self._plan, built={key: units for key, units in self._plan.built.items() if key not in left_out})

    def _is_relieved(self, without: Violation) -> bool:
        remaining = self._remaining.get((without.kind, without.element))
        if remaining is None:
            return True
        gain = abs(without.worst - without.limit) - abs(remaining.worst - remaining.limit)
        return gain > (_NOTICEABLE_PU if without.kind.is_voltage else _NOTICEABLE_SHARE * abs(without.worst))

    def _steps_for(self, builds: Sequence[_Build]) -> Ints:
        """All steps, or in a large study those in which the lack of these upgrades is the most likely to show.

        An upgrade changes no injection. So those are the worst steps under the entire plan: of its own branch, of the
        voltages behind it, and of the elements that are nearest to each kind of limit anywhere.
        """
        planned = self._planned
        step_count = len(planned.loss_mwh)
        upgrades = [build.asset for build in builds if isinstance(build.asset, Upgrade)]
        upgrades = [upgrade for upgrade in upgrades if upgrade.max_mva < np.inf]  # or no step is its worst
        if len(upgrades) < len(builds) or step_count * len(planned.tree.buses) <= _MOST_BUS_STEPS:
            return np.arange(step_count)
        critical = [planned.loss_mwh.argmax(axis=0, keepdims=True)]
        for extremes in planned.extremes.values():
            critical.append(extremes.step[np.argsort(-extremes.excess)[:_CRITICAL_ELEMENTS]])
        currents = planned.extremes[Kind.OVERLOAD]
        for upgrade in upgrades:
            child = self._child_of[upgrade.branch_name]
            critical.append(currents.step[currents.buses == child])
            is_behind = planned.tree.buses_behind(child)
            for kind in (Kind.OVERVOLTAGE, Kind.UNDERVOLTAGE):
                voltages = planned.extremes[kind]
                critical.append(voltages.step[is_behind][np.argsort(-voltages.excess[is_behind])[:_CRITICAL_ELEMENTS]])
        return np.unique(np.concatenate(critical))

    def _when(self, build: _Build) -> str:
        """Names this stage, unless it is that of the build."""
        if build.stage == self._stage:
            return ""
        stage = self._study.timeline.stages[self._stage]
        future = f' of future "{stage.future}"' if stage.future else ""
        return f" in {shown_year(self._study, stage.year)}{future}"


def _is_idle(asset: Asset) -> bool:
    """Whether an asset that is no upgrade does nothing in an assessment."""
    return not isinstance(asset, Substation) and not any(asset.passive_per_new_unit())


def _excess(assessment: StageAssessment, found: Violation) -> float:
    """How far the limit of a violation is exceeded in an assessment. It is negative where the limit holds."""
    extremes = assessment.extremes[found.kind]
    return float(extremes.excess[extremes.names.index(found.element)])


def _is_own_limit(asset: Asset, found: Violation) -> bool:
    if isinstance(asset, Upgrade):
        return found.kind is Kind.OVERLOAD and found.element == asset.branch_name
    return isinstance(asset, Substation) and found.kind is Kind.CAPACITY and found.element == asset.name


def _severity(found: Violation) -> float:
    """How far a limit is broken, on the scale of voltages in pu."""
    if found.kind is Kind.NO_SOLUTION:
        return np.inf
    excess = abs(found.worst - found.limit)
    if found.kind.is_voltage:
        return excess
    return _PU_PER_RATING * excess / (abs(found.limit) or excess)
