"""Faults in what the user gave."""

from collections.abc import Iterable
from difflib import get_close_matches

from decomposition.errors import Error


class InputError(Error):
    """Bad input. Each of `faults` says where, what, and how to mend it."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


def suggestion(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """The sentence that offers the nearest known name, with a space before it."""
    by_fold = {candidate.casefold(): candidate for candidate in known}
    for match in get_close_matches(name.casefold()[:100], by_fold, n=1):
        return f' Did you mean "{by_fold[match]}"?'
    return f" {otherwise}".rstrip()
