"""Tables that a program holds, as sheets: they get the same checks as files."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from cases.parsing.keys import entries_of
from cases.parsing.raw_study import HEADERS, RawStudy
from cases.parsing.sheet import Sheet, sheet_of
from planning.data.settings import FORMAT
from planning.errors import InputError, suggestion
from planning.results.tables import guarded


def raw_study_of_tables(settings: Mapping[str, Any], tables: Mapping[str, Any]) -> RawStudy:
    raw = RawStudy("study", entries_of({"format": FORMAT, **settings}, "settings"))
    for name, table in tables.items():
        try:
            if name not in HEADERS:
                raise InputError(f"{name}: no table has this name.{suggestion(name, HEADERS, 'Leave it out.')}")
            if table is not None:
                raw.sheets[name] = sheet_of_table(table, name, HEADERS[name])
        except InputError as error:
            raw.faults += error.faults
            raw.sheets |= {name: None} if name in HEADERS else {}
    return raw


def sheet_of_table(table: Any, label: str, known: Collection[str]) -> Sheet:
    """From a list of rows, a mapping of columns, or a DataFrame. Rows count from 1."""
    try:
        if hasattr(table, "to_dict"):
            named_index = table.index.name is not None and table.index.name not in table.columns
            table = (table.reset_index() if named_index else table).to_dict("list")
        if isinstance(table, Mapping):
            header = list(table)
            rows = list(zip(*table.values(), strict=True))
        else:
            given = [dict(row) for row in table]
            header = list(dict.fromkeys(name for row in given for name in row)) or list(known)
            rows = [tuple(row.get(name) for name in header) for row in given]
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{label}: give a list of dicts, a dict of equally long columns, or a DataFrame.") from None
    return sheet_of([(i, texts(cells)) for i, cells in enumerate([header, *rows])], label, known)


def texts(values: Iterable[Any]) -> list[str]:
    return [guarded(value) if isinstance(value, str) else _text(value) for value in values]


def _text(value: Any) -> str:
    """None and NaN are how programs write a blank cell."""
    text = str(value)
    return "" if value is None or text in ("nan", "<NA>", "NaT") else text.removesuffix(".0")
