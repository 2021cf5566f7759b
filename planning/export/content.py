"""What each format of an export returns."""

from collections.abc import Sequence
from typing import NamedTuple

_MOST_NAMES = 3  # that a message lists


class Export(NamedTuple):
    """The content of a file, and what its user is told about it."""

    data: bytes
    description: str  # what the file holds, as it follows "Wrote FILE:"
    warnings: list[str]  # one for each thing that the format could not take as it is


def some_of(names: Sequence[str]) -> str:
    """Lists the first few names, and counts the rest."""
    listed = ", ".join(f'"{name}"' for name in names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        return f"{listed} and {len(names) - _MOST_NAMES:,} more"
    return listed
