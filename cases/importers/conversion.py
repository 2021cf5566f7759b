"""Converts a network file to the files of a study that runs as it is."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from pathlib import Path
from typing import Any

import numpy as np

from cases.importers.candidates import DEFAULT_COSTS, add_candidates
from cases.importers.catalogue import DEFAULT_CATALOGUE
from cases.importers.matpower import read_matpower
from cases.importers.network import ImportedNetwork, Records, radial_tables
from cases.importers.pandapower_net import read_pandapower
from cases.importers.placeholders import MAX_VM_PU, MIN_VM_PU, add_placeholders
from cases.importers.reinforcement import upgrades_on_offer
from cases.parsing.dataframes import raw_study_of_tables
from cases.parsing.raw_study import SETTINGS
from cases.parsing.sheet import read_sheet
from cases.parsing.text import read_text
from cases.parsing.workbook import WORKBOOKS
from cases.reader import study_of
from cases.writer import CREDITS, study_files
from planning.ac.power_flow import base_flow
from planning.data.grid import Branch
from planning.data.schema import VOLTAGE
from planning.errors import InputError
from planning.results.tables import csv_text
from planning.study.study import Study

SERIES = "series/year.csv"
COSTS = "candidates/costs.csv"
CATALOGUE = "candidates/catalogue.csv"

_VOLTAGE_TOLERANCE = 1e-9  # A voltage that passes its limit by less has only been rounded.
_SIGNIFICANT_DIGITS = 12  # Further digits would only show the rounding of the conversions to and from per unit.

_READERS = {".json": read_pandapower, ".m": read_matpower, ".mat": read_matpower}
_PREFACE = """# PLACEHOLDER: placeholders.csv lists the values that the network file did not have, and that are made up.
# Replace them before you trust a plan. `feederplan scenarios` makes real scenarios.
"""


@dataclass(frozen=True)
class ImportedStudy:
    study: Study
    files: dict[str, str]  # the text of each file, by its path in the study's folder
    notes: list[str]  # what is not carried over
    assumptions: list[str]  # what is guessed, or carried over in another form


def convert(
    path: Path,
    sites: Mapping[str, Sequence[str]],
    costs: Path | None,
    leave_out: Collection[str],
    switches: bool = False,
    reinforce: bool = False,
    catalogue: Path | None = None,
) -> ImportedStudy:
    """Converts a pandapower or MATPOWER file. Nothing is written.

    `sites` lists the candidate buses for each technology, and `costs` replaces the default table of their costs.
    An element that a study cannot model is an error, unless its kind is in `leave_out`. With `switches`, closed
    branches may be opened. With `reinforce`, the study is the network operator's, and offers the cables and
    transformers of `catalogue` or of the default one.
    """
    if catalogue and not reinforce:
        raise InputError(f"--catalogue {catalogue}: only --reinforce uses a catalogue. Give both, or neither.")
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
    batteries = [row["storage"] for row in tables.get("storage", [])]
    if reinforce:
        tables["storage"] = []
        network.note(batteries, "Batteries, which are left to the customers, so that the plan does not rely on them")
    else:
        network.note(batteries, "The schedules and self-discharge of storage")

    copies = {COSTS: costs or DEFAULT_COSTS}
    add_candidates(tables, sites, network, copies[COSTS])
    _make_names_unique(tables)
    if reinforce:
        copies[CATALOGUE] = catalogue or DEFAULT_CATALOGUE
        tables["upgrades"] = upgrades_on_offer(path, network, tables["branches"], copies[CATALOGUE])
        _make_names_unique(tables)
        unpaid = [row["generator"] for row in tables.get("generators", []) if "max_units" in row]
        network.assume(unpaid, "Energy earns the operator nothing, so these are built only if they relieve the grid")
    settings = add_placeholders(tables, network, reinforce)
    _settle_voltage_limits(_without_voltage_limits(path, tables, settings), tables["buses"], network, reinforce)
    study = _checked_study(path, tables, settings)

    files = study_files(study)
    files[SETTINGS] = _PREFACE + files[SETTINGS]
    files |= {name: _as_csv(source) for name, source in copies.items()}
    if network.series:
        profiles = {name: values.tolist() for name, values in network.series.items()}
        files[SERIES] = csv_text({"time": network.times} | profiles)
    files[CREDITS] = _credits(path, network)
    return ImportedStudy(study, files, network.notes, network.assumptions)


def _make_names_unique(tables: dict[str, Records]) -> None:
    """Appends its kind to a name that is taken. All assets share one set of names."""
    for group in (("substations", "generators", "storage", "upgrades"), ("branches",), ("shunts",)):
        taken = set[str]()
        for table in group:
            for row in tables.get(table, []):
                name_column = next(iter(row))
                while row[name_column] in taken:
                    row[name_column] += f" ({name_column})"
                taken.add(row[name_column])


def _as_csv(table_file: Path) -> str:
    """Returns the text of a table of costs or of a catalogue. A workbook is converted."""
    if table_file.suffix.casefold() not in WORKBOOKS:
        return read_text(table_file, str(table_file))
    sheet = read_sheet(table_file, str(table_file), ["technology", "lifetime_years"])  # which find the header of both
    return csv_text({name: list(cells) for name, cells in sheet.columns.items()})


def _without_voltage_limits(path: Path, tables: dict[str, Records], settings: Mapping[str, Any]) -> Study:
    unlimited_buses = [row | {"min_vm_pu": 0.01, "max_vm_pu": VOLTAGE.high} for row in tables["buses"]]
    return _checked_study(path, tables | {"buses": unlimited_buses}, settings)


def _settle_voltage_limits(study: Study, buses: Records, network: ImportedNetwork, reinforce: bool) -> None:
    """Widens, to the next 0.01 pu, the limits that would leave the study without a feasible plan.

    Shedding load can raise a voltage, so the lower limit need only hold without load. Nothing may be able to lower
    a voltage, so the upper limit must hold at full load too. A reinforcement study is there to meet the limits, so
    it keeps all but those that contradict a substation's own voltage.
    """
    study = _with_centred_taps(study, {row["bus"]: _voltage_limits(row) for row in buses})
    no_load_vm = base_flow(study, 0.0).vm_pu[0]
    highest_vm = no_load_vm
    if not reinforce:
        highest_vm = np.fmax(no_load_vm, base_flow(study, 1.0).vm_pu[0])  # fmax skips the NaN of a failed flow

    widened = []
    kept = []
    for row in buses:
        bus = study.tree.index[row["bus"]]
        lower, upper = _voltage_limits(row)
        wider = {}
        if no_load_vm[bus] < lower - _VOLTAGE_TOLERANCE:
            wider["min_vm_pu"] = floor(100 * no_load_vm[bus] - 1e-6) / 100
        if highest_vm[bus] > upper + _VOLTAGE_TOLERANCE:
            wider["max_vm_pu"] = min(ceil(100 * highest_vm[bus] + 0.1) / 100, VOLTAGE.high)
        if wider and reinforce and bus not in study.tree.roots:
            kept.append(row["bus"])
        elif wider:
            row.update(wider)
            widened.append(row["bus"])
    network.note(widened, "Voltage limits that the network breaks as it stands, and that are widened, at buses")
    network.assume(kept, "The voltage limits hold although they are broken at no load, so check the taps before buses")


def _with_centred_taps(study: Study, bands: Mapping[str, tuple[float, float]]) -> Study:
    """Fixes each on-load tap changer where, with no current, the bus behind it is nearest to the middle of its band."""
    tree = study.tree
    vm_pu = {root: source.vm_pu for root, source in zip(tree.roots, study.sources, strict=True)}
    branches = dict(study.branches)
    for line in tree.lines:
        branch = line.branch
        ratios = line.parent_tap + branch.tap_step * np.arange(branch.min_tap, branch.max_tap + 1)
        voltages = vm_pu[line.parent] * line.child_tap / ratios
        best = np.abs(voltages - np.mean(bands[tree.buses[line.child].name])).argmin()
        vm_pu[line.child] = voltages[best]
        if branch.tap_step:
            branches[branch.name] = replace(branch, tap_ratio=ratios[best], tap_step=0.0, min_tap=0, max_tap=0)
    return replace(study, tables={**study.tables, Branch.TABLE: tuple(branches.values())})


def _voltage_limits(bus: Mapping[str, float]) -> tuple[float, float]:
    return bus.get("min_vm_pu", MIN_VM_PU), bus.get("max_vm_pu", MAX_VM_PU)


def _checked_study(path: Path, tables: dict[str, Records], settings: Mapping[str, Any]) -> Study:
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
        return study_of(raw_study_of_tables(settings, rounded))
    except InputError as error:
        faults = [re.sub(r"^(?P<table>\w+), row (?P<row>\d+)", element_at, fault) for fault in error.faults]
        raise InputError(*(f"{path}, {fault}" for fault in faults)) from None


def _rounded(value: Any) -> Any:
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value


def _credits(path: Path, network: ImportedNetwork) -> str:
    text = f"# Sources\n\nImported from `{path.name}`.\nIts licence holds for the network and any profiles here.\n"
    for heading, lines in (("Not carried over", network.notes), ("Assumed", network.assumptions)):
        text += f"\n{heading}:\n\n" + "".join(f"- {line}\n" for line in lines or ["nothing"])
    return text
