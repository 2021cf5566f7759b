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

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+\-\u2212]?\d*,\d+([eE][+-]?\d+)?")
_POINT_NUMBER = re.compile(r"[+\-\u2212]?\d*\.\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_YES = ("true", "yes", "y", "t", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero")
_NO = ("false", "no", "n", "f", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso")


class Cells:
    """Reads the cells of one sheet, whose `numeric` columns together show its decimal mark."""

    def __init__(self, sheet: Sheet, numeric: Iterable[str], faults: list[str]) -> None:
        self._sheet = sheet
        self._faults = faults
        self._decimal_comma = self._has_decimal_comma([name for name in numeric if name in sheet.columns])

    def value(self, row: int, column: Column) -> Any:
        """Raises ValueError, once the fault is noted."""
        cells = self._sheet.columns.get(column.name)
        try:
            return self._convert(cells[row] if cells else "", column)
        except ValueError as error:
            if cells:
                self._faults.append(f"{self._sheet.place(row, column.name)}: {error}")
            raise

    def value_or_none(self, row: int, column: Column) -> Any:
        try:
            return self.value(row, column)
        except ValueError:
            return None

    def numbers(self, column: Column) -> Floats:
        """A whole column, with NaN where a fault is noted."""
        cells = self._sheet.columns[column.name]
        try:
            text = "\0".join(cells)
            values = np.array(text.replace(",", ".").split("\0") if self._decimal_comma else cells, dtype=float)
            sound = column.within.holds(values) & ((column.kind is float) | (values == np.round(values)))
            doubtful: Iterable[int] = (
                np.flatnonzero(~sound) if text.isascii() and "_" not in text else range(len(cells))
            )
        except ValueError:
            values = np.zeros(len(cells))
            doubtful = range(len(cells))
        for row in doubtful:
            values[row] = np.nan if (value := self.value_or_none(row, column)) is None else value
        return values

    def _convert(self, text: str, column: Column) -> Any:
        unset = column.kind is not str and text.casefold() == "none" and column.default in (None, inf)
        if not text or unset:
            if column.required:
                raise ValueError("the cell is blank. Give a value.")
            return column.default
        if column.kind is str:
            return unguarded(text).casefold() if column.refers == "profiles" else unguarded(text)
        if column.kind is bool:
            if text.casefold() not in _YES + _NO:
                raise ValueError(f'"{text[:40]}" is neither true nor false. Write one of those.')
            return text.casefold() in _YES
        plain = (text.replace(",", ".") if self._decimal_comma else text).replace("\u2212", "-")
        if not _NUMBER.fullmatch(plain):
            raise ValueError(f'"{text[:40]}" is not a number. Write one, with no unit and no thousands mark.')
        return checked(float(plain), column)

    def _has_decimal_comma(self, names: Sequence[str]) -> bool:
        sheet = self._sheet
        if not any("," in "".join(sheet.columns[name]) for name in names):
            return False

        def first(pattern: re.Pattern[str], unless: re.Pattern[str] | None = None) -> str | None:
            for name in names:
                for row, cell in enumerate(sheet.columns[name]):
                    if pattern.fullmatch(cell) and not (unless and unless.fullmatch(cell)):
                        return f'row {sheet.lines[row]}, {name}: "{cell}"'
            return None

        comma = first(_COMMA_NUMBER)
        point = first(_POINT_NUMBER)
        if comma and point:
            self._faults.append(
                f"{sheet.label}, {comma} has a comma, and {point} has a point. "
                "Use one decimal mark in a file, and no thousands mark."
            )
        elif comma and sheet.delimiter != ";" and not first(_COMMA_NUMBER, unless=_THOUSANDS):
            self._faults.append(
                f"{sheet.label}, {comma} may have a decimal comma or a thousands mark. "
                "Use a decimal point, and no thousands mark."
            )
        return comma is not None


def checked(value: Any, column: Column) -> Any:
    """A value of the column's kind and range, or a ValueError that says what it must be."""
    if column.kind is str:
        if not isinstance(value, str):
            raise ValueError(f"{value!r} is not text. Put it in quotes.")
        if column.choices and value not in column.choices:
            choices = f"Write one of: {', '.join(column.choices)}."
            raise ValueError(f'"{value}" is not known.{suggestion(value, column.choices, choices)}')
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise ValueError(f"{value!r} is not a number. Write one, without quotes.")
    number = float(max(-(10**300), min(value, 10**300)) if isinstance(value, int) else value)
    if not column.within.holds(number):
        too_large = LARGEST < abs(number) < inf and column.within.holds(np.sign(number) * LARGEST)
        words = f"below {LARGEST:g} in size" if too_large else column.within.words
        raise ValueError(f"{number:g} is out of range. It must be {words}.")
    if column.kind is int and number != round(number):
        raise ValueError(f"{number:g} is not a whole number. Round it.")
    return column.kind(number)
