"""Finds the limits that nothing on offer can mend, and widens them, so that the rest of the grid can still be planned.

A stage has two *strongest plans*. In one each branch has the conductor of the highest rating, and in the other that of
the lowest resistance. Both have the most units of all else that can stand idle. A rating that the first breaks under
every dispatch is taken as unfixable in that stage, and so is a voltage limit that both break. In those stages, the
limit is moved just beyond the worst that they reach. For a rating, only that of the strongest conductor is moved.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from decomposition.arrays import Mask
from decomposition.callback import SolverCallback
from decomposition.words import figure
from planning.data.grid import Branch, Bus
from planning.devices.generator import Generator
from planning.devices.load import Load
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
    """A limit that even the strongest plans break."""

    kind: Kind
    bus: int  # for a rating, the bus that the line feeds
    upgrade: str | None  # for a rating, the strongest conductor on offer. None is the existing one
    excess: float  # in its worst stage, in pu or MVA
    stages: tuple[int, ...]  # in which it is broken, the earliest year first


def variants_to_test(study: Study) -> Iterator[tuple[Study, str]]:
    """Yields the study, and then some with less freedom, each with the words for what it lacks.

    Shedding and curtailment mend any limit within a step. So where yearly limits restrict them, the limit that stands
    in the way shows only without them.
    """
    yield study, ""
    words = []
    if study.settings.limits.unserved_mwh < inf:
        loads = tuple(replace(load, is_sheddable=False) for load in study.rows(Load))
        study = replace(study, tables={**study.tables, Load.TABLE: loads})
        words.append("no load is shed")
        yield study, f" if {words[0]}"
    if any(generator.max_curtailed_share < 1 for generator in study.rows(Generator)):
        generators = tuple(
            replace(generator, curtailable=generator.curtailable and generator.max_curtailed_share == 1)
            for generator in study.rows(Generator)
        )
        words.append("no generator with a max_curtailed_share is curtailed")
        yield replace(study, tables={**study.tables, Generator.TABLE: generators}), f" if {' and '.join(words)}"


def unfixable_limits(model: Model, callback: SolverCallback) -> list[Unfixable]:
    """Lists the unfixable limits, the earliest first."""
    assert isinstance(model, RadialModel)
    years = model.study.timeline.years
    cutter = SingleLimitCuts(model, lambda _: callback.check())
    found: dict[tuple[Kind, int, str | None], Unfixable] = {}
    for stage in sorted(range(len(years)), key=lambda stage: years[stage]):
        for limit in _unfixable_in_stage(model, cutter, stage):
            key = limit.kind, limit.bus, limit.upgrade
            known = found.get(key, limit._replace(stages=()))
            found[key] = known._replace(excess=max(known.excess, limit.excess), stages=(*known.stages, stage))
    return sorted(found.values(), key=lambda limit: (years[limit.stages[0]], -limit.excess))


def described(study: Study, limits: list[Unfixable]) -> Iterator[str]:
    for limit in limits:
        if limit.kind is Kind.CURRENT:
            fault = f"{_line_into(study, limit.bus).branch.label} exceeds its rating"
        else:
            side = "above" if limit.kind is Kind.HIGH_VOLTAGE else "below"
            fault = f"{study.tree.buses[limit.bus].label} is {side} its voltage band"
        amount = f"{figure(limit.excess)} {'MVA' if limit.kind is Kind.CURRENT else 'pu'}"
        first, last = (study.timeline.stages[limit.stages[end]] for end in (0, -1))
        when = f"from {first.name}"
        if last.year < study.settings.years:
            when = f"in {first.name}" if last is first else f"{when} to year {last.year}"
        yield f"{when}: {study.with_reserve(fault, limit.bus)} by up to {amount}"


def widened(study: Study, limits: list[Unfixable]) -> Study:
    """Returns the study, as it was read, with these limits moved out of the way in all stages."""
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
            buses[bus.name] = replace(bus, min_vm_pu=(1 - _MARGIN_OF_LIMIT) * low - moved_by)
        elif limit.upgrade:
            upgrade = upgrades[limit.upgrade]
            upgrades[upgrade.name] = replace(upgrade, max_mva=(1 + _MARGIN_OF_LIMIT) * upgrade.max_mva + moved_by)
        else:
            branch = branches[_line_into(study, limit.bus).branch.name]
            branches[branch.name] = replace(branch, max_mva=(1 + _MARGIN_OF_LIMIT) * branch.max_mva + moved_by)

    network = study.settings.network
    generators = [one.with_same_droop(study, buses[one.bus].band(network)) for one in study.rows(Generator)]
    changed = {
        Bus.TABLE: tuple(buses.values()),
        Branch.TABLE: tuple(branches.values()),
        Upgrade.TABLE: tuple(upgrades.values()),
        Generator.TABLE: tuple(generators),
    }
    return replace(study, tables={**study.tables, **changed})


def narrow_other_stages(model: Model, given: Model, limits: list[Unfixable]) -> None:
    """Gives the model of a widened study the limits of the `given` one, except in the stages that cannot meet them."""
    assert isinstance(model, RadialModel) and isinstance(given, RadialModel)
    is_widened: Mask = np.zeros((len(model.study.timeline.stages), len(Kind), model.grid.buses), dtype=bool)
    for limit in limits:
        is_widened[list(limit.stages), limit.kind, limit.bus] = True
    model.grid.take_limits(given.grid, ~is_widened)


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


def _unfixable_in_stage(model: RadialModel, cutter: SingleLimitCuts, stage: int) -> Iterator[Unfixable]:
    study = model.study
    by_rating = _best_upgrades(study, stage, lambda conductor: (conductor.max_mva, -conductor.r_ohm))
    by_resistance = _best_upgrades(study, stage, lambda conductor: (-conductor.r_ohm, conductor.max_mva))

    def broken(upgrades: dict[str, Upgrade]) -> dict[int, float]:
        """Returns the excess of each limit that a strongest plan breaks, by its function."""
        point = model.investment.point(_strongest_plan(study, stage, upgrades))
        limits = cutter.broken_limits(point, stage, only_peaks=False)
        return dict(zip(limits.function.tolist(), limits.excess.tolist(), strict=True))

    first = broken(by_rating)
    second = broken(by_resistance) if first and by_resistance != by_rating else first
    # An excess is scaled as `planning.radial.network.limits` explains, and is here turned into a plain difference.
    for function, excess in first.items():
        kind, bus = divmod(function, len(study.tree.buses))
        if kind == Kind.CURRENT:
            line = _line_into(study, bus)
            upgrade = by_rating.get(line.branch.name)
            rating = study.usable_mva(replace(line, branch=upgrade.conductor(study)) if upgrade else line)
            mva = study.base.power * ((rating**2 + 2 * rating * excess) ** 0.5 - rating)
            yield Unfixable(Kind.CURRENT, bus, upgrade.name if upgrade else None, mva, (stage,))
        elif function in second:
            low, high = np.sqrt(study.squared_voltages[:, bus]).tolist()
            limit, sign = (high, 1) if kind == Kind.HIGH_VOLTAGE else (low, -1)
            voltage = max(limit**2 + sign * 2 * limit * min(excess, second[function]), 0.0) ** 0.5
            yield Unfixable(Kind(kind), bus, None, abs(voltage - limit), (stage,))


def _best_upgrades(study: Study, stage: int, merit: Callable[[Branch], tuple[float, float]]) -> dict[str, Upgrade]:
    """Returns the upgrade of the highest merit in a stage, by the name of the branch, if it beats the existing one."""
    best: dict[str, Upgrade] = {}
    for upgrade in study.rows(Upgrade):
        if upgrade.branch and upgrade.max_units and upgrade.first_year <= study.timeline.years[stage]:
            rival = best[upgrade.branch].conductor(study) if upgrade.branch in best else study.branches[upgrade.branch]
            if merit(upgrade.conductor(study)) > merit(rival):
                best[upgrade.branch] = upgrade
    return best


def _strongest_plan(study: Study, stage: int, upgrades: dict[str, Upgrade]) -> Plan:
    """Builds these upgrades, the new branches and all that can stand idle in one stage. It is of no use for others."""
    others = [asset for asset in study.candidates if not isinstance(asset, Upgrade) and not asset.always_injects]
    new_branches = [asset for asset in study.candidates if isinstance(asset, Upgrade) and not asset.branch]
    assets = [*upgrades.values(), *new_branches, *others]
    year = study.timeline.years[stage]
    return Plan({(stage, asset.name): asset.max_units for asset in assets if asset.first_year <= year})


def _line_into(study: Study, bus: int) -> Line:
    return next(line for line in study.tree.lines if line.child == bus)
