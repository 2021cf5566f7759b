"""The methods that a benchmark can compare."""

from dataclasses import fields
from typing import Any

from decomposition.accelerations import Accelerations
from planning.task import Method

_SWITCHES = [field.name for field in fields(Accelerations)]

# Each is a change to the task of a default solve.
VARIANTS: dict[str, dict[str, Any]] = {
    **{method.value: {"method": method} for method in Method if method is not Method.EVALUATE},
    "lshaped": {},  # not ours: see lshaped.py
    "plain": {"accelerations": Accelerations(**dict.fromkeys(_SWITCHES, False)), "tangents": 8, "checked": False},
    **{f"no-{name.replace('_', '-')}": {"accelerations": Accelerations(**{name: False})} for name in _SWITCHES},
}
