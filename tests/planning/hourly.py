"""Solves the study of `tiny`, and gives its figures in a form that a hand calculation has."""

import h5py
import numpy as np

import feederplan
from tests.studies import YEAR, tiny

_SUMS = ("_cost", "_mwh", "_kg")


def year(settings=None, **tables):
    """The figures of the first year; energies, emissions and costs as means per hour."""
    result = feederplan.solve(tiny(settings, **tables))
    assert result.status == "converged", result.message
    row = {name: values[0] for name, values in result.tables["years"].items()} | {"total_cost": result.total_cost}
    return {name: v / YEAR if name.endswith(_SUMS) and "per" not in name else v for name, v in row.items()}


def cost(settings=None, **tables):
    return year(settings, **tables)["total_cost"]


def operated(settings=None, **tables):
    """The result, and each "table/quantity" of its first subproblem by step, summed over the rows."""
    result = feederplan.solve(tiny(settings, **tables), out="run", force=True)
    with h5py.File("run/results.h5") as file:
        paths = [f"{t}/{q}" for t, group in file["operation"].items() for q in group if q != "names"]
        return result, {path: file["operation"][path][0, 0].sum(axis=1, dtype=np.float64) for path in paths}
