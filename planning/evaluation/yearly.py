"""The yearly figures that a planner asks for."""

from collections import Counter
from collections.abc import Iterator
from math import inf, nan
from typing import Any

import numpy as np

from decomposition.problem.risk import Risk
from planning.data.scenarios import Scenario
from planning.devices.flexibility.base import Flexible
from planning.devices.upgrade import Upgrade
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.evaluation.totals import StageTotals
from planning.formulation.builder import SHORTFALLS
from planning.results.tables import Table, tabulate
from planning.study.tree import Tree

_NUDGE = 0.01  # of a unit: at a kink, such as no units at all, the slope that matters is the one above
_ROUGHNESS = 2e-5  # of the cost: well below the error of the loss tangents
_NONE = 1e-6
_BALANCE = ("demand", "bought", "sold", "generated", "renewable", "curtailed", "lost", "storage_lost", "shed")


def yearly_tables(evaluation: PlanEvaluation) -> dict[str, Table]:
    """Called by all ranks together."""
    model = evaluation.model
    study = evaluation.model.study
    nudged = evaluation.point.copy()
    nudged[model.investment.serving] += _NUDGE
    cut_tolerance = max(_ROUGHNESS, 2 * evaluation.subproblems.solver.accuracy) * abs(evaluation.objective)
    savings = np.full(model.investment.serving.shape, nan)
    if sloped := [site for site, asset in enumerate(study.candidates) if not isinstance(asset, Upgrade)]:
        savings[:, sloped] = -evaluation.subproblems.slopes(nudged, cut_tolerance)[:, sloped]
    names = [asset.name for asset in study.candidates]
    stage_costs = evaluation.stage_costs

    rows: dict[str, list[dict[str, Any]]] = {
        "years": [],
        "assets": [],
        "branches": [],
        "buses": [],
        "shortfalls": [],
        "sites": [],
    }
    for future, path in study.timeline.paths.items():
        for stage in path:
            year = evaluation.years[stage]
            costs = {f"{kind}_cost": cost for kind, cost in stage_costs[stage].items()}
            for table, found in {
                "years": [costs | _balance(evaluation, year)],
                "assets": _assets(evaluation, stage, dict(zip(names, savings[stage].tolist(), strict=True))),
                "branches": _branches(evaluation.tree(stage), year),
                "buses": _buses(evaluation, year),
                "shortfalls": _shortfalls(year),
                "sites": _sites(evaluation, year),
            }.items():
                rows[table] += [{"year": year.stage.year, "future": future} | row for row in found]
    return {
        table: tabulate(study, found, ("year",))
        for table, found in rows.items()
        if found or table not in ("shortfalls", "sites")
    }


def spread_of(evaluation: PlanEvaluation) -> tuple[dict[str, Table], dict[str, dict[str, float]]]:
    """The total cost in each future, and if every hour were like one scenario: as tables, and summed up."""
    study = evaluation.model.study
    weights = evaluation.model.program.weights
    timeline = study.timeline
    hours = study.hours
    in_future = timeline.discounts @ [sum(costs.values()) for costs in evaluation.stage_costs]
    per_hour = weights @ [evaluation.years[stage].cost_per_hour for stage in range(len(weights))]
    in_scenario = evaluation.costs["investment"] + hours.sum() * per_hour
    risk = Risk(level=study.settings.risk.cvar_level)
    tables = {}
    spread = {}
    for kind, names, odds, costs in (
        ("future", list(timeline.paths), timeline.probabilities, in_future),
        ("scenario", [scenario.name for scenario in study.rows(Scenario)], hours / hours.sum(), in_scenario),
    ):
        if len(names) > 1:
            tables[f"{kind}s"] = {kind: names, "probability": odds.tolist(), "total_cost": costs.tolist()}
            mean = float(odds @ costs)
            spread[f"{kind}s"] = {
                "mean": mean,
                "std": float(odds @ (costs - mean) ** 2) ** 0.5,
                "min": float(costs.min()),
                "max": float(costs.max()),
                "cvar": risk.cvar(costs, odds),
            }
    return tables, spread


def ac_summary(evaluation: PlanEvaluation) -> dict[str, Any]:
    """The loss error is that of the worst year."""
    losses = [(y.total("branches/loss_mw"), y.total("branches/ac_loss_mw")) for y in evaluation.years.values()]
    floor_mwh = 1e-6 * float(evaluation.model.study.hours.sum())
    return {
        "max_voltage_error_pu": evaluation.finding.voltage_error_pu,
        "relative_loss_error": max(abs(modelled - real) / max(real, floor_mwh) for modelled, real in losses),
        "violations": evaluation.finding.violations,
    }


def _balance(evaluation: PlanEvaluation, year: StageTotals) -> dict[str, float]:
    energies = Counter[str]()
    in_shunts = year.total("buses/shunt_loss_mw")
    energies.update({f"{name}_mwh": 0 for name in _BALANCE} | {"emitted_kg": 0})
    for device in evaluation.model.study.devices:
        energies.update(device.energies(year))
    row = {name: float(mwh) for name, mwh in energies.items()} | {
        "lost_mwh": year.total("branches/loss_mw") + in_shunts
    }
    # Flexible demand counts as it would be without its flexibility, and what it draws beyond that as lost.
    flexible = [device for device in evaluation.model.study.devices if isinstance(device, Flexible)]
    extra = [year.energy(device, "demand_mw") - year.energy(device, "usual_mw") for device in flexible]
    net = row["renewable_mwh"] - row["lost_mwh"] - row["storage_lost_mwh"] - sum(max(mwh, 0) for mwh in extra)
    demand = row["demand_mwh"] - sum(extra)
    voltages = year.sums["buses/ac_vm_pu"]
    return row | {
        "ac_lost_mwh": year.total("branches/ac_loss_mw") + in_shunts,
        "min_vm_pu": float(np.fmin.reduce(voltages.lowest)),
        "max_vm_pu": float(np.fmax.reduce(voltages.highest)),
        "renewable_share": net / demand if demand else nan,
        **year.prices,
    }


def _assets(evaluation: PlanEvaluation, stage: int, savings: dict[str, float]) -> Iterator[dict[str, Any]]:
    units = evaluation.new_units(stage)
    for asset in evaluation.model.study.assets:
        new = round(units.get(asset.name, 0))
        yield {
            "asset": asset.name,
            "bus": asset.site(evaluation.model.study),
            "technology": asset.kind,
            "new_units": new,
            "marginal_value_per_unit": savings.get(asset.name, nan),
        } | asset.figures(evaluation.years[stage], new)


def _sites(evaluation: PlanEvaluation, year: StageTotals) -> Iterator[dict[str, Any]]:
    study = evaluation.model.study
    for asset in study.candidates:
        for bus, value in zip(study.tree.buses, year.site_values.get(asset.name, ()), strict=False):
            yield {"technology": asset.kind, "like": asset.name, "bus": bus.name, "value_per_unit": float(value)}


def _branches(tree: Tree, year: StageTotals) -> Iterator[dict[str, Any]]:
    for line in tree.lines:
        branch = line.branch
        peak = year.highest(line.branch, "ac_current_mva")
        yield {
            "branch": branch.name,
            "peak_mva": peak,
            "peak_loading_percent": 100 * peak / branch.max_mva if branch.max_mva < inf else nan,
            "lost_mwh": year.energy(branch, "loss_mw"),
        }


def _buses(evaluation: PlanEvaluation, year: StageTotals) -> Iterator[dict[str, Any]]:
    for bus in evaluation.model.study.tree.buses:
        yield {"bus": bus.name, "min_vm_pu": year.lowest(bus, "ac_vm_pu"), "max_vm_pu": year.highest(bus, "ac_vm_pu")}


def _shortfalls(year: StageTotals) -> Iterator[dict[str, Any]]:
    """`sum` is that of the amount times its hours."""
    if sums := year.sums.get(SHORTFALLS):
        for name, place in year.places[SHORTFALLS.partition("/")[0]].items():
            if sums.highest[place] > _NONE:
                yield {"shortfall": name, "worst": float(sums.highest[place]), "sum": float(sums.energy[place])}
