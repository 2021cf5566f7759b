"""Dates and times as people write them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.errors import InputError

DAY = 86_400
EPOCH = date(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ +)?
    (?P<date>\d{8} | \w{1,9}[-./\ ]\ ?\w{1,9}[-./,\ ]\ ?\d{1,4})
    (?:[t\ ,:_]+ (?P<hour>\d{1,2}) (?:[:.h]?(?P<minute>\d\d) (?::?(?P<second>\d\d(?:[.,]\d+)?))?)?
    \ *(?P<half>[ap])?(?:\.?m\.?)?)?
    \ *(?P<zone>z|utc|gmt|bst|[cew]es?t|mes?z)? (?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?""",
    re.VERBOSE | re.ASCII,
)
_ZONES = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "west": 1, "bst": 1}
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}|\d{12,13}", re.ASCII)
_SPREADSHEET_EPOCH = 25_569  # 1970, in the days that spreadsheets count


@dataclass(frozen=True)
class Stamps:
    clock: Ints  # seconds since 1970, as the clock on the wall showed them
    offset: Floats  # of that clock from UTC, in seconds; NaN where it is not given


def parse_stamps(cells: Sequence[str], place: Callable[[int], str]) -> Stamps:
    texts = [re.sub(r"\s+", " ", cell.casefold()).partition(" - ")[0] for cell in cells]  # "from - to" counts from
    if all(_NUMBER.fullmatch(text) for text in texts):
        return _of_numbers(np.array([text.replace(",", ".") for text in texts], dtype=float))
    matches = []
    for row, text in enumerate(texts):
        if not (match := _STAMP.fullmatch(text)):
            raise InputError(f'{place(row)}: "{cells[row][:40]}" is no date and time. Write it as 2030-01-31 13:00.')
        matches.append(match)
    days = _days([match["date"] for match in matches], place)
    clock = np.zeros(len(cells), dtype=np.int64)
    offset = np.full(len(cells), np.nan)
    for row, match in enumerate(matches):
        hour, minute, second = (float((match[part] or "0").replace(",", ".")) for part in ("hour", "minute", "second"))
        if hour > (12 if match["half"] else 24) or minute > 59 or second > 60:
            raise InputError(f'{place(row)}: "{cells[row]}" has no such time of day.')
        hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] else hour
        clock[row] = days[row] * DAY + round(3600 * hour + 60 * minute + second)
        if match["sign"]:
            offset[row] = int(match["sign"] + "1") * (3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0))
        elif match["zone"]:
            offset[row] = 3600 * _ZONES.get(match["zone"], 0)
    return Stamps(clock, offset)


def _of_numbers(numbers: Floats) -> Stamps:
    """A spreadsheet's days, or Unix time in seconds or milliseconds."""
    if numbers.max() < 1e6:
        return Stamps(
            60 * np.round((numbers - _SPREADSHEET_EPOCH) * DAY / 60).astype(np.int64), np.full(len(numbers), np.nan)
        )
    return Stamps(np.where(numbers > 1e11, numbers // 1000, numbers).astype(np.int64), np.zeros(len(numbers)))


def _days(texts: Sequence[str], place: Callable[[int], str]) -> list[int]:
    """One order of day and month must fit every row, and only one may."""

    @cache
    def read(text: str, month_first: bool) -> int | None:
        parts = re.findall(r"[a-z]+|\d+", f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.isdigit() else text)
        if len(parts) != 3:
            return None
        year_first = len(parts[0]) == 4 and parts[0].isdigit()
        swapped = parts[0].isalpha() or (month_first and parts[1].isdigit() and "." not in text)
        year, month, day = parts if year_first else (parts[2], *(parts[:2] if swapped else parts[1::-1]))
        try:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            return (date(int(year) + 2000 * (len(year) <= 2), number, int(day)) - EPOCH).days
        except (ValueError, OverflowError):
            return None

    readings = [[read(text, month_first) for text in texts] for month_first in (False, True)]
    sound = [[day for day in days if day is not None] for days in readings if None not in days]
    if not sound:
        row = max(days.index(None) for days in readings)
        raise InputError(
            f'{place(row)}: "{texts[row]}" is no date, in the order of day and month that the rows above have.'
        )
    if sound[0] != sound[-1]:
        row = next(i for i, (one, other) in enumerate(zip(*sound, strict=True)) if one != other)
        raise InputError(f'{place(row)}: in "{texts[row]}" the day or the month may come first. Write 2030-01-31.')
    return sound[0]
