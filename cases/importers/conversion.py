"""From a network file to the files of a study that runs as it is."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, inf
from pathlib import Path
from typing import Any

import numpy as np

from cases.importers.candidates import DEFAULT_COSTS, add_candidates
from cases.importers.matpower import read_matpower
from cases.importers.network import ImportedNetwork, Rows, radial_tables
from cases.importers.pandapower_net import read_pandapower
from cases.parsing.dataframes import raw_study_of_tables
from cases.parsing.raw_study import SETTINGS
from cases.parsing.text import read_text
from cases.reader import study_of
from cases.writer import CREDITS, study_files
from planning.ac.power_flow import base_flow
from planning.data.scenarios import HOURS_A_YEAR
from planning.errors import InputError
from planning.results.tables import csv_text
from planning.study.study import Study

SERIES = "series/year.csv"
COSTS = "candidates/costs.csv"
PLACEHOLDER = "PLACEHOLDER"
_PRICE = 80.0
_DAY = {
    "demand": (0.45, 0.7, 0.7, 1.0),
    "solar": (0, 0.22, 0.24, 0),
    "wind": (0.27, 0.23, 0.23, 0.27),
    "price": (_PRICE,) * 4,
}
_SETTINGS = {
    "years": 10,
    "step_hours": 6,
    "finance.discount_rate": 0.05,
    "network": {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "loss_cost_per_mwh": 1},
}
_PREFACE = f"""# {PLACEHOLDER}: the price of {_PRICE:g} per MWh, the one day in profiles.csv, the horizon,
# the discount rate, the loss surcharge, and each substation's capacity and unpaid export. Replace
# them before you trust a plan. `feederplan scenarios` makes real scenarios.
"""


@dataclass(frozen=True)
class Imported:
    study: Study
    files: dict[str, str]
    notes: list[str]


def convert(
    path: Path,
    sites: Mapping[str, Sequence[str]],
    costs: Path | None,
    leave_out: Collection[str],
    switches: bool = False,
) -> Imported:
    readers = {".json": read_pandapower, ".m": read_matpower, ".mat": read_matpower}
    if path.suffix.casefold() not in readers:
        raise InputError(f"{path}: this kind of file is not read. Give pandapower's .json, or MATPOWER's .m or .mat.")
    network = readers[path.suffix.casefold()](path, leave_out)
    network.note([kind for kind in leave_out if kind not in network.left_out], "--leave-out changes nothing for")
    tables: dict[str, Rows] = {"loads": []} | radial_tables(network, switches)
    if not tables["substations"]:
        raise InputError(
            f"{path}: nothing feeds this network. It needs an external grid or a reference bus, in service."
        )
    _complete_substations(tables)
    add_candidates(tables, sites, network.aliases, costs or DEFAULT_COSTS)
    _make_names_unique(tables)
    fuelled = []
    for row in tables.get("generators", []):
        if "max_units" not in row and not row.get("profile"):
            row["cost_per_mwh"] = _PRICE
            fuelled.append(row["generator"])
    network.note(fuelled, "No cost is known, so the placeholder price is taken, for")
    tables |= _placeholder_day(tables, network)
    unbanded = tables | {"buses": [row | {"min_vm_pu": 0.01, "max_vm_pu": 2} for row in tables["buses"]]}
    _widen_bands(_study(path, network, unbanded), tables, network)
    study = _study(path, network, tables)

    files = study_files(study)
    files[SETTINGS] = _PREFACE + files[SETTINGS]
    files[COSTS] = read_text(costs or DEFAULT_COSTS, "the costs")
    if network.series:
        files[SERIES] = csv_text({"time": network.times} | {name: v.tolist() for name, v in network.series.items()})
    lines = ["Its licence holds for the network and any profiles here.", "", "Not carried over:", ""]
    files[CREDITS] = "\n".join(
        [f"# Sources\n\nImported from `{path.name}`.", *lines, *(f"- {n}" for n in network.notes or ["nothing"]), ""]
    )
    return Imported(study, files, network.notes)


def _study(path: Path, network: ImportedNetwork, tables: dict[str, Rows]) -> Study:
    def tidy(value: Any) -> Any:
        return float(f"{value:.12g}") if isinstance(value, float) else value

    tidied = {name: [{column: tidy(v) for column, v in row.items()} for row in rows] for name, rows in tables.items()}
    try:
        return study_of(raw_study_of_tables(_SETTINGS | {"name": network.name}, tidied))
    except InputError as error:

        def named(place: re.Match[str]) -> str:
            key, name = next(iter(tables[place[1]][int(place[2]) - 1].items()))
            return f'{key} "{name}"'

        raise InputError(
            *(f"{path}, " + re.sub(r"^(\w+), row (\d+)", named, fault) for fault in error.faults)
        ) from None


def _complete_substations(tables: dict[str, Rows]) -> None:
    """A network file does not rate the grid behind it, so it is made too strong to bind."""
    powers = [
        abs(row[c]) for row in tables["loads"] + tables["shunts"] for c in ("p_mw", "q_mvar", "feed_in_mw") if c in row
    ]
    powers += [row["unit_mw"] for row in tables.get("generators", [])]
    for row in tables["substations"]:
        row |= {"existing_mva": float(f"{max(3 * sum(powers), 1):.2g}"), "price_profile": "price", "max_export_mw": inf}


def _make_names_unique(tables: dict[str, Rows]) -> None:
    for group in (("substations", "generators", "storage"), ("branches",), ("shunts",)):
        taken = set[str]()
        for row in (row for table in group for row in tables.get(table, [])):
            key = next(iter(row))
            while row[key] in taken:
                row[key] += f" ({key})"
            taken.add(row[key])


def _placeholder_day(tables: dict[str, Rows], network: ImportedNetwork) -> dict[str, Rows]:
    """Where the network comes with a year of profiles, it is their mean day."""
    used = {"price"} | {row.get("profile") for name in ("loads", "generators") for row in tables.get(name, [])}
    for name, prefix in (("solar", "pv"), ("wind", "wp")):
        if name in used and (like := [values for other, values in network.series.items() if other.startswith(prefix)]):
            network.series[name] = np.mean(like, axis=0).round(6)
    whole_days = len(network.times) > 0 and len(network.times) % 96 == 0  # SimBench has quarter hours
    means = {
        n: v.reshape(-1, 4, 24).mean(axis=(0, 2)).round(4).tolist() for n, v in network.series.items() if whole_days
    }
    day = {name: means.get(name) or _DAY.get(name, (1,) * 4) for name in sorted(filter(None, used))}
    return {
        "scenarios": [{"scenario": PLACEHOLDER, "hours": HOURS_A_YEAR}],
        "profiles": [{"scenario": PLACEHOLDER, "step": i + 1} | {n: v[i] for n, v in day.items()} for i in range(4)],
    }


def _widen_bands(study: Study, tables: dict[str, Rows], network: ImportedNetwork) -> None:
    """Shedding can raise a voltage, but nothing may lower one: a band must hold with no load, and at full load."""
    voltages = [base_flow(study, share).vm_pu[0] for share in (0.0, 1.0)]
    widened = []
    for row in tables["buses"]:
        idle, loaded = (vm[study.tree.index[row["bus"]]] for vm in voltages)
        low = row.get("min_vm_pu", 0.9)
        high = row.get("max_vm_pu", 1.1)
        if idle < low - 1e-9:
            row["min_vm_pu"] = floor(100 * idle - 1e-6) / 100
        if (highest := np.fmax(idle, loaded)) > high + 1e-9:
            row["max_vm_pu"] = min(ceil(100 * highest + 0.1) / 100, 2)
        widened += [row["bus"]] * ((low, high) != (row.get("min_vm_pu", 0.9), row.get("max_vm_pu", 1.1)))
    network.note(widened, "Voltage limits that the network breaks as it stands, and that are widened, at buses")
