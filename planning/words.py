"""Puts numbers into sentences, with the singular or the plural that they need."""

import re
from collections.abc import Sequence
from math import floor, isfinite, log10

_CENTS = 2  # decimals
_DIGITS = 4  # significant ones, which a study in thousands or millions still shows
_QUANTITY_DIGITS = 3  # significant ones, of an energy or a length
_PERCENT_DIGITS = 2
_MOST_NAMES = 3  # that a message lists


def counted(count: int, one: str, several: str = "") -> str:
    """Returns a count with its noun, as in "1 year" or "1,200 years". `several` gives an irregular plural."""
    plural = several or f"{one}s"
    noun = one if count == 1 else plural
    return f"{count:,} {noun}"


def sized(size: float, unit: str) -> str:
    """Returns a size with its unit, as in "2.5 MW". A plural unit loses its "s" at a size of 1, as in "1 vehicle"."""
    if size == 1:
        unit = unit.removesuffix("s")
    return f"{size:.4g} {unit}"


def some_of(names: Sequence[str]) -> str:
    """Lists the first few names, and counts the rest."""
    listed = ", ".join(f'"{name}"' for name in names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        return f"{listed} and {len(names) - _MOST_NAMES:,} more"
    return listed


def quantity(value: float, digits: int = _QUANTITY_DIGITS) -> str:
    """Returns a number with so many significant digits, or with all before its point. It never has an exponent."""
    decimals = max(0, digits - 1 - floor(log10(abs(value)))) if value else 0
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").removesuffix(".") if decimals else text


def percent(share: float) -> str:
    """Returns a share as a percentage, as in "0.25 %" or "180 %"."""
    return f"{quantity(100 * share, _PERCENT_DIGITS)} %"


def calendar_year(year: int, start_year: int | None) -> int:
    """Returns the calendar year of a study's year, or that year itself if the study has no `start_year`."""
    return year if start_year is None else start_year + year - 1


def study_year(year: int, start_year: int | None, horizon: int) -> int:
    """Returns the study's year, counted from 1, for a calendar year within the horizon. Any other year stays."""
    if start_year is not None and start_year <= year < start_year + horizon:
        return year - start_year + 1
    return year


def with_calendar_years(message: str, start_year: int | None) -> str:
    """Turns each "year 3" of a message into "year 3 (2028)", if the study has a `start_year`."""
    if start_year is None:
        return message
    return re.sub(r"\byear (\d{1,3})\b", lambda year: f"{year[0]} ({calendar_year(int(year[1]), start_year)})", message)


def decimals_of(amount: float) -> int:
    """Returns the decimals with which to show an amount below 1,000: two, or more if four digits need them."""
    return max(_CENTS, _DIGITS - 1 - floor(log10(abs(amount)))) if amount else _CENTS


def money(amount: float | None, beside: float = 0.0) -> str:
    """Formats an amount for a log or a terminal. One that is not known becomes a dash.

    An amount that stands `beside` a larger one, such as a total, gets no more decimals than that needs.
    """
    if amount is None or not isfinite(amount):
        return "-"
    if abs(amount) >= 1000:
        return f"{amount:,.0f}"
    return f"{amount:z.{decimals_of(max(abs(amount), abs(beside)))}f}"
