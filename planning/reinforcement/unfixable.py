"""Finds the limits that nothing on offer can mend, and widens them, so that the rest of the grid can still be planned.

The *strongest plan* has the strongest upgrade of every branch, and the most units of all else that can stand idle. A
voltage limit or a rating that it breaks under every dispatch is taken as unfixable. That limit is moved just beyond
what the strongest plan reaches in its worst stage. For a rating, only that of the strongest conductor is moved.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, nan
from typing import Any, NamedTuple

from decomposition.callback import SolverCallback
from decomposition.words import figure
from planning.data.grid import Branch, Bus
from planning.devices.upgrade import Upgrade
from planning.formulation.model import Model
from planning.radial.cuts.single_limits import SingleLimitCuts
from planning.radial.model import RadialModel
from planning.radial.network.limits import Kind
from planning.results.result import RunResult
from planning.results.tables import records
from planning.study.plan import Plan, network_of
from planning.study.study import Study
from planning.study.tree import Line

# A limit moves by this much more than its violation, so that the search has room for the error of its cuts.
_MARGIN_SHARE = 0.05  # of the violation
_MARGIN_OF_LIMIT = 0.002  # and of the limit


class Unfixable(NamedTuple):
    """A limit that even the strongest plan breaks."""

    kind: Kind
    bus: int  # for a rating, the bus that the line feeds
    excess: float  # in its worst stage, in pu or MVA
    first_stage: int  # in which it is broken


def unfixable_limits(model: Model, callback: SolverCallback) -> list[Unfixable]:
    """Lists the unfixable limits, the earliest first."""
    assert isinstance(model, RadialModel)
    study = model.study
    point = model.investment.point(_strongest_plan(study))
    cutter = SingleLimitCuts(model, lambda _: callback.check())
    found: dict[int, Unfixable] = {}  # by function
    for stage in sorted(range(len(study.timeline.stages)), key=lambda stage: study.timeline.years[stage]):
        broken = cutter.broken_limits(point, stage, only_peaks=False)
        for function, excess in zip(broken.function.tolist(), broken.excess.tolist(), strict=True):
            kind, bus = divmod(function, len(study.tree.buses))
            if kind == Kind.CURRENT:  # that excess is (current^2 - rating^2) / (2 rating)
                rating = study.usable_mva(replace(_line_into(study, bus), branch=_strongest_conductor(study, bus)))
                excess = study.base.power * ((rating**2 + 2 * rating * excess) ** 0.5 - rating)
            known = found.setdefault(function, Unfixable(Kind(kind), bus, excess, stage))
            found[function] = known._replace(excess=max(known.excess, excess))
    return sorted(found.values(), key=lambda limit: (study.timeline.years[limit.first_stage], -limit.excess))


def described(study: Study, limits: list[Unfixable]) -> Iterator[str]:
    for limit in limits:
        if limit.kind is Kind.CURRENT:
            fault = f"{_line_into(study, limit.bus).branch.label} exceeds its rating"
        else:
            side = "above" if limit.kind is Kind.HIGH_VOLTAGE else "below"
            fault = f"{study.tree.buses[limit.bus].label} is {side} its voltage band"
        amount = f"{figure(limit.excess)} {'MVA' if limit.kind is Kind.CURRENT else 'pu'}"
        stage = study.timeline.stages[limit.first_stage]
        yield f"from {stage.name}: {study.with_reserve(fault, limit.bus)} by up to {amount}"


def widened(study: Study, limits: list[Unfixable]) -> Study:
    """Returns the study, as it was read, with these limits moved out of the way."""
    buses = dict(study.buses)
    branches = dict(study.branches)
    upgrades = {upgrade.name: upgrade for upgrade in study.rows(Upgrade)}
    for limit in limits:
        moved_by = (1 + _MARGIN_SHARE) * limit.excess
        bus = buses[study.tree.buses[limit.bus].name]
        low, high = study.band(bus.name)
        if limit.kind is Kind.HIGH_VOLTAGE:
            buses[bus.name] = replace(bus, max_vm_pu=(1 + _MARGIN_OF_LIMIT) * high + moved_by)
        elif limit.kind is Kind.LOW_VOLTAGE:
            # The excess is (low^2 - voltage^2) / (2 low), which is less than low - voltage.
            lowest = max(low**2 - 2 * low * moved_by, 0.0) ** 0.5
            buses[bus.name] = replace(bus, min_vm_pu=(1 - _MARGIN_OF_LIMIT) * lowest)
        else:
            conductor = _strongest_conductor(study, limit.bus)
            rating = (1 + _MARGIN_OF_LIMIT) * conductor.max_mva + moved_by
            if upgrade := _strongest_upgrades(study).get(conductor.name):
                upgrades[upgrade.name] = replace(upgrade, max_mva=rating)
            else:
                branches[conductor.name] = replace(conductor, max_mva=rating)
    changed: dict[str, dict[str, Any]] = {Bus.TABLE: buses, Branch.TABLE: branches, Upgrade.TABLE: upgrades}
    return replace(study, tables={**study.tables, **{name: tuple(rows.values()) for name, rows in changed.items()}})


def as_infeasible(rest: RunResult, infeasible: RunResult) -> RunResult:
    """Joins the plan of the widened study to the status of the given one, by whose ratings its tables then go."""
    study = infeasible.inputs
    assert study
    paths = study.timeline.paths
    upgrades = {upgrade.name: upgrade for upgrade in study.rows(Upgrade)}

    def stage_of(row: dict[str, Any]) -> int:
        return paths[row.get("future", next(iter(paths)))][row["year"] - 1]

    plan = Plan({(stage_of(row), row["asset"]): row["units"] for row in rest.plan})
    ratings = [
        {line.branch.name: line.branch.max_mva for line in network_of(study, plan, stage).lines}
        for stage in range(len(study.timeline.stages))
    ]
    loadings = [
        100 * row["peak_mva"] / rating if (rating := ratings[stage_of(row)][row["branch"]]) < inf else nan
        for row in records(rest.tables["branches"])
    ]
    sizes = [
        row["units"] * upgrades[row["asset"]].unit_size[0] if row["asset"] in upgrades else row["size"]
        for row in rest.plan
    ]
    tables = rest.tables | {
        "branches": rest.tables["branches"] | {"peak_loading_percent": loadings},
        "plan": rest.tables["plan"] | {"size": sizes},
    }
    return replace(
        rest,
        status=infeasible.status,
        message=infeasible.message,
        lower_bound=None,
        rel_gap=None,
        cost_without_builds=None,
        tables=tables,
        inputs=study,
    )


def _strongest_plan(study: Study) -> Plan:
    """Builds each asset as early as it may be, and again whenever its life ends."""
    others = [asset for asset in study.candidates if not isinstance(asset, Upgrade) and not asset.always_injects]
    new_branches = [asset for asset in study.candidates if isinstance(asset, Upgrade) and not asset.branch]
    built = {}
    for asset in (*_strongest_upgrades(study).values(), *new_branches, *others):
        for index, stage in enumerate(study.timeline.stages):
            age = stage.year - asset.first_year
            if age >= 0 and age % (asset.lifetime_years or 1) == 0:
                built[index, asset.name] = asset.max_units
    return Plan(built)


def _strongest_upgrades(study: Study) -> dict[str, Upgrade]:
    """Returns the strongest upgrade on offer, by the name of the existing branch."""
    on_offer = [upgrade for upgrade in study.rows(Upgrade) if upgrade.max_units and upgrade.branch]
    return {upgrade.branch_name: upgrade for upgrade in sorted(on_offer, key=lambda upgrade: upgrade.strength)}


def _line_into(study: Study, bus: int) -> Line:
    return next(line for line in study.tree.lines if line.child == bus)


def _strongest_conductor(study: Study, bus: int) -> Branch:
    branch = _line_into(study, bus).branch
    upgrade = _strongest_upgrades(study).get(branch.name)
    return upgrade.conductor(study) if upgrade else branch
