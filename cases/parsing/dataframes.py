"""Turns tables that a program holds into sheets of text, so that they get the same checks as files."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cases.parsing.keys import entries_of
from cases.parsing.raw_study import HEADERS, RawStudy
from cases.parsing.sheet import Sheet, sheet_of
from planning.data.settings import FORMAT
from planning.errors import InputError, suggestion
from planning.results.tables import guarded

_BLANKS = ("nan", "<NA>", "NaT")  # how NumPy and pandas print a missing value


def raw_study_of_tables(settings: Mapping[str, Any], tables: Mapping[str, Any]) -> RawStudy:
    """Makes a raw study from settings and tables in memory. A table that is None counts as not given."""
    raw = RawStudy("study", entries_of({"format": FORMAT, **settings}, "settings"), first_origin="settings")
    for name, table in tables.items():
        if name not in HEADERS:
            raw.faults.append(f"{name}: no table has this name.{suggestion(name, HEADERS, 'Leave it out.')}")
        elif table is not None:
            try:
                raw.sheets[name] = sheet_of_table(table, name, HEADERS[name])
            except InputError as error:
                raw.faults += error.faults
                raw.sheets[name] = None
    return raw


def sheet_of_table(table: Any, label: str, known: Collection[str]) -> Sheet:
    """Makes a sheet from a list of rows, a mapping of columns, or a DataFrame. Its rows are numbered from 1."""
    try:
        rows = _header_and_rows(table, known)
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{label}: give a list of dicts, a dict of equally long columns, or a DataFrame.") from None
    numbered = [(number, [_text(value) for value in row]) for number, row in enumerate(rows)]
    return sheet_of(numbered, label, known)


def _header_and_rows(table: Any, known: Collection[str]) -> list[Sequence[Any]]:
    if hasattr(table, "to_dict"):  # a DataFrame, which is recognised without importing pandas
        if table.index.name is not None and table.index.name not in table.columns:
            table = table.reset_index()
        table = table.to_dict("list")
    if isinstance(table, Mapping):
        return [list(table), *zip(*table.values(), strict=True)]
    records = [dict(row) for row in table]
    header = list(dict.fromkeys(name for record in records for name in record)) or list(known)
    rows = [[record.get(name) for name in header] for record in records]
    return [header, *rows]


def _text(value: Any) -> str:
    """Writes a value as a CSV file would hold it."""
    if isinstance(value, str):
        return guarded(value)
    text = str(value)
    if value is None or text in _BLANKS:
        return ""
    return text.removesuffix(".0")
