"""Reads the rows of an Excel workbook as text."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from cases.parsing.text import MOST_BYTES, read_bytes
from planning.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")

_Worksheet = dict[int, tuple[Any, ...]]  # the cells of each row that is not empty, by the row's number


def read_workbook(path: Path, label: str, title: str = "") -> list[tuple[int, list[str]]]:
    """Returns the rows that are not blank, each with its number.

    They come from the worksheet that is named like the file, or else has this `title`, or else is the only one filled.
    """
    data = read_bytes(path, label)
    try:
        unpacked_bytes = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked_bytes > MOST_BYTES:
            raise InputError(f"{label}: unpacked, it is over the limit of {MOST_BYTES / 1e6:g} MB. Save it as CSV.")
        computed = _filled_worksheets(data, computed=True)
        written = _filled_worksheets(data, computed=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no root exception
        raise InputError(f"{label}: this is no Excel workbook, or it is damaged ({error}). Save it again.") from None

    named_like_file = [name for name in written if name.casefold() == path.stem.casefold()]
    titled = [name for name in written if name.casefold() == title.casefold()]
    names = named_like_file or titled or list(written)
    if not names:
        return []
    if len(names) > 1:
        raise InputError(f'{label}: it has the sheets {", ".join(names)}. Name the one to read "{path.stem}".')
    return _text_rows(written[names[0]], computed.get(names[0], {}), label)


def worksheet_titles(path: Path, label: str) -> list[str]:
    """Returns the titles of the filled worksheets, of a workbook that `read_workbook` has accepted."""
    return list(_filled_worksheets(read_bytes(path, label), computed=False))


def _filled_worksheets(data: bytes, computed: bool) -> dict[str, _Worksheet]:
    """Returns the worksheets by title. With `computed`, a formula gives its stored result instead of its text."""
    import openpyxl

    def value_of(cell: Any) -> Any:
        # openpyxl gives None for a formula whose result is the empty text, as it does for one without a result.
        is_empty_text = computed and cell.value is None and cell.data_type == "str"
        return "" if is_empty_text else cell.value

    worksheets = {}
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not know
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            filled = {}
            for number, row in enumerate(sheet.rows, start=1):
                values = tuple(map(value_of, row))
                if any(value is not None for value in values):
                    filled[number] = values
            if filled:
                worksheets[sheet.title] = filled
    return worksheets


def _text_rows(written: _Worksheet, computed: _Worksheet, label: str) -> list[tuple[int, list[str]]]:
    """Turns the computed values into text. A formula without a stored result is refused, as it would read as blank."""
    rows = []
    for number, cells in written.items():
        values = computed.get(number, (None,) * len(cells))
        for cell, value in zip(cells, values, strict=True):
            if value is None and cell is not None:
                raise InputError(
                    f"{label}, row {number}: {cell} has no stored value. Open it in a spreadsheet, and save."
                )
        texts = [_text(value) for value in values]
        if "".join(texts).strip():
            rows.append((number, texts))
    return rows


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value)
