"""The yearly figures that a planner asks for."""

from collections import Counter
from collections.abc import Iterator
from math import inf, nan
from typing import Any

import numpy as np

from decomposition.problem.risk import Risk
from planning.ac.evaluation import Inspection
from planning.data.grid import Tree
from planning.data.study import Scenario
from planning.devices.flexible import Flexible
from planning.devices.upgrade import Upgrade
from planning.formulation.builder import SHORTFALLS
from planning.results.tables import Table, tabulate
from planning.results.totals import Year

_NUDGE = 0.01  # of a unit: at a kink, such as no units at all, the slope that matters is the one above
_ROUGHNESS = 2e-5  # of the cost: well below the error of the loss tangents
_NONE = 1e-6
_BALANCE = ("demand", "bought", "sold", "generated", "renewable", "curtailed", "lost", "storage_lost", "shed")


def yearly_tables(inspection: Inspection) -> dict[str, Table]:
    """Called by all ranks together."""
    model, study = inspection.model, inspection.model.study
    nudged = inspection.point.copy()
    nudged[model.investment.serving] += _NUDGE
    cut_tolerance = max(_ROUGHNESS, 2 * inspection.subproblems.solver.accuracy) * abs(inspection.objective)
    savings = np.full(model.investment.serving.shape, nan)
    if sloped := [site for site, asset in enumerate(study.candidates) if not isinstance(asset, Upgrade)]:
        savings[:, sloped] = -inspection.subproblems.slopes(nudged, cut_tolerance)[:, sloped]
    names, stage_costs = [asset.name for asset in study.candidates], inspection.stage_costs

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
            year = inspection.years[stage]
            costs = {f"{kind}_cost": cost for kind, cost in stage_costs[stage].items()}
            for table, found in {
                "years": [costs | _balance(inspection, year)],
                "assets": _assets(inspection, stage, dict(zip(names, savings[stage].tolist(), strict=True))),
                "branches": _branches(inspection.tree(stage), year),
                "buses": _buses(inspection, year),
                "shortfalls": _shortfalls(year),
                "sites": _sites(inspection, year),
            }.items():
                rows[table] += [{"year": year.stage.year, "future": future} | row for row in found]
    return {
        table: tabulate(study, found, ("year",))
        for table, found in rows.items()
        if found or table not in ("shortfalls", "sites")
    }


def spread_of(inspection: Inspection) -> tuple[dict[str, Table], dict[str, dict[str, float]]]:
    """The total cost in each future, and if every hour were like one scenario: as tables, and summed up."""
    study, weights = inspection.model.study, inspection.model.program.weights
    timeline, hours = study.timeline, study.hours
    in_future = timeline.discounts @ [sum(costs.values()) for costs in inspection.stage_costs]
    per_hour = weights @ [inspection.years[stage].cost_per_hour for stage in range(len(weights))]
    in_scenario = inspection.costs["investment"] + hours.sum() * per_hour
    risk = Risk(level=study.settings.risk.cvar_level)
    tables, spread = {}, {}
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


def ac_summary(inspection: Inspection) -> dict[str, Any]:
    """The loss error is that of the worst year."""
    losses = [(y.total("branches/loss_mw"), y.total("branches/ac_loss_mw")) for y in inspection.years.values()]
    floor_mwh = 1e-6 * float(inspection.model.study.hours.sum())
    return {
        "max_voltage_error_pu": inspection.finding.voltage_error_pu,
        "relative_loss_error": max(abs(modelled - real) / max(real, floor_mwh) for modelled, real in losses),
        "violations": inspection.finding.violations,
    }


def _balance(inspection: Inspection, year: Year) -> dict[str, float]:
    energies, in_shunts = Counter[str](), year.total("buses/shunt_loss_mw")
    energies.update({f"{name}_mwh": 0 for name in _BALANCE} | {"emitted_kg": 0})
    for device in inspection.model.study.devices:
        energies.update(device.energies(year))
    row = {name: float(mwh) for name, mwh in energies.items()} | {
        "lost_mwh": year.total("branches/loss_mw") + in_shunts
    }
    # Flexible demand counts as it would be without its flexibility, and what it draws beyond that as lost.
    flexible = [device for device in inspection.model.study.devices if isinstance(device, Flexible)]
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


def _assets(inspection: Inspection, stage: int, savings: dict[str, float]) -> Iterator[dict[str, Any]]:
    units = inspection.new_units(stage)
    for asset in inspection.model.study.assets:
        new = round(units.get(asset.name, 0))
        yield {
            "asset": asset.name,
            "bus": asset.site(inspection.model.study),
            "technology": asset.kind,
            "new_units": new,
            "marginal_value_per_unit": savings.get(asset.name, nan),
        } | asset.figures(inspection.years[stage], new)


def _sites(inspection: Inspection, year: Year) -> Iterator[dict[str, Any]]:
    study = inspection.model.study
    for asset in study.candidates:
        for bus, value in zip(study.tree.buses, year.site_values.get(asset.name, ()), strict=False):
            yield {"technology": asset.kind, "like": asset.name, "bus": bus.name, "value_per_unit": float(value)}


def _branches(tree: Tree, year: Year) -> Iterator[dict[str, Any]]:
    for line in tree.lines:
        branch, peak = line.branch, year.highest(line.branch, "ac_current_mva")
        yield {
            "branch": branch.name,
            "peak_mva": peak,
            "peak_loading_percent": 100 * peak / branch.max_mva if branch.max_mva < inf else nan,
            "lost_mwh": year.energy(branch, "loss_mw"),
        }


def _buses(inspection: Inspection, year: Year) -> Iterator[dict[str, Any]]:
    for bus in inspection.model.study.tree.buses:
        yield {"bus": bus.name, "min_vm_pu": year.lowest(bus, "ac_vm_pu"), "max_vm_pu": year.highest(bus, "ac_vm_pu")}


def _shortfalls(year: Year) -> Iterator[dict[str, Any]]:
    """`sum` is that of the amount times its hours."""
    if sums := year.sums.get(SHORTFALLS):
        for name, place in year.places[SHORTFALLS.partition("/")[0]].items():
            if sums.highest[place] > _NONE:
                yield {"shortfall": name, "worst": float(sums.highest[place]), "sum": float(sums.energy[place])}
