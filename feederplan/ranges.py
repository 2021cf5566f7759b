"""The range of each number that a command takes as a flag, and a public function as an argument."""

from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Any

from planning.errors import InputError


@dataclass(frozen=True)
class NumberRange:
    kind: type[int] | type[float]
    low: float
    high: float = inf

    def __contains__(self, value: Any) -> bool:
        is_number = isinstance(value, Integral if self.kind is int else Real)
        return is_number and bool(self.low <= value <= self.high)

    def __str__(self) -> str:
        noun = "a whole number" if self.kind is int else "a number"
        if self.high == inf:
            return f"{noun} of {self.low:g} or more"
        return f"{noun} from {self.low:g} to {self.high:g}"


COUNT = NumberRange(int, 1)
RANGES = {
    "ranks": COUNT,
    "rel_gap": NumberRange(float, 0, 1),
    "time_limit": NumberRange(float, 0),
    "max_iterations": NumberRange(int, 0),
    "year": COUNT,
    "power_factor": NumberRange(float, 0.1, 1),
    "curtailment": NumberRange(float, 0, 0.9),
    "points": NumberRange(int, 2, 999),
    "to": NumberRange(float, 0, 1e12),
    "days": COUNT,
    "blocks": COUNT,
    "levels": COUNT,
    "step_hours": NumberRange(float, 1 / 60, 24),
    "seed": NumberRange(int, 0),
}
_OPTIONAL = ("ranks", "rel_gap", "time_limit", "max_iterations", "to", "days", "blocks", "levels")


def check_numbers(**given: Any) -> None:
    """Raises `InputError` for each argument that is outside its range. An optional one may be None."""
    faults = [
        f"{name}: {value!r} is not {RANGES[name]}."
        for name, value in given.items()
        if value not in RANGES[name] and not (value is None and name in _OPTIONAL)
    ]
    if faults:
        raise InputError(*faults)
