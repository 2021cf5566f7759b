"""Converts a network file to the files of a study that runs as it is.

A network file has no prices, scenarios or horizon, so the study gets placeholders for them.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, inf
from pathlib import Path
from typing import Any

import numpy as np

from cases.importers.candidates import DEFAULT_COSTS, add_candidates
from cases.importers.matpower import read_matpower
from cases.importers.network import ImportedNetwork, Records, radial_tables
from cases.importers.pandapower_net import read_pandapower
from cases.parsing.dataframes import raw_study_of_tables
from cases.parsing.raw_study import SETTINGS
from cases.parsing.text import read_text
from cases.reader import study_of
from cases.writer import CREDITS, study_files
from planning.ac.power_flow import base_flow
from planning.data.scenarios import HOURS_A_YEAR
from planning.data.schema import VOLTAGE
from planning.errors import InputError
from planning.results.tables import csv_text
from planning.study.study import Study

SERIES = "series/year.csv"
COSTS = "candidates/costs.csv"
PLACEHOLDER = "PLACEHOLDER"

_PRICE = 80.0  # This is the placeholder, per MWh, for bought energy and for fuel.
_STEPS = 4  # The placeholder day is coarse, so that a first solve is quick.
_MIN_VM_PU = 0.9  # This holds at the buses for which the file gives no limit.
_MAX_VM_PU = 1.1  # So does this.
_VOLTAGE_TOLERANCE = 1e-9  # A voltage that passes its limit by less has only been rounded.
_SUBSTATION_MARGIN = 3  # A substation is rated at this multiple of all the network's powers, so that it never binds.
_SERIES_STEPS_A_DAY = 96  # SimBench's profiles are in quarter hours.
_SIGNIFICANT_DIGITS = 12  # Further digits would only show the rounding of the conversions to and from per unit.

_READERS = {".json": read_pandapower, ".m": read_matpower, ".mat": read_matpower}
_SIMBENCH_PREFIXES = {"solar": "pv", "wind": "wp"}  # how SimBench's names start for each kind of profile
_PLACEHOLDER_DAY = {
    "demand": (0.45, 0.7, 0.7, 1.0),
    "solar": (0, 0.22, 0.24, 0),
    "wind": (0.27, 0.23, 0.23, 0.27),
    "price": (_PRICE,) * _STEPS,
}
_PLACEHOLDER_SETTINGS = {
    "years": 10,
    "step_hours": 24 // _STEPS,
    "finance.discount_rate": 0.05,
    "network": {"min_vm_pu": _MIN_VM_PU, "max_vm_pu": _MAX_VM_PU, "loss_cost_per_mwh": 1},
}
_PREFACE = f"""# {PLACEHOLDER}: the price of {_PRICE:g} per MWh, the one day in profiles.csv, the horizon,
# the discount rate, the loss surcharge, and each substation's capacity and unpaid export. Replace
# them before you trust a plan. `feederplan scenarios` makes real scenarios.
"""


@dataclass(frozen=True)
class ImportedStudy:
    study: Study
    files: dict[str, str]  # the text of each file, by its path in the study's folder
    notes: list[str]  # what is not carried over


def convert(
    path: Path,
    sites: Mapping[str, Sequence[str]],
    costs: Path | None,
    leave_out: Collection[str],
    switches: bool = False,
) -> ImportedStudy:
    """Converts a pandapower or MATPOWER file. Nothing is written.

    `sites` lists the candidate buses for each technology, and `costs` replaces the default table of their costs.
    An element that a study cannot model is an error, unless its kind is in `leave_out`. With `switches`, closed
    branches may be opened.
    """
    read_network = _READERS.get(path.suffix.casefold())
    if read_network is None:
        raise InputError(f"{path}: this kind of file is not read. Give pandapower's .json, or MATPOWER's .m or .mat.")
    network = read_network(path, leave_out)
    network.note([kind for kind in leave_out if kind not in network.left_out], "--leave-out changes nothing for")

    tables: dict[str, Records] = {"loads": []} | radial_tables(network, switches)
    if not tables["substations"]:
        raise InputError(
            f"{path}: nothing feeds this network. It needs an external grid or a reference bus, in service."
        )
    costs_file = costs or DEFAULT_COSTS
    _complete_substations(tables)
    add_candidates(tables, sites, network.aliases, costs_file)
    _make_names_unique(tables)
    _price_fuel(tables, network)
    _add_placeholder_day(tables, network)
    _widen_voltage_limits(path, tables, network)
    study = _checked_study(path, tables, network)

    files = study_files(study)
    files[SETTINGS] = _PREFACE + files[SETTINGS]
    files[COSTS] = read_text(costs_file, "the costs")
    if network.series:
        profiles = {name: values.tolist() for name, values in network.series.items()}
        files[SERIES] = csv_text({"time": network.times} | profiles)
    files[CREDITS] = _credits(path, network.notes)
    return ImportedStudy(study, files, network.notes)


def _complete_substations(tables: dict[str, Records]) -> None:
    """Rates and prices each substation. A network file does not rate the grid behind it, so it is made ample."""
    consumers = tables["loads"] + tables["shunts"]
    powers = [abs(row[column]) for row in consumers for column in ("p_mw", "q_mvar", "feed_in_mw") if column in row]
    powers += [row["unit_mw"] for row in tables.get("generators", [])]
    rating = max(_SUBSTATION_MARGIN * sum(powers), 1)
    for row in tables["substations"]:
        row.update(existing_mva=float(f"{rating:.2g}"), price_profile="price", max_export_mw=inf)


def _make_names_unique(tables: dict[str, Records]) -> None:
    """Appends its kind to a name that is taken. Substations, generators and storage share one set of names."""
    for group in (("substations", "generators", "storage"), ("branches",), ("shunts",)):
        taken = set[str]()
        for table in group:
            for row in tables.get(table, []):
                name_column = next(iter(row))
                while row[name_column] in taken:
                    row[name_column] += f" ({name_column})"
                taken.add(row[name_column])


def _price_fuel(tables: dict[str, Records], network: ImportedNetwork) -> None:
    """Gives the placeholder price to each existing generator without a profile, which would otherwise run for free."""
    fuelled = [row for row in tables.get("generators", []) if "max_units" not in row and not row.get("profile")]
    for row in fuelled:
        row["cost_per_mwh"] = _PRICE
    network.note([row["generator"] for row in fuelled], "No cost is known, so the placeholder price is taken, for")


def _add_placeholder_day(tables: dict[str, Records], network: ImportedNetwork) -> None:
    """Adds one scenario of one day. If the network comes with a year of profiles, it is their mean day."""
    devices = tables["loads"] + tables.get("generators", [])
    used = {"price"} | {row["profile"] for row in devices if row.get("profile")}

    # The general solar and wind profiles are the means of the network's own of that kind.
    for name, prefix in _SIMBENCH_PREFIXES.items():
        alike = [values for other, values in network.series.items() if other.startswith(prefix)]
        if name in used and alike:
            network.series[name] = np.mean(alike, axis=0).round(6)

    has_full_days = len(network.times) > 0 and len(network.times) % _SERIES_STEPS_A_DAY == 0
    day: dict[str, Sequence[float]] = {}
    for name in sorted(used):
        if has_full_days and name in network.series:
            values = network.series[name].reshape(
                -1, _STEPS, _SERIES_STEPS_A_DAY // _STEPS
            )  # day x step x quarter hour
            day[name] = values.mean(axis=(0, 2)).round(4).tolist()
        else:
            day[name] = _PLACEHOLDER_DAY.get(name, (1,) * _STEPS)

    tables["scenarios"] = [{"scenario": PLACEHOLDER, "hours": HOURS_A_YEAR}]
    tables["profiles"] = [
        {"scenario": PLACEHOLDER, "step": step + 1} | {name: values[step] for name, values in day.items()}
        for step in range(_STEPS)
    ]


def _widen_voltage_limits(path: Path, tables: dict[str, Records], network: ImportedNetwork) -> None:
    """Widens, to the next 0.01 pu, the limits that would leave the study without a feasible plan.

    Shedding load can raise a voltage, so the lower limit need only hold without load. Nothing may be able to lower
    a voltage, so the upper limit must hold at full load too.
    """
    unlimited_buses = [row | {"min_vm_pu": 0.01, "max_vm_pu": VOLTAGE.high} for row in tables["buses"]]
    study = _checked_study(path, tables | {"buses": unlimited_buses}, network)
    no_load_vm = base_flow(study, 0.0).vm_pu[0]
    full_load_vm = base_flow(study, 1.0).vm_pu[0]
    highest_vm = np.fmax(no_load_vm, full_load_vm)  # fmax skips the NaN of a flow that has no solution

    widened = []
    for row in tables["buses"]:
        bus = study.tree.index[row["bus"]]
        limits = _voltage_limits(row)
        lower, upper = limits
        if no_load_vm[bus] < lower - _VOLTAGE_TOLERANCE:
            row["min_vm_pu"] = floor(100 * no_load_vm[bus] - 1e-6) / 100
        if highest_vm[bus] > upper + _VOLTAGE_TOLERANCE:
            row["max_vm_pu"] = min(ceil(100 * highest_vm[bus] + 0.1) / 100, VOLTAGE.high)
        if _voltage_limits(row) != limits:
            widened.append(row["bus"])
    network.note(widened, "Voltage limits that the network breaks as it stands, and that are widened, at buses")


def _voltage_limits(bus: Mapping[str, float]) -> tuple[float, float]:
    return bus.get("min_vm_pu", _MIN_VM_PU), bus.get("max_vm_pu", _MAX_VM_PU)


def _checked_study(path: Path, tables: dict[str, Records], network: ImportedNetwork) -> Study:
    """Reads the tables as a study. A fault names its element, since the user has never seen these row numbers."""
    rounded = {
        name: [{column: _rounded(value) for column, value in row.items()} for row in rows]
        for name, rows in tables.items()
    }

    def element_at(place: re.Match[str]) -> str:
        row = tables[place["table"]][int(place["row"]) - 1]
        name_column = next(iter(row))
        return f'{name_column} "{row[name_column]}"'

    try:
        return study_of(raw_study_of_tables(_PLACEHOLDER_SETTINGS | {"name": network.name}, rounded))
    except InputError as error:
        faults = [re.sub(r"^(?P<table>\w+), row (?P<row>\d+)", element_at, fault) for fault in error.faults]
        raise InputError(*(f"{path}, {fault}" for fault in faults)) from None


def _rounded(value: Any) -> Any:
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value


def _credits(path: Path, notes: list[str]) -> str:
    listed = "".join(f"- {note}\n" for note in notes or ["nothing"])
    return (
        "# Sources\n\n"
        f"Imported from `{path.name}`.\n"
        "Its licence holds for the network and any profiles here.\n\n"
        f"Not carried over:\n\n{listed}"
    )
