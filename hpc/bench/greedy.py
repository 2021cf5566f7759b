"""A greedy rule of reinforcement, as a baseline for the benchmarks. It is of the kind that the tool eDisGo uses.

Year by year, the grid is assessed with no curtailment and no shedding, and its worst violation is mended, until none
is left that an upgrade helps with. Overloads come first, and then voltages:

- An overloaded branch gets the cheapest upgrade that carries its highest flow, or else the strongest.
- A voltage gets the upgrade on the path to its bus that helps most for its price. The help is taken as the fall in
  resistance, times the branch's highest flow.

The rule never looks ahead, and builds nothing to save losses. It keeps the solvers' reserve for tap changers, and its
plan is then costed like any other.
"""

from collections import defaultdict

from planning.analyses.assessment.violations import Kind, StageAssessment, Violation, assess_stage
from planning.devices.upgrade import Upgrade
from planning.study.plan import Plan
from planning.study.study import Study
from planning.study.tree import Line

_LEAST_PRICE = 1e-12  # guards a division, for an upgrade that is free


def greedy_plan(study: Study) -> Plan:
    study = study.less_tap_reserves()
    on_offer = defaultdict(list)  # by the name of the branch
    for asset in study.candidates:
        if isinstance(asset, Upgrade) and asset.branch:
            on_offer[asset.branch].append(asset)

    built: dict[tuple[int, str], int] = {}
    for stage, when in enumerate(study.timeline.stages):
        available = {
            branch: [upgrade for upgrade in upgrades if upgrade.first_year <= when.year]
            for branch, upgrades in on_offer.items()
        }
        while upgrade := _next_upgrade(assess_stage(study, Plan(built), stage), available):
            build_stage = stage
            for earlier in on_offer[upgrade.branch_name]:
                for other_stage in study.timeline.lineage(stage, earlier.lifetime_years or 1):
                    # Where a branch is upgraded only once, the new choice takes the place of the earlier one.
                    is_replaced = other_stage == stage or not study.settings.network.repeat_upgrades
                    if is_replaced and built.pop((other_stage, earlier.name), 0):
                        build_stage = other_stage
            built[build_stage, upgrade.name] = 1
    return Plan(built)


def _next_upgrade(assessment: StageAssessment, available: dict[str, list[Upgrade]]) -> Upgrade | None:
    """Returns the upgrade for the worst violation that any can help with."""
    line_into = {line.child: line for line in assessment.tree.lines}
    overloads = assessment.extremes[Kind.OVERLOAD]
    highest_mva = dict(zip(overloads.names, overloads.value.tolist(), strict=True))

    def stronger(line: Line) -> list[Upgrade]:
        present = (line.branch.max_mva, -line.branch.r_ohm)
        return [upgrade for upgrade in available.get(line.branch.name, ()) if upgrade.strength[:2] > present]

    def help_per_price(upgrade: Upgrade, line: Line) -> float:
        fall = line.r * (1 - upgrade.r_ohm / line.branch.r_ohm) if line.r else 0.0
        return fall * highest_mva[line.branch.name] / max(_price(upgrade), _LEAST_PRICE)

    def remedy(violation: Violation) -> Upgrade | None:
        if violation.kind is Kind.OVERLOAD:
            upgrades = stronger(line_into[violation.bus])
            enough = [upgrade for upgrade in upgrades if upgrade.max_mva >= violation.worst]
            return min(enough, key=_price) if enough else max(upgrades, key=lambda one: one.strength, default=None)
        best = None
        most_help = 0.0
        bus = violation.bus
        while violation.kind.is_voltage and bus in line_into:
            line = line_into[bus]
            for upgrade in stronger(line):
                if help_per_price(upgrade, line) > most_help:
                    best = upgrade
                    most_help = help_per_price(upgrade, line)
            bus = line.parent
        return best

    return next(filter(None, map(remedy, assessment.violations)), None)


def _price(upgrade: Upgrade) -> float:
    return upgrade.capex_per_unit or 0.0
