"""The rows of an Excel workbook, as text."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from cases.parsing.text import read_bytes
from cases.validation.limits import MOST_BYTES
from planning.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")


def read_workbook(path: Path, label: str) -> list[tuple[int, list[str]]]:
    """The rows that are not blank, with their numbers: of its only filled sheet, or of the one named as the file."""
    data = read_bytes(path, label)
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
            raise InputError(f"{label}: unpacked, it is over the limit of {MOST_BYTES / 1e6:g} MB. Save it as CSV.")
        values, written = (_sheets(data, computed) for computed in (True, False))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no root exception
        raise InputError(f"{label}: this is no Excel workbook, or it is damaged ({error}). Save it again.") from None
    names = [name for name in written if name.casefold() == path.stem.casefold()] or list(written)
    if len(names) > 1:
        raise InputError(f'{label}: it has the sheets {", ".join(names)}. Name the one to read "{path.stem}".')
    rows = []
    for number, cells in written[names[0]].items() if names else ():
        computed = values.get(names[0], {}).get(number, (None,) * len(cells))
        if lost := [cell for cell, value in zip(cells, computed, strict=True) if value is None and cell is not None]:
            raise InputError(
                f"{label}, row {number}: {lost[0]} has no stored value. Open it in a spreadsheet, and save."
            )
        if "".join(texts := [_text(value) for value in computed]).strip():
            rows.append((number, texts))
    return rows


def _sheets(data: bytes, computed: bool) -> dict[str, dict[int, tuple[Any, ...]]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = (
                tuple("" if computed and c.value is None and c.data_type == "str" else c.value for c in row)
                for row in sheet.rows
            )
            if filled := {i: row for i, row in enumerate(rows, start=1) if any(cell is not None for cell in row)}:
                sheets[sheet.title] = filled
    return sheets


def _text(value: Any) -> str:
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
