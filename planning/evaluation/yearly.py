"""The tables of a result that have rows for each year: costs and energies, assets, branches, buses and sites."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf, nan
from typing import Any, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from planning.devices.upgrade import Upgrade
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.evaluation.totals import StageTotals
from planning.formulation.builder import SHORTFALLS, shortfall_base
from planning.formulation.rules.outages import AVOIDED_LOSS
from planning.results.tables import Table, tabulate
from planning.study.study import Study
from planning.study.tree import Tree

_Record: TypeAlias = dict[str, Any]  # one row of a table, by column

_NUDGE_UNITS = 0.01  # at a kink of the cost, such as at no units at all, the slope that matters is the one just above
_SLOPE_TOLERANCE = 2e-5  # of the cost, for the cuts that give the slopes: well below the error of the loss tangents
_LEAST_SHORTFALL = 1e-6  # anything smaller is taken for a solver's round-off

_OMITTED_IF_EMPTY = ("shortfalls", "sites")
_BALANCE_COLUMNS = (  # that every study has, in this order. Devices may add others
    "demand_mwh",
    "bought_mwh",
    "sold_mwh",
    "generated_mwh",
    "renewable_mwh",
    "curtailed_mwh",
    "lost_mwh",
    "storage_lost_mwh",
    "shed_mwh",
    "emitted_kg",
)


def yearly_tables(evaluation: PlanEvaluation) -> dict[str, Table]:
    """The tables by name. A stage that several futures share has rows in each. All ranks call this together."""
    study = evaluation.model.study
    marginal_values = _marginal_values(evaluation)
    stage_costs = evaluation.stage_costs

    records: dict[str, list[_Record]] = defaultdict(list)
    for future, path in study.timeline.paths.items():
        for stage in path:
            totals = evaluation.totals[stage]
            when = {"year": totals.stage.year, "future": future}
            costs = {f"{kind}_cost": cost for kind, cost in stage_costs[stage].items()}
            assets = _asset_rows(study, totals, evaluation.new_units(stage), marginal_values[stage])
            records["years"].append(when | costs | _energy_balance(study, totals))
            records["assets"] += [when | row for row in assets]
            records["branches"] += [when | row for row in _branch_rows(evaluation.tree(stage), totals)]
            records["buses"] += [when | row for row in _bus_rows(study, totals)]
            records["shortfalls"] += [when | row for row in _shortfall_rows(study, totals)]
            records["sites"] += [when | row for row in _site_rows(study, totals)]
    return {
        name: tabulate(study, rows, ("year",))
        for name, rows in records.items()
        if rows or name not in _OMITTED_IF_EMPTY
    }


def _marginal_values(evaluation: PlanEvaluation) -> Floats:
    """The operating cost that one more unit would save in a year, as a slope: stage x candidate.

    It is NaN for an upgrade, which is a choice between conductors and not an amount. It is also NaN where
    no further unit can exist, and where one that has to run would break a limit.
    """
    subproblems = evaluation.subproblems
    serving = evaluation.model.investment.serving
    candidates = evaluation.model.study.candidates
    values = np.full(serving.shape, nan)
    with_slope = [k for k, asset in enumerate(candidates) if not isinstance(asset, Upgrade)]
    if not with_slope:
        return values
    cut_tolerance = max(_SLOPE_TOLERANCE, 2 * subproblems.solver.accuracy) * abs(evaluation.objective)

    # Each row of `room` says for one stage which candidates can have a further unit at all.
    years = evaluation.model.study.timeline.years
    room = np.zeros(serving.shape, dtype=bool)
    for k in with_slope:
        room[:, k] = [
            candidates[k].has_room(int(year), units)
            for year, units in zip(years, evaluation.point[serving[:, k]], strict=True)
        ]
    can_idle = np.array([not asset.always_injects for asset in candidates])

    # A unit that has to run may make a stage infeasible. The others are then valued without it.
    for is_nudged in (room, room & can_idle):
        nudged = evaluation.point.copy()
        nudged[serving[is_nudged]] += _NUDGE_UNITS
        slopes = subproblems.slopes(nudged, cut_tolerance)[:, : len(candidates)]  # the candidates are listed first
        is_new = is_nudged & np.isnan(values)
        values[is_new] = -slopes[is_new]
        if not np.isnan(slopes).any():
            break
    return values


def _energy_balance(study: Study, totals: StageTotals) -> dict[str, float]:
    """The columns of a year's row that follow its costs."""
    energies = dict.fromkeys(_BALANCE_COLUMNS, 0.0)
    for device in study.devices:
        for column, amount in device.energies(totals).items():
            energies[column] = energies.get(column, 0.0) + float(amount)
    shunt_losses = totals.total("buses/shunt_loss_mw") - totals.total(AVOIDED_LOSS)
    energies["lost_mwh"] = totals.total("branches/loss_mw") + shunt_losses

    voltages = totals.quantities["buses/ac_vm_pu"]
    return {
        **energies,
        "ac_lost_mwh": totals.total("branches/ac_loss_mw") + shunt_losses,
        "min_vm_pu": float(np.fmin.reduce(voltages.lowest)),
        "max_vm_pu": float(np.fmax.reduce(voltages.highest)),
        "renewable_share": totals.recomputed.renewable_share,
        **totals.limit_prices,
    }


def _asset_rows(
    study: Study, totals: StageTotals, new_units: dict[str, float], marginal_values: Floats
) -> Iterator[_Record]:
    value_of = {asset.name: float(value) for asset, value in zip(study.candidates, marginal_values, strict=True)}
    for asset in study.assets:
        units = round(new_units.get(asset.name, 0))
        yield {
            "asset": asset.name,
            "bus": asset.site(study),
            "technology": asset.kind,
            "new_units": units,
            "marginal_value_per_unit": value_of.get(asset.name, nan),
            **asset.figures(totals, units),
        }


def _branch_rows(tree: Tree, totals: StageTotals) -> Iterator[_Record]:
    for line in tree.lines:
        branch = line.branch
        peak = totals.highest(branch, "ac_current_mva")
        yield {
            "branch": branch.name,
            "peak_mva": peak,
            "peak_loading_percent": 100 * peak / branch.max_mva if branch.max_mva < inf else nan,
            "lost_mwh": totals.energy(branch, "loss_mw"),
        }


def _bus_rows(study: Study, totals: StageTotals) -> Iterator[_Record]:
    for bus in study.tree.buses:
        yield {
            "bus": bus.name,
            "min_vm_pu": totals.lowest(bus, "ac_vm_pu"),
            "max_vm_pu": totals.highest(bus, "ac_vm_pu"),
        }


def _shortfall_rows(study: Study, totals: StageTotals) -> Iterator[_Record]:
    """The column `sum` is that of each amount times its hours. Both amounts are in the unit that the name states."""
    if SHORTFALLS not in totals.quantities:
        return
    amounts = totals.quantities[SHORTFALLS]
    table = SHORTFALLS.partition("/")[0]
    for name, index in totals.row_index[table].items():
        if amounts.highest[index] > _LEAST_SHORTFALL:
            base = shortfall_base(name, study.base)
            yield {
                "shortfall": name,
                "worst": base * float(amounts.highest[index]),
                "sum": base * float(amounts.energy[index]),
            }


def _site_rows(study: Study, totals: StageTotals) -> Iterator[_Record]:
    for asset in study.candidates:
        if asset.name in totals.site_values:
            for bus, value in zip(study.tree.buses, totals.site_values[asset.name], strict=True):
                yield {"technology": asset.kind, "like": asset.name, "bus": bus.name, "value_per_unit": float(value)}
