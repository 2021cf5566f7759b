"""Solves the study of `tiny`, and returns its figures in the form that a hand calculation gives.

`year`, `cost` and `operated` take the arguments of `tiny`.
"""

import h5py
import numpy as np

import feederplan
from tests.studies import YEAR, tiny


def year(settings=None, **tables):
    """The figures of the first year, and the total cost. Energies, emissions and costs are means per hour."""
    result = feederplan.solve(tiny(settings, **tables))
    assert result.status == "converged", result.message
    figures = {name: column[0] for name, column in result.tables["years"].items()}
    figures["total_cost"] = result.total_cost
    return {name: value / YEAR if _is_yearly_sum(name) else value for name, value in figures.items()}


def _is_yearly_sum(name):
    """True for `shed_mwh`, but not for a price such as `renewable_share_price_per_mwh`."""
    return name.endswith(("_cost", "_mwh", "_kg")) and "per" not in name


def cost(settings=None, **tables):
    """The total cost as a mean per hour. For `tiny` as it is, that is 50."""
    return year(settings, **tables)["total_cost"]


def operated(settings=None, **tables):
    """The result, and its dispatch as in `stored_dispatch`, but summed over the rows of each table."""
    result = feederplan.solve(tiny(settings, **tables), out="run", force=True)
    dispatch = stored_dispatch("run")
    return result, {name: values.sum(axis=1, dtype=np.float64) for name, values in dispatch.items()}


def stored_dispatch(folder):
    """The dispatch of a run's first year and scenario. Each key is "table/quantity", and each array is step x row."""
    dispatch = {}
    with h5py.File(f"{folder}/results.h5") as file:
        for table, group in file["operation"].items():
            for quantity, values in group.items():
                if quantity != "names":
                    dispatch[f"{table}/{quantity}"] = values[0, 0]
    return dispatch
