"""Finds a study's files, and gathers its keys and sheets with those of its bases, before any of them is checked."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from cases.parsing import profiles
from cases.parsing.keys import Entries, Entry, parse_toml
from cases.parsing.sheet import Sheet, parse_sheet, read_sheet
from cases.parsing.text import read_text
from cases.parsing.workbook import WORKBOOKS
from planning.data.schema import columns_of
from planning.errors import InputError, suggestion
from planning.study.study import TABLES

SETTINGS = "study.toml"
BUNDLED = Path(__file__).parents[1] / "bundled"
SHEET_SUFFIXES = (".csv", *WORKBOOKS)

# The declared columns of each table.
HEADERS = {kind.TABLE: [column.name for column in columns_of(kind)] for kind in TABLES}
HEADERS[profiles.TABLE] = [column.name for column in profiles.COLUMNS]

_UNREAD_SUFFIXES = ("", ".txt", ".tsv", ".xls", ".ods")  # A table might be saved as one of these by mistake.
_HIDDEN_PREFIXES = (".", "~$")  # Excel keeps a file that starts with ~$ beside each open workbook.
_PLAN_NAME = re.compile("plan(?!t)")  # Plans may lie beside a study, but "power_plants" is no plan.
_OTHER_FILE_HEADINGS = {"time", "timestamp", "date", "datetime", "capex_per_mw"}  # of time series and cost tables
_PEEK_BYTES = 4000  # This much of a file is searched for those headings.


@dataclass
class RawStudy:
    """A study as it is given: its keys and its sheets of text, and the faults that reading them has shown."""

    name: str
    entries: Entries = field(default_factory=dict)
    sheets: dict[str, Sheet | None] = field(default_factory=dict)  # by table; None where a file cannot be read
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # its own, then those of its bases
    is_complete: bool = True  # False if its own study.toml, or a base, could not be read
    first_origin: str = SETTINGS  # of the keys that override no others: the label of the last base's study.toml


class _SheetFile(NamedTuple):
    path: Path
    label: str  # what messages call it


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{SETTINGS}"))


def description(name: str) -> str:
    """Describes a bundled case by the comment on the first line of its study.toml."""
    text = (BUNDLED / name / SETTINGS).read_text(encoding="utf-8")
    return text.partition("\n")[0].removeprefix("# ")


def locate(source: str | os.PathLike[str], beside: Path = Path()) -> Path:
    """Finds a study's settings file, given its folder, that file, or the name of a bundled case."""
    text = os.fspath(source)
    path = beside / text
    try:
        if (path / SETTINGS).is_file():
            return path / SETTINGS
        if path.is_file() and path.suffix.casefold() == ".toml":
            return path
        if text in bundled_names():
            return BUNDLED / text / SETTINGS
        if path.exists():
            raise InputError(f'"{text}" is no study. Give a folder that holds a {SETTINGS}, or that file.')
    except (OSError, ValueError) as error:
        raise InputError(f'"{text[:200]}" cannot be read: {getattr(error, "strerror", error)}.') from None
    hint = suggestion(text, bundled_names(), "`feederplan cases` lists those.")
    raise InputError(f'"{text}" is neither a folder nor a bundled case.{hint}')


def raw_study_of_folder(source: str | os.PathLike[str]) -> RawStudy:
    """Reads a study and its chain of bases. A study overrides its base key by key, and table by table."""
    own_settings = locate(source)
    raw = RawStudy(own_settings.resolve().parent.name)
    visited = list[Path]()
    files = dict[str, _SheetFile]()
    path: Path | None = own_settings
    while path:
        prefix = _label_prefix(path) if visited else ""
        visited.append(path.resolve())
        raw.folders.append(path.parent)
        files = _sheet_files(path.parent, prefix, raw.faults) | files
        try:
            label = prefix + path.name
            entries = parse_toml(read_text(path, label, raw.warnings), label)
            raw.first_origin = label
            base = entries.pop("base", None)
            raw.entries = entries | raw.entries
            path = _locate_base(base, path.parent, visited)
        except InputError as error:
            raw.faults += error.faults
            raw.is_complete = False
            break

    for table, file in files.items():
        try:
            raw.sheets[table] = read_sheet(file.path, file.label, HEADERS[table])
        except InputError as error:
            raw.faults += error.faults
            raw.sheets[table] = None
    return raw


def raw_study_of_texts(files: Mapping[str, str]) -> RawStudy:
    """Reads a study back from the texts that `cases.writer.study_files` made of it."""
    sheets: dict[str, Sheet | None] = {}
    for name, text in files.items():
        if name.endswith(".csv"):
            table = name.removesuffix(".csv")
            sheets[table] = parse_sheet(text, name, HEADERS[table])
    return RawStudy("study", parse_toml(files[SETTINGS], SETTINGS), sheets)


def _label_prefix(base_settings: Path) -> str:
    """Returns what messages put before the files of a base: a bundled case's name, or else the folder."""
    if BUNDLED in base_settings.parents:
        return f"{base_settings.parent.name}/"
    return f"{os.path.normpath(base_settings.parent)}/"


def _locate_base(base: Entry | None, folder: Path, visited: list[Path]) -> Path | None:
    """Finds the settings file of the base that the study in `folder` names, if it names one."""
    if base is None or base.is_unset:
        return None
    place = f"{base.origin}, base"
    if not isinstance(base.value, str):
        raise InputError(f"{place}: {base.value!r} is not text. Give a path or a bundled name, in quotes.")
    try:
        path = locate(base.value.replace("\\", "/"), folder)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    resolved = path.resolve()
    if resolved in visited:
        cycle = [*visited[visited.index(resolved) :], resolved]
        names = " -> ".join(file.parent.name for file in cycle)
        raise InputError(f"{place}: the bases form a cycle, {names}. Remove one of these links.")
    return path


def _sheet_files(folder: Path, prefix: str, faults: list[str]) -> dict[str, _SheetFile]:
    """Finds the file of each table in a folder.

    A sheet of unknown name is refused, because skipping a misspelt table would give a wrong plan without a warning.
    """
    paths = [path for path in sorted(folder.iterdir()) if not (path.name.startswith(_HIDDEN_PREFIXES) or path.is_dir())]
    found: dict[str, _SheetFile] = {}
    for path in paths:
        table = path.stem.casefold()
        label = prefix + path.name
        if path.suffix.casefold() not in SHEET_SUFFIXES or _PLAN_NAME.search(table):
            continue
        if table in found:
            faults.append(f"{label}: {found[table].label} holds this table too. Keep one.")
        elif table in HEADERS:
            found[table] = _SheetFile(path, label)
        elif _may_be_a_table(path):
            known = [f"{name}.csv" for name in HEADERS]
            hint = suggestion(f"{table}.csv", known, "Move it to another folder, or a subfolder.")
            faults.append(f"{label}: no table has this name.{hint}")

    for path in paths:
        table = path.name.casefold().partition(".")[0]
        if table in HEADERS and table not in found and path.suffix.casefold() in _UNREAD_SUFFIXES:
            faults.append(f"{prefix}{path.name}: this kind of file is not read. Save it as {table}.csv or .xlsx.")
    return found


def _may_be_a_table(path: Path) -> bool:
    """Says whether a sheet of unknown name may be meant as a table of the study.

    That is so if its name resembles a table's. It is also so for any CSV file, unless its first lines show a time
    series or a cost table.
    """
    name = path.stem.casefold()
    if get_close_matches(name, HEADERS) or any(table in name for table in HEADERS):
        return True
    if path.suffix.casefold() in WORKBOOKS:
        return False
    try:
        with path.open("rb") as file:
            start = file.read(_PEEK_BYTES)
    except OSError:
        return True
    text = start.replace(b"\0", b"").decode("latin-1")  # ASCII words survive this in any of the encodings
    return _OTHER_FILE_HEADINGS.isdisjoint(re.findall(r"\w+", text.casefold()))
