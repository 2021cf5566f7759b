"""Finds the delimiter, the header and the rows of a table, in a file as people save it."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from pathlib import Path

from cases.parsing.text import read_text
from cases.parsing.workbook import WORKBOOKS, read_workbook
from planning.errors import InputError
from planning.results.tables import unguarded

_DELIMITERS = ",;\t|"  # The earlier one wins a tie.
_HEADER_SEARCH_ROWS = 30  # Titles and notes may stand above the header, so it is looked for this far down.
_HEADER_SEARCH_CHARACTERS = 1_000_000  # Each delimiter is tried on this much text, to spare copies of a large file.

_NumberedRow = tuple[int, Sequence[str]]  # a row's number in its file, and its cells


@dataclass
class Sheet:
    """A table whose cells are still text."""

    label: str  # what messages call it
    columns: dict[str, Sequence[str]]  # the cells under each heading, which is in lower case
    lines: Sequence[int]  # the number of each row in its file
    delimiter: str = ","
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int, column: str) -> str:
        """Says where a cell is, for the start of a message."""
        return f"{self.label}, row {self.lines[row]}, {column}"


def read_sheet(path: Path, label: str, known: Collection[str], index: str = "") -> Sheet:
    """Reads a CSV file or a workbook. See `sheet_of` for `known` and `index`."""
    if path.suffix.casefold() in WORKBOOKS:
        return sheet_of(read_workbook(path, label), label, known, index)
    warnings: list[str] = []
    text = read_text(path, label, warnings)
    return replace(parse_sheet(text, label, known, index), warnings=warnings)


def parse_sheet(text: str, label: str, known: Collection[str], index: str = "") -> Sheet:
    """Parses CSV text. Its delimiter is the one that shows the most `known` headings, and then the most cells."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = _csv_rows(text[:_HEADER_SEARCH_CHARACTERS], delimiter, label, strict=False)
        top = islice(rows, _HEADER_SEARCH_ROWS)
        return max(((_count_known(cells, known), len(cells)) for _, cells in top), default=(0, 0))

    delimiter = max(_DELIMITERS, key=score)
    rows = list(_csv_rows(text, delimiter, label, strict=True))
    sheet = sheet_of(rows, label, known, index)
    sheet.delimiter = delimiter
    if len(sheet.lines) > 1 and not text.endswith(("\n", "\r")):
        last_line, last_cells = rows[-1]
        _, cells_before = rows[-2]
        if len(last_cells) < len(cells_before):
            sheet.faults.append(f"{label}, row {last_line}: the file ends in the middle of this row. Is it cut off?")
    return sheet


def sheet_of(rows: Sequence[_NumberedRow], label: str, known: Collection[str], index: str = "") -> Sheet:
    """Makes a sheet from rows that are not blank.

    The header is the first row with the most `known` headings in it. If the first column has no heading, it is
    called `index`.
    """
    if not rows:
        raise InputError(f"{label}: the file is empty. Its first row must name the columns.")
    scores = [_count_known(cells, known) for _, cells in rows[:_HEADER_SEARCH_ROWS]]
    start = scores.index(max(scores))
    header_line, header_cells = rows[start]
    header = [_heading(cell, known) for cell in header_cells]
    if not header[0] and index not in header:
        header[0] = index
    body = rows[start + 1 :]

    sheet = Sheet(label, {}, [line for line, _ in body])
    for line, cells in rows[:start]:
        if _looks_like_data(cells, header):
            sheet.faults.append(
                f"{label}, row {line}: this looks like data, but stands above the header. Move it below."
            )
    _add_columns(sheet, header, header_line, body)
    return sheet


def _add_columns(sheet: Sheet, header: list[str], header_line: int, body: Sequence[_NumberedRow]) -> None:
    columns = zip_longest(*(cells for _, cells in body), fillvalue="")
    for number, (name, column) in enumerate(zip_longest(header, columns), start=1):
        cells = [cell.strip() for cell in column] if column else [""] * len(body)
        if name in sheet.columns:
            sheet.faults.append(f"{sheet.label}, row {header_line}, {name}: two columns have this name. Keep one.")
        elif name:
            sheet.columns[name] = cells
        elif any(cells):
            row = next(row for row, cell in enumerate(cells) if cell)
            place = sheet.place(row, f"column {number}")
            sheet.faults.append(
                f'{place}: "{cells[row][:40]}" stands under no heading. '
                "Name the column or remove it; a decimal comma needs quotes, or semicolons between the cells."
            )


def _heading(cell: str, known: Collection[str]) -> str:
    """Folds a heading to lower case. Spaces become underscores where that makes a known name, as in "From Bus"."""
    name = unguarded(cell.strip()).casefold()
    joined = re.sub(r"\s+", "_", name)
    return joined if joined in known else name


def _count_known(cells: Iterable[str], known: Collection[str]) -> int:
    return len({_heading(cell, known) for cell in cells}.intersection(known))


def _looks_like_data(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Tells data from a title: a row of data fills more than half of the columns, and holds a number."""
    filled = len([cell for cell in cells if cell.strip()])
    headings = len([name for name in header if name])
    return filled >= max(2, headings // 2 + 1) and any(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[0-9.,]*[0-9]([eE][+-]?[0-9]+)?", cell.strip()))


def _csv_rows(text: str, delimiter: str, label: str, strict: bool) -> Iterator[_NumberedRow]:
    """Yields the rows that are not blank. A row that cannot be read is an error if `strict`, and otherwise the end."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1  # where the next row starts
    try:
        for cells in reader:
            # A quotation mark that is left open makes one last cell of all the rows below it.
            spans_lines = reader.line_num > line
            if strict and spans_lines and delimiter in cells[-1] and "\n" in cells[-1]:
                raise csv.Error("a quotation mark is never closed")
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{label}, row {line}: the row cannot be read: {error}. Check its quotes.") from None
