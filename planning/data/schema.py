"""How a column or a key is declared. The reader and the manual's reference both work from this."""

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields
from inspect import get_annotations
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, get_args

if TYPE_CHECKING:
    from planning.study.study import Study

Faults: TypeAlias = Iterator[tuple[str, str]]  # the column, and what is wrong in it

LARGEST = 1e12  # beyond this a number drowns the others in its equation


@dataclass(frozen=True)
class Range:
    words: str
    low: float = -LARGEST
    high: float = LARGEST
    above_low: bool = False

    def holds(self, value: Any) -> Any:
        """For a number, or for each in an array."""
        return ((value > self.low) if self.above_low else (value >= self.low)) & (value <= self.high)


ANY = Range("a finite number")
POSITIVE = Range("above 0", 0, above_low=True)
NOT_NEGATIVE = Range("0 or more", 0)
NOT_POSITIVE = Range("0 or less", high=0)
CAP = Range("0 or more, or inf", 0, inf)
RATING = Range("above 0", 0, inf, above_low=True)
SHARE = Range("from 0 to 1", 0, 1)
EFFICIENCY = Range("above 0 and at most 1", 0, 1, above_low=True)
RATE = Range("above -1 and at most 1, as in 0.05 for 5 %", -1, 1, above_low=True)
INTEREST = Range("from -0.5 to 1, as in 0.05 for 5 %", -0.5, 1)
VOLTAGE = Range("above 0 and at most 2", 0, 2, above_low=True)
YEAR = Range("1 or more", 1)


@dataclass(frozen=True)
class Column:
    name: str
    kind: type
    meaning: str
    default: Any = ...  # none: the column is required
    within: Range = ANY
    refers: str | None = None  # to the table that must list the value
    choices: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        return self.default is ...


def column(
    meaning: str, default: Any = ..., within: Range = ANY, refers: str | None = None, choices: tuple[str, ...] = ()
) -> Any:
    """Declares a dataclass field that users fill in."""
    metadata = {"column": (meaning, default, within, refers, choices)}
    return field(default=MISSING if default is ... else default, metadata=metadata)


def columns_of(owner: type) -> tuple[Column, ...]:
    """The key first, then the required columns, then a class's own before those that it inherits."""
    declared = [name for parent in owner.__mro__ for name in get_annotations(parent)]
    found = [
        Column(f.name, (get_args(f.type) or (f.type,))[0], *f.metadata["column"])
        for f in fields(owner)
        if "column" in f.metadata
    ]
    first = (getattr(owner, "KEY", None), "bus")
    return tuple(sorted(found, key=lambda c: (c.name not in first, not c.required, declared.index(c.name))))


@dataclass(frozen=True, kw_only=True)
class Row:
    """One row of a table. A subclass's docstring introduces its table in the manual."""

    TABLE: ClassVar[str]
    KEY: ClassVar[str]
    REQUIRED: ClassVar[bool] = False

    line: int = field(default=0, compare=False)  # in its file

    @property
    def name(self) -> str:
        return str(getattr(self, self.KEY))

    @property
    def label(self) -> str:
        return f'{self.KEY} "{self.name}"'

    def faults(self) -> Faults:
        """Contradictions between this row's own columns."""
        yield from ()

    def conflicts(self, study: "Study") -> Faults:
        """Contradictions with the rest of a study whose tables are each sound."""
        yield from ()

    def cautions(self, study: "Study") -> Faults:
        """What is allowed, but is probably not meant."""
        yield from ()
