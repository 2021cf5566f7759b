"""Adds candidate sites to an imported network, from a table of costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import cast

from cases.importers.network import ImportedNetwork, Record, Records
from cases.parsing.rows import read_rows
from cases.parsing.sheet import read_sheet
from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, YEAR, Row, column, columns_of
from planning.errors import InputError, suggestion

DEFAULT_COSTS = Path(__file__).with_name("costs.csv")


@dataclass(frozen=True, kw_only=True)
class TechnologyCost(Row):
    """A row of the table of costs: the size and the cost of one unit of a technology, up to some voltage."""

    TABLE = "costs"
    KEY = "technology"

    technology: str = column("One of pv, wind, storage and transformer.")
    up_to_kv: float = column("The highest bus voltage that the row is for.", within=POSITIVE)
    unit_mw: float = column("The power of one unit, which is in MVA for a transformer.", within=POSITIVE)
    max_units: int = column("The most units at each site.", within=NOT_NEGATIVE)
    capex_per_mw: float = column("The capital cost of the power rating.", within=NOT_NEGATIVE)
    lifetime_years: int = column("How long a unit serves.", within=YEAR)
    unit_mwh: float = column("The energy that one unit of storage holds.", 0.0, NOT_NEGATIVE)
    capex_per_mwh: float = column("The capital cost of that energy capacity.", 0.0, NOT_NEGATIVE)
    fixed_cost_share: float = column("The yearly fixed cost, as a share of the capital cost.", 0.0, SHARE)
    efficiency: float = column("The efficiency of storage, in charging and again in discharging.", 1.0, EFFICIENCY)
    source: str | None = column("Where the figures are from.", None)

    @property
    def investment(self) -> Record:
        """The columns that make any asset a candidate."""
        capex = self.unit_mw * self.capex_per_mw + self.unit_mwh * self.capex_per_mwh
        return {
            "technology": self.technology,
            "max_units": self.max_units,
            "lifetime_years": self.lifetime_years,
            "capex_per_unit": capex,
            "fixed_cost_per_unit": self.fixed_cost_share * capex,
        }


def add_candidates(
    tables: dict[str, Records], sites: Mapping[str, Sequence[str]], network: ImportedNetwork, costs_file: Path
) -> None:
    """Adds a candidate at each site. `sites` lists the buses for each technology, by name or by alias."""
    faults: list[str] = []
    costs = _read_costs(costs_file, faults)
    bus_kv = {row["bus"]: row["vn_kv"] for row in tables["buses"]}
    for technology, names in sites.items():
        flag = "--transformers" if technology == "transformer" else f"--{technology}"
        for bus in dict.fromkeys(network.aliases.get(name, name) for name in names):
            if bus not in bus_kv:
                faults.append(f'{flag}: the network has no bus "{bus}" that is fed.{suggestion(bus, bus_kv)}')
                continue
            suitable = [cost for cost in costs if cost.technology == technology and cost.up_to_kv >= bus_kv[bus]]
            if not suitable:
                faults.append(f"{costs_file}: no row is for {technology} at {bus_kv[bus]:g} kV. Add one.")
            elif technology == "transformer":
                _add_transformers(tables, bus, network, suitable[0], faults)
            else:
                _add_site(tables, bus, suitable[0])
    if faults:
        raise InputError(*faults)


def _read_costs(path: Path, faults: list[str]) -> list[TechnologyCost]:
    """Reads the table of costs, sorted by rising voltage."""
    sheet = read_sheet(path, str(path), [column.name for column in columns_of(TechnologyCost)])
    faults += sheet.faults
    costs = cast(list[TechnologyCost], read_rows(sheet, TechnologyCost, faults).rows)
    return sorted(costs, key=lambda cost: cost.up_to_kv)


def _add_site(tables: dict[str, Records], bus: str, cost: TechnologyCost) -> None:
    name = f"new {cost.technology} at {bus}"
    common = {"bus": bus, "unit_mw": cost.unit_mw, **cost.investment}
    if cost.technology == "storage":
        record = {
            "storage": name,
            "unit_mwh": cost.unit_mwh,
            "charge_efficiency": cost.efficiency,
            "discharge_efficiency": cost.efficiency,
        }
        tables.setdefault("storage", []).append(record | common)
    else:
        record = {"generator": name, "profile": "solar" if cost.technology == "pv" else "wind"}
        tables.setdefault("generators", []).append(record | common)


def _add_transformers(
    tables: dict[str, Records], bus: str, network: ImportedNetwork, cost: TechnologyCost, faults: list[str]
) -> None:
    """Lets the substation at a bus be expanded.

    If the substation feeds through a single transformer, the bus may be on either side of it. The transformer's
    rating then moves to the substation, so that new units add to it.
    """
    for substation in tables["substations"]:
        row = _only_transformer_at(substation["bus"], network)
        if bus == substation["bus"] or (row is not None and bus in network.branches[row].ends):
            substation["unit_mva"] = cost.unit_mw
            substation.update(cost.investment)
            if row is not None and network.branches[row].max_mva < inf:
                substation["existing_mva"] = min(network.branches[row].max_mva, substation.get("existing_mva", inf))
                tables["branches"][row]["max_mva"] = inf
            elif "existing_mva" not in substation:
                what = "No rating is known, so no transformer is needed until you give the existing_mva of"
                network.assume([substation["substation"]], what)
            return
    buses = ", ".join(f'"{row["bus"]}"' for row in tables["substations"])
    faults.append(f'--transformers: bus "{bus}" has no substation. Give one of {buses}.')


def _only_transformer_at(bus: str, network: ImportedNetwork) -> int | None:
    """Returns the position of the closed branch at a bus, if there is just one and it changes the voltage level."""
    closed = [row for row, branch in enumerate(network.branches) if branch.conducts and bus in branch.ends]
    if len(closed) != 1:
        return None
    one, other = network.branches[closed[0]].ends
    return closed[0] if network.buses[one]["vn_kv"] != network.buses[other]["vn_kv"] else None
