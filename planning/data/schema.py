"""How a column of a table, or a key of study.toml, is declared.

Each is a dataclass field made by `column`. The reader, the writer and the manual's reference all work from these
declarations.
"""

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, replace
from inspect import get_annotations
from math import inf
from typing import Any, ClassVar, TypeAlias, get_args

# What a check of a row yields: the name of a column, and a message that says what is wrong there and how to fix it.
Faults: TypeAlias = Iterator[tuple[str, str]]

LARGEST = 1e18  # Any larger number is a slip. A budget in rupiah may come within a thousandth of this.


@dataclass(frozen=True)
class Range:
    """The numbers that a column accepts."""

    words: str  # completes "It must be ..." in a message, and is shown in the manual
    low: float = -LARGEST
    high: float = LARGEST
    excludes_low: bool = False

    def holds(self, value: Any) -> Any:
        """Returns whether a number lies in the range. For an array it returns a mask."""
        meets_low = value > self.low if self.excludes_low else value >= self.low
        return meets_low & (value <= self.high)


ANY = Range("a finite number")
POSITIVE = Range("above 0", 0, excludes_low=True)
NOT_NEGATIVE = Range("0 or more", 0)
CAP = Range("0 or more, or inf", 0, inf)
RATING = Range("above 0", 0, inf, excludes_low=True)
SHARE = Range("from 0 to 1", 0, 1)
EFFICIENCY = Range("above 0 and at most 1", 0, 1, excludes_low=True)
RATE = Range("above -1 and at most 1, as in 0.05 for 5 %", -1, 1, excludes_low=True)
INTEREST = Range("from -0.5 to 1, as in 0.05 for 5 %", -0.5, 1)
VOLTAGE = Range("above 0 and at most 2", 0, 2, excludes_low=True)
TAP_STEP = Range("from 0 to 0.1, as in 0.01 for 1 %", 0, 0.1)
TAP_POSITION = Range("from -100 to 100", -100, 100)
YEAR = Range("1 or more", 1)


@dataclass(frozen=True)
class Column:
    """All that the reader and the manual know of one column or key. `column` explains the fields."""

    name: str
    kind: type  # str, bool, int or float
    meaning: str
    default: Any = ...
    within: Range = ANY
    refers: str | None = None
    choices: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        return self.default is ...


def column(
    meaning: str, default: Any = ..., within: Range = ANY, refers: str | None = None, choices: tuple[str, ...] = ()
) -> Any:
    """Declares a dataclass field that users fill in.

    Args:
        meaning: Its entry in the manual. Write it for a planner who reads only this entry, and name the unit.
        default: What a blank cell means. Without a default, the column is required.
        within: The numbers that it accepts.
        refers: The table that must list the value, such as "buses". For "profiles", the value must be a column.
        choices: The only texts that it accepts.
    """
    # The name and the type are those of the field, which `columns_of` fills in.
    declaration = Column("", object, meaning, default, within, refers, choices)
    return field(default=MISSING if default is ... else default, metadata={"column": declaration})


def columns_of(owner: type) -> tuple[Column, ...]:
    """Returns the columns of a dataclass in the order in which files and the manual list them.

    The key and the bus come first, then the required columns, then the optional ones. Within each group, the
    class's own columns come before those that it inherits.
    """
    columns = [
        replace(declared.metadata["column"], name=declared.name, kind=_without_none(declared.type))
        for declared in fields(owner)
        if "column" in declared.metadata
    ]
    leading = (getattr(owner, "KEY", None), "bus")
    own_first = [name for ancestor in owner.__mro__ for name in get_annotations(ancestor)]

    def position(column: Column) -> tuple[bool, bool, int]:
        return column.name not in leading, not column.required, own_first.index(column.name)

    return tuple(sorted(columns, key=position))


def _without_none(annotation: Any) -> type:
    """Returns `float` for both `float` and `float | None`."""
    members = get_args(annotation)
    return members[0] if members else annotation


@dataclass(frozen=True, kw_only=True)
class Row:
    """One row of a table. The docstring of a subclass introduces its table in the manual."""

    TABLE: ClassVar[str]  # the name of the file, without ".csv"
    KEY: ClassVar[str]  # the column that names the row
    REQUIRED: ClassVar[bool] = False  # whether every study must have the table

    line: int = field(default=0, compare=False)  # the row's number in its file, for messages

    @property
    def name(self) -> str:
        return str(getattr(self, self.KEY))

    @property
    def label(self) -> str:
        """How a message refers to the row, as in `bus "12"`."""
        return f'{self.KEY} "{self.name}"'

    def faults(self) -> Faults:
        """Yields the contradictions between this row's own columns."""
        yield from ()
