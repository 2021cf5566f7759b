"""Turns the text of cells into numbers, flags and names."""

import re
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

import numpy as np

from cases.parsing.sheet import Sheet
from decomposition.arrays import Floats
from planning.data.schema import LARGEST, Column
from planning.errors import suggestion
from planning.results.tables import unguarded

_LARGEST_INTEGER = 10**300  # Integers are clipped to this, because float() overflows on much larger ones.

# U+2212 is the typographic minus sign.
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+\-\u2212]?\d*,\d+([eE][+-]?\d+)?")
_POINT_NUMBER = re.compile(r"[+\-\u2212]?\d*\.\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")

# Spreadsheets write truth values in their user's language.
_YES = ("true", "yes", "y", "t", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero")
_NO = ("false", "no", "n", "f", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso")


class Cells:
    """Reads the cells of one sheet, and adds a message to `faults` for each bad one.

    The `numeric` columns together decide whether the sheet's decimal mark is a point or a comma.
    """

    def __init__(self, sheet: Sheet, numeric: Iterable[str], faults: list[str]) -> None:
        self._sheet = sheet
        self._faults = faults
        self._decimal_comma = _has_decimal_comma(sheet, [name for name in numeric if name in sheet.columns], faults)

    def value(self, row: int, column: Column) -> Any:
        """Returns a cell's value. For a bad cell, records the fault and raises ValueError."""
        cells = self._sheet.columns.get(column.name)
        try:
            return self._convert(cells[row] if cells else "", column)
        except ValueError as error:
            if cells:  # a missing column is reported once, as a fault of the header
                self._faults.append(f"{self._sheet.place(row, column.name)}: {error}")
            raise

    def value_or_none(self, row: int, column: Column) -> Any:
        try:
            return self.value(row, column)
        except ValueError:
            return None

    def numbers(self, column: Column) -> Floats:
        """Returns all the values of a numeric column, with NaN for each bad cell."""
        values, doubtful_rows = self._convert_at_once(column)
        for row in doubtful_rows:
            value = self.value_or_none(row, column)
            values[row] = np.nan if value is None else value
        return values

    def _convert_at_once(self, column: Column) -> tuple[Floats, Iterable[int]]:
        """Lets NumPy convert a column. Returns its values, and the rows that must be read again one by one."""
        cells = self._sheet.columns[column.name]
        all_rows = range(len(cells))
        text = "\0".join(cells)
        if self._decimal_comma:
            cells = text.replace(",", ".").split("\0")
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return np.zeros(len(all_rows)), all_rows
        if not text.isascii() or "_" in text:  # NumPy also accepts "1_000" and the digits of other scripts
            return values, all_rows
        is_valid = column.within.holds(values)
        if column.kind is not float:
            is_valid &= values == np.round(values)
        return values, np.flatnonzero(~is_valid)

    def _convert(self, text: str, column: Column) -> Any:
        means_default = column.kind is not str and text.casefold() == "none" and column.default in (None, inf)
        if not text or means_default:
            if column.required:
                raise ValueError("the cell is blank. Give a value.")
            return column.default
        if column.choices:
            return _choice(text, column.choices)
        if column.kind is str:
            name = unguarded(text)
            return name.casefold() if column.refers == "profiles" else name  # profiles are headings, in lower case
        if column.kind is bool:
            if text.casefold() not in _YES + _NO:
                raise ValueError(f'"{text[:40]}" is neither true nor false. Write one of those.')
            return text.casefold() in _YES
        plain = text.replace("\u2212", "-")
        if self._decimal_comma:
            plain = plain.replace(",", ".")
        if not _NUMBER.fullmatch(plain):
            raise ValueError(f'"{text[:40]}" is not a number. Write one, with no unit and no thousands mark.')
        return checked(float(plain), column)


def _choice(text: str, choices: Sequence[str]) -> str:
    """Returns the choice that a cell means. Case, spaces and punctuation do not count, so "Q(U)" is "q-u"."""
    for choice in choices:
        if _letters(choice) == _letters(text):
            return choice
    raise ValueError(f'"{text[:40]}" is not known.{suggestion(text, choices)} Write one of: {", ".join(choices)}.')


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def checked(value: Any, column: Column) -> Any:
    """Returns the value as the column's type, or raises a ValueError that says what it must be."""
    if column.kind is str:
        return _checked_text(value, column)
    if column.kind is not bool:
        return _checked_number(value, column)
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{value!r} is neither true nor false. Write one of those, in lower case and without quotes.")
    return bool(value)


def _checked_text(value: Any, column: Column) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is not text. Put it in quotes.")
    if column.choices and value not in column.choices:
        hint = suggestion(value, column.choices, f"Write one of: {', '.join(column.choices)}.")
        raise ValueError(f'"{value}" is not known.{hint}')
    return value


def _checked_number(value: Any, column: Column) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise ValueError(f"{value!r} is not a number. Write one, without quotes.")
    if isinstance(value, int):
        value = max(-_LARGEST_INTEGER, min(value, _LARGEST_INTEGER))
    number = float(value)
    if not column.within.holds(number):
        is_only_too_large = LARGEST < abs(number) < inf and column.within.holds(np.sign(number) * LARGEST)
        allowed = f"below {LARGEST:g} in size" if is_only_too_large else column.within.words
        raise ValueError(f"{number:g} is out of range. It must be {allowed}.")
    if column.kind is int and number != round(number):
        raise ValueError(f"{number:g} is not a whole number. Round it.")
    return column.kind(number)


def _has_decimal_comma(sheet: Sheet, names: Sequence[str], faults: list[str]) -> bool:
    """Says whether the named columns use a decimal comma. It is a fault if they leave that in doubt."""
    if not any("," in "".join(sheet.columns[name]) for name in names):
        return False

    def first_cell(pattern: re.Pattern[str], unless: re.Pattern[str] | None = None) -> str | None:
        for name in names:
            for row, cell in enumerate(sheet.columns[name]):
                if pattern.fullmatch(cell) and not (unless and unless.fullmatch(cell)):
                    return f'row {sheet.lines[row]}, {name}: "{cell}"'
        return None

    with_comma = first_cell(_COMMA_NUMBER)
    if with_comma is None:
        return False
    with_point = first_cell(_POINT_NUMBER)
    if with_point:
        faults.append(
            f"{sheet.label}, {with_comma} has a comma, and {with_point} has a point. "
            "Use one decimal mark in a file, and no thousands mark."
        )
    elif sheet.delimiter != ";" and not first_cell(_COMMA_NUMBER, unless=_MAYBE_THOUSANDS):
        faults.append(
            f"{sheet.label}, {with_comma} may have a decimal comma or a thousands mark. "
            "Use a decimal point, and no thousands mark."
        )
    return True
