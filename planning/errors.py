"""The error for faults in what the user gave, and the hint that goes with a misspelt name."""

from collections.abc import Iterable
from difflib import get_close_matches

from decomposition.errors import Error

_MOST_COMPARED_CHARACTERS = 100  # Comparing names takes quadratic time, and a faulty cell can be of any length.


BAD_INPUT_EXIT_CODE = 2  # of a command that ends in an `InputError`


class InputError(Error):
    """A study, a plan or an argument is not valid.

    The faults of a study are collected and raised together, before anything is solved. `str(error)` gives one on each
    line.

    Attributes:
        faults (tuple[str, ...]): One message for each fault. It says where the fault is, what is wrong and how to fix
            it, as in `loads.csv, row 2, bus: "B" is not in buses.csv. Did you mean "b"?`

    Example:
        >>> try:
        ...     feederplan.read_study("my-study")
        ... except feederplan.InputError as error:
        ...     for fault in error.faults:
        ...         print(fault)
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


def suggestion(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Returns a sentence that offers the known name nearest to `name`, or `otherwise` if none is near.

    Unless it is empty, the result starts with a space, so that it can be appended to a message.
    """
    spellings = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold()[:_MOST_COMPARED_CHARACTERS], spellings, n=1)
    if matches:
        return f' Did you mean "{spellings[matches[0]]}"?'
    return f" {otherwise}".rstrip()
