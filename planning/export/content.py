"""What each format of an export returns."""

from typing import NamedTuple


class Export(NamedTuple):
    """The content of a file, and what its user is told about it."""

    data: bytes
    description: str  # what the file holds, as it follows "Wrote FILE:"
    warnings: list[str]  # one for each thing that the format could not take as it is
