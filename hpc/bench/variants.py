"""The methods that a benchmark can compare. Each is given as changes to the fields of a default solve's `Task`."""

from dataclasses import fields
from typing import Any

from decomposition.accelerations import Accelerations
from planning.task import Method

_PLAIN_TANGENTS = 8  # to the losses, in each direction; trades the size of each LP against the error in its losses


def _variants() -> dict[str, dict[str, Any]]:
    accelerations = [field.name for field in fields(Accelerations)]
    variants: dict[str, dict[str, Any]] = {
        method.value: {"method": method} for method in Method if method is not Method.EVALUATE
    }
    # This one is mpi-sppy's method, which `trial` runs in place of ours.
    variants["lshaped"] = {}
    # This one evaluates the plan of a greedy rule of reinforcement, which `trial` makes.
    variants["greedy"] = {"method": Method.EVALUATE}
    # This is Benders without any of our accelerations, and without the AC check.
    variants["plain"] = {
        "accelerations": Accelerations(**dict.fromkeys(accelerations, False)),
        "tangents": _PLAIN_TANGENTS,
        "checked": False,
    }
    # Each of these lacks one acceleration, and so shows what that is worth.
    for name in accelerations:
        variants[f"no-{name.replace('_', '-')}"] = {"accelerations": Accelerations(**{name: False})}
    return variants


VARIANTS = _variants()
