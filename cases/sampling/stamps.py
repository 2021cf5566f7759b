"""Parses dates and times as people and programs write them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.errors import InputError

# Times are counted in seconds.
MINUTE = 60
HOUR = 3600
DAY = 86_400

Place = Callable[[int], str]  # says where a row's time stamp is, for the start of a message

_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # This is 1 January 1970 in the days that spreadsheets count.
_MOST_SPREADSHEET_DAYS = 1e6  # A larger number is Unix time.
_MOST_UNIX_SECONDS = 1e11  # A larger number is Unix time in milliseconds.

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE_HOURS = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "west": 1, "bst": 1}  # others have 0
_NUMERIC_STAMP = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}|\d{12,13}", re.ASCII)  # days, seconds or milliseconds
_TEXT_STAMP = re.compile(
    r"""
    (?: (?:mon|tue|wed|thu|fri|sat|sun) [a-z]* ,? \ + )?              # a weekday, which is ignored
    (?P<date> \d{8} | \w{1,9} [-./\ ] \ ? \w{1,9} [-./,\ ] \ ? \d{1,4} )  # 20300131, 31.01.2030 or jan 31, 2030
    (?:
        [t\ ,:_]+ (?P<hour>\d{1,2})
        (?: [:.h]? (?P<minute>\d\d) (?: :? (?P<second>\d\d(?:[.,]\d+)?) )? )?
        \ * (?P<am_pm>[ap])? (?:\.?m\.?)?
    )?
    \ * (?P<zone> z | utc | gmt | bst | [cew]es?t | mes?z )?
    (?: (?P<offset_sign>[+-]) (?P<offset_hours>\d\d?) :? (?P<offset_minutes>\d\d)? )?
    """,
    re.VERBOSE | re.ASCII,
)


@dataclass(frozen=True)
class Stamps:
    """The time of each row of a series."""

    clock: Ints  # seconds since 1970, as the clock on the wall showed them
    offset: Floats  # seconds by which that clock is ahead of UTC; NaN where the stamp does not say


def parse_stamps(cells: Sequence[str], place: Place) -> Stamps:
    """Parses a column of time stamps. An interval such as "from - to" counts as its start."""
    texts = [re.sub(r"\s+", " ", cell.casefold()).partition(" - ")[0] for cell in cells]
    if all(_NUMERIC_STAMP.fullmatch(text) for text in texts):
        return _stamps_of_numbers(np.array([text.replace(",", ".") for text in texts], dtype=float))

    matches = []
    for row, text in enumerate(texts):
        match = _TEXT_STAMP.fullmatch(text)
        if match is None:
            raise InputError(f'{place(row)}: "{cells[row][:40]}" is no date and time. Write it as 2030-01-31 13:00.')
        matches.append(match)
    days = _day_numbers([match["date"] for match in matches], place)

    clock = np.zeros(len(cells), dtype=np.int64)
    for row, match in enumerate(matches):
        seconds = _seconds_after_midnight(match)
        if seconds is None:
            raise InputError(f'{place(row)}: "{cells[row]}" has no such time of day.')
        clock[row] = days[row] * DAY + seconds
    return Stamps(clock, np.array([_utc_offset(match) for match in matches], dtype=float))


def _stamps_of_numbers(numbers: Floats) -> Stamps:
    """Reads a spreadsheet's days to the nearest minute, or Unix time in seconds or milliseconds."""
    if numbers.max() < _MOST_SPREADSHEET_DAYS:
        minutes = np.round((numbers - _SPREADSHEET_EPOCH) * DAY / MINUTE).astype(np.int64)
        return Stamps(MINUTE * minutes, np.full(len(numbers), np.nan))
    seconds = np.where(numbers > _MOST_UNIX_SECONDS, numbers // 1000, numbers)
    return Stamps(seconds.astype(np.int64), np.zeros(len(numbers)))


def _seconds_after_midnight(stamp: re.Match[str]) -> int | None:
    """Returns None for a time that no clock shows. 24:00 and leap seconds are allowed."""
    hour = int(stamp["hour"] or 0)
    minute = int(stamp["minute"] or 0)
    second = float((stamp["second"] or "0").replace(",", "."))
    last_hour = 12 if stamp["am_pm"] else 24
    if hour > last_hour or minute > 59 or second > 60:
        return None
    if stamp["am_pm"] == "a":
        hour = hour % 12
    elif stamp["am_pm"] == "p":
        hour = hour % 12 + 12
    return round(HOUR * hour + MINUTE * minute + second)


def _utc_offset(stamp: re.Match[str]) -> float:
    if stamp["offset_sign"]:
        seconds = HOUR * int(stamp["offset_hours"]) + MINUTE * int(stamp["offset_minutes"] or 0)
        return -seconds if stamp["offset_sign"] == "-" else seconds
    if stamp["zone"]:
        return HOUR * _ZONE_HOURS.get(stamp["zone"], 0)
    return np.nan


def _day_numbers(texts: Sequence[str], place: Place) -> list[int]:
    """Returns each date as days since 1970.

    The column is read once with the day first and once with the month first. One of the two readings must fit every
    row. If both do, they must agree.
    """
    valid_readings = []
    first_bad_rows = []
    for month_first in (False, True):
        day_of_text = {text: _day_number(text, month_first) for text in set(texts)}
        days = [day_of_text[text] for text in texts]
        if None in days:
            first_bad_rows.append(days.index(None))
        else:
            valid_readings.append([day for day in days if day is not None])

    if not valid_readings:
        row = max(first_bad_rows)
        raise InputError(
            f'{place(row)}: "{texts[row]}" is no date, in the order of day and month that the rows above have.'
        )
    for row, (one, other) in enumerate(zip(valid_readings[0], valid_readings[-1], strict=True)):
        if one != other:
            raise InputError(f'{place(row)}: in "{texts[row]}" the day or the month may come first. Write 2030-01-31.')
    return valid_readings[0]


def _day_number(text: str, month_first: bool) -> int | None:
    """Returns the days since 1970, or None for no date. `month_first` matters only for a form such as 01/02/2030."""
    dashed = f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.isdigit() else text
    fields = re.findall(r"[a-z]+|\d+", dashed)
    if len(fields) != 3:
        return None
    order_is_open = fields[1].isdigit() and "." not in text  # a date with points has the day first
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[0].isalpha() or (month_first and order_is_open):
        month, day, year = fields
    else:
        day, month, year = fields
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        year_number = int(year) + 2000 if len(year) <= 2 else int(year)
        return (date(year_number, month_number, int(day)) - _EPOCH).days
    except (ValueError, OverflowError):
        return None
