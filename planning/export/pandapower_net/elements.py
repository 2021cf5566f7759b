"""A pandapower element as plain data."""

from dataclasses import dataclass, field
from typing import Any

from decomposition.arrays import Floats


@dataclass(frozen=True)
class Element:
    """One row of one of pandapower's tables. A bus is given by its position in the study."""

    table: str
    fixed: dict[str, Any]  # by column
    varying: dict[str, Floats] = field(default_factory=dict)  # by column: its value in each snapshot
