"""Puts numbers into sentences, with the singular or the plural that they need."""

from math import floor, isfinite, log10

_CENTS = 2  # decimals
_DIGITS = 4  # significant ones, which a study in thousands or millions still shows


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
