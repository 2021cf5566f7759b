"""A study as it is given, before any check: its keys and sheets, with those of its bases merged in."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from cases.parsing import profiles
from cases.parsing.keys import Entries, parse_toml
from cases.parsing.sheet import Sheet, parse_sheet, read_sheet
from cases.parsing.text import read_text
from cases.parsing.workbook import WORKBOOKS
from planning.data.schema import columns_of
from planning.errors import InputError, suggestion
from planning.study.study import TABLES

SETTINGS = "study.toml"
BUNDLED = Path(__file__).parents[1] / "bundled"
HEADERS = {kind.TABLE: [column.name for column in columns_of(kind)] for kind in TABLES} | {
    profiles.TABLE: [column.name for column in profiles.COLUMNS]
}

_SHEETS = (".csv", *WORKBOOKS)


@dataclass
class RawStudy:
    name: str
    entries: Entries = field(default_factory=dict)
    sheets: dict[str, Sheet | None] = field(default_factory=dict)  # None where a file cannot be read
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # its own, then those of its bases
    whole: bool = True  # every base was read


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{SETTINGS}"))


def description(name: str) -> str:
    """Of a bundled case: the comment that its settings start with."""
    return (BUNDLED / name / SETTINGS).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def locate(source: str | os.PathLike[str], beside: Path = Path()) -> Path:
    """The settings file of a folder, of itself, or of a bundled case."""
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
    path: Path | None = locate(source)
    assert path
    raw = RawStudy(path.resolve().parent.name)
    seen = list[Path]()
    files = dict[str, tuple[Path, str]]()
    while path:
        prefix = (
            ""
            if not seen
            else f"{path.parent.name}/"
            if BUNDLED in path.parents
            else f"{os.path.normpath(path.parent)}/"
        )
        seen.append(path.resolve())
        raw.folders.append(path.parent)
        files = _sheet_files(path.parent, prefix, raw.faults) | files
        try:
            entries = parse_toml(read_text(path, prefix + path.name, raw.warnings), prefix + path.name)
            base = entries.pop("base", None)
            raw.entries = entries | raw.entries
            path = _base(base.value, base.origin, path, seen) if base and base.value != "none" else None
        except InputError as error:
            raw.faults += error.faults
            raw.whole = False
            path = None
    for table, (file, label) in files.items():
        try:
            raw.sheets[table] = read_sheet(file, label, HEADERS[table])
        except InputError as error:
            raw.faults += error.faults
            raw.sheets[table] = None
    return raw


def raw_study_of_texts(files: Mapping[str, str]) -> RawStudy:
    """From the files that `writer.study_files` gave."""
    tables = {name.removesuffix(".csv"): text for name, text in files.items() if name.endswith(".csv")}
    sheets = {table: parse_sheet(text, f"{table}.csv", HEADERS[table]) for table, text in tables.items()}
    return RawStudy("study", parse_toml(files[SETTINGS], SETTINGS), dict(sheets))


def _base(name: object, origin: str, of: Path, seen: list[Path]) -> Path:
    try:
        if not isinstance(name, str):
            raise InputError(f"{name!r} is not text. Give a path or a bundled name, in quotes.")
        path = locate(name.replace("\\", "/"), of.parent)
    except InputError as error:
        raise InputError(f"{origin}, base: {error}") from None
    if path.resolve() in seen:
        cycle = " -> ".join(file.parent.name for file in (*seen[seen.index(path.resolve()) :], path.resolve()))
        raise InputError(f"{origin}, base: the bases form a cycle, {cycle}. Remove one of these links.")
    return path


def _sheet_files(folder: Path, prefix: str, faults: list[str]) -> dict[str, tuple[Path, str]]:
    """A sheet of unknown name is refused: were it a misspelt table, the plan would be wrong in silence."""
    found: dict[str, tuple[Path, str]] = {}
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")) and not path.is_dir()]
    for path in files:
        table = path.stem.casefold()
        label = prefix + path.name
        if path.suffix.casefold() not in _SHEETS or re.search("plan(?!t)", table):
            continue
        if table in found:
            faults.append(f"{label}: {found[table][1]} holds this table too. Keep one.")
        elif table in HEADERS:
            found[table] = path, label
        elif _resembles_a_table(path):
            hint = suggestion(
                f"{table}.csv", [f"{t}.csv" for t in HEADERS], "Move it to another folder, or a subfolder."
            )
            faults.append(f"{label}: no table has this name.{hint}")
    for path in files:
        table = path.name.casefold().partition(".")[0]
        if table in HEADERS and table not in found and path.suffix.casefold() in ("", ".txt", ".tsv", ".xls", ".ods"):
            faults.append(f"{prefix}{path.name}: this kind of file is not read. Save it as {table}.csv or .xlsx.")
    return found


def _resembles_a_table(path: Path) -> bool:
    """Any CSV file may be one, unless its first lines show a time series or a cost table."""
    if get_close_matches(path.stem.casefold(), HEADERS) or any(table in path.stem.casefold() for table in HEADERS):
        return True
    if path.suffix.casefold() in WORKBOOKS:
        return False
    with suppress(OSError), path.open("rb") as file:
        words = set(re.findall(r"\w+", file.read(4000).replace(b"\0", b"").decode("latin-1").casefold()))
        return not words & {"time", "timestamp", "date", "datetime", "capex_per_mw"}
    return True
