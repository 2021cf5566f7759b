"""Adds candidate sites to an imported network, from a table of costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from cases.importers.network import Rows
from cases.parsing.rows import read_rows
from cases.parsing.sheet import read_sheet
from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, YEAR, Row, column, columns_of
from planning.errors import InputError, suggestion

DEFAULT_COSTS = Path(__file__).with_name("costs.csv")


@dataclass(frozen=True, kw_only=True)
class Cost(Row):
    TABLE = "costs"
    KEY = "technology"

    technology: str = column("pv, wind, storage or transformer.")
    up_to_kv: float = column("The highest bus voltage that the row is for.", within=POSITIVE)
    unit_mw: float = column("One unit; in MVA for a transformer.", within=POSITIVE)
    max_units: int = column("At each site.", within=NOT_NEGATIVE)
    capex_per_mw: float = column("Of power.", within=NOT_NEGATIVE)
    lifetime_years: int = column("Of a unit.", within=YEAR)
    unit_mwh: float = column("For storage.", 0.0, NOT_NEGATIVE)
    capex_per_mwh: float = column("For storage.", 0.0, NOT_NEGATIVE)
    fixed_cost_share: float = column("Of the capex, each year.", 0.0, SHARE)
    efficiency: float = column("Of storage, each way.", 1.0, EFFICIENCY)
    source: str | None = column("Where the figures are from.", None)

    @property
    def investment(self) -> dict[str, Any]:
        capex = self.unit_mw * self.capex_per_mw + self.unit_mwh * self.capex_per_mwh
        columns = {"technology": self.technology, "max_units": self.max_units, "lifetime_years": self.lifetime_years}
        return columns | {"capex_per_unit": capex, "fixed_cost_per_unit": self.fixed_cost_share * capex}


def add_candidates(
    tables: dict[str, Rows], sites: Mapping[str, Sequence[str]], aliases: Mapping[str, str], costs_file: Path
) -> None:
    """`sites` has the buses of each technology, under any of their names."""
    sheet = read_sheet(costs_file, str(costs_file), [c.name for c in columns_of(Cost)])
    faults = list(sheet.faults)
    costs: list[Any] = sorted(read_rows(sheet, Cost, faults).rows, key=lambda cost: vars(cost)["up_to_kv"])
    volts = {row["bus"]: row["vn_kv"] for row in tables["buses"]}
    for technology, names in sites.items():
        flag = f"--{technology}{'s' * (technology == 'transformer')}"
        for bus in dict.fromkeys(aliases.get(name, name) for name in names):
            cost = next((c for c in costs if c.technology == technology and c.up_to_kv >= volts.get(bus, 0)), None)
            if bus not in volts:
                faults.append(f'{flag}: the network has no bus "{bus}" that is fed.{suggestion(bus, volts)}')
            elif cost is None:
                faults.append(f"{costs_file}: no row is for {technology} at {volts[bus]:g} kV. Add one.")
            elif technology == "transformer":
                faults += _add_transformers(tables, bus, volts, cost)
            else:
                _add_site(tables, bus, cost)
    if faults:
        raise InputError(*faults)


def _add_site(tables: dict[str, Rows], bus: str, cost: Cost) -> None:
    row = {"bus": bus, "unit_mw": cost.unit_mw} | cost.investment
    name = f"new {cost.technology} at {bus}"
    if cost.technology == "storage":
        efficiencies = {"charge_efficiency": cost.efficiency, "discharge_efficiency": cost.efficiency}
        tables.setdefault("storage", []).append({"storage": name, "unit_mwh": cost.unit_mwh} | row | efficiencies)
    else:
        profile = "solar" if cost.technology == "pv" else "wind"
        tables.setdefault("generators", []).append({"generator": name, "profile": profile} | row)


def _add_transformers(tables: dict[str, Rows], bus: str, volts: Mapping[str, float], cost: Cost) -> list[str]:
    """Where a substation feeds through one transformer, that rating moves to it, so that new units add to it."""
    for substation in tables["substations"]:
        at = [
            row for row in tables["branches"] if row["closed"] and substation["bus"] in (row["from_bus"], row["to_bus"])
        ]
        transformer = at[0] if len(at) == 1 and volts[at[0]["from_bus"]] != volts[at[0]["to_bus"]] else None
        if bus == substation["bus"] or (transformer and bus in (transformer["from_bus"], transformer["to_bus"])):
            substation |= {"unit_mva": cost.unit_mw} | cost.investment
            if transformer and transformer["max_mva"] < inf:
                substation["existing_mva"] = transformer["max_mva"]
                transformer["max_mva"] = inf
            return []
    buses = ", ".join(f'"{row["bus"]}"' for row in tables["substations"])
    return [f'--transformers: bus "{bus}" has no substation. Give one of {buses}.']
