"""A table as text: finds the delimiter, the header and the rows of a file as people save it."""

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

_TITLE_ROWS = 30  # how far down the header may stand


@dataclass
class Sheet:
    label: str  # names it in a message
    columns: dict[str, Sequence[str]]  # by header, in lower case
    lines: Sequence[int]  # of each row in its file
    delimiter: str = ","
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int, column: str) -> str:
        return f"{self.label}, row {self.lines[row]}, {column}"


def read_sheet(path: Path, label: str, known: Collection[str], index: str = "") -> Sheet:
    """`index` names a first column that has no heading."""
    if path.suffix.casefold() in WORKBOOKS:
        return sheet_of(read_workbook(path, label), label, known, index)
    warnings: list[str] = []
    return replace(parse_sheet(read_text(path, label, warnings), label, known, index), warnings=warnings)


def parse_sheet(text: str, label: str, known: Collection[str], index: str = "") -> Sheet:
    """The header is the first row with the most `known` names in it."""

    def score(delimiter: str) -> tuple[int, int]:
        top = [cells for _, cells in islice(_rows(text[:1_000_000], delimiter, label, strict=False), _TITLE_ROWS)]
        return max(((_recognised(cells, known), len(cells)) for cells in top), default=(0, 0))

    delimiter = max(",;\t|", key=score)
    rows = list(_rows(text, delimiter, label, strict=True))
    sheet = sheet_of(rows, label, known, index)
    sheet.delimiter = delimiter
    if len(sheet.lines) > 1 and len(rows[-1][1]) < len(rows[-2][1]) and not text.endswith(("\n", "\r")):
        sheet.faults.append(f"{label}, row {rows[-1][0]}: the file ends in the middle of this row. Is it cut off?")
    return sheet


def sheet_of(rows: Sequence[tuple[int, Sequence[str]]], label: str, known: Collection[str], index: str = "") -> Sheet:
    """From rows that are not blank, each with its number."""
    if not rows:
        raise InputError(f"{label}: the file is empty. Its first row must name the columns.")
    scores = [_recognised(cells, known) for _, cells in rows[:_TITLE_ROWS]]
    start = scores.index(max(scores))
    header = [header_name(cell, known) for cell in rows[start][1]]
    body = rows[start + 1 :]
    header[0] = header[0] or (index if index not in header else "")
    sheet = Sheet(label, {}, [line for line, _ in body])
    for line, above in rows[:start]:
        if sum(bool(cell.strip()) for cell in above) >= max(2, sum(map(bool, header)) // 2 + 1) and any(
            map(_is_number, above)
        ):
            sheet.faults.append(
                f"{label}, row {line}: this looks like data, but stands above the header. Move it below."
            )
    columns = zip_longest(*(cells for _, cells in body), fillvalue="")
    for number, (name, raw) in enumerate(zip_longest(header, columns), start=1):
        cells = [cell.strip() for cell in raw] if raw else [""] * len(body)
        if name in sheet.columns:
            sheet.faults.append(f"{label}, row {rows[start][0]}, {name}: two columns have this name. Keep one.")
        elif name:
            sheet.columns[name] = cells
        elif (row := next((i for i, cell in enumerate(cells) if cell), None)) is not None:
            sheet.faults.append(
                f'{sheet.place(row, f"column {number}")}: "{cells[row][:40]}" stands under no heading. '
                "Name the column or remove it; a decimal comma needs quotes, or semicolons between the cells."
            )
    return sheet


def header_name(cell: str, known: Collection[str]) -> str:
    name = unguarded(cell.strip()).casefold()
    joined = re.sub(r"\s+", "_", name)
    return joined if joined in known else name


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[0-9.,]*[0-9]([eE][+-]?[0-9]+)?", cell.strip()))


def _recognised(cells: Iterable[str], known: Collection[str]) -> int:
    return len({header_name(cell, known) for cell in cells}.intersection(known))


def _rows(text: str, delimiter: str, label: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and strict and (delimiter in cells[-1] and "\n" in cells[-1]):
                raise csv.Error("a quotation mark is never closed")
            if "".join(cells).strip():
                yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(f"{label}, row {line + 1}: the row cannot be read: {error}. Check its quotes.") from None
