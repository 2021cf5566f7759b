"""Puts numbers into sentences, with the singular or the plural that they need."""

from math import isfinite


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


def money(amount: float | None) -> str:
    """Formats an amount for a log or a terminal. One that is not known becomes a dash."""
    if amount is None or not isfinite(amount):
        return "-"
    if abs(amount) >= 1000:
        return f"{amount:,.0f}"
    return f"{amount:z.2f}"
