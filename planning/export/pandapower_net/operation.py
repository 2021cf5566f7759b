"""One stage's dispatch, as `results.h5` stores it, and its most stressed step.

The steps of all scenarios follow one another here. Such an axis is called "snapshot", as in the AC check.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import Row
from planning.data.series import Series
from planning.devices.substation import Substation
from planning.report.run_view import RunView
from planning.results import hdf5
from planning.study.study import Study


class StageOperation:
    """The stored quantities of one stage."""

    def __init__(self, folder: Path, study: Study, stage: int) -> None:
        self._study = study
        self._stage = stage
        self.snapshots = len(study.hours) * study.steps
        self._columns: dict[str, dict[str, int]] = {}  # by table and name
        self._quantities: dict[str, Floats] = {}  # by "table/quantity": snapshot x row
        with hdf5.reading(folder) as file:
            for table, group in file["operation"].items():
                self._columns[table] = {name: i for i, name in enumerate(group["names"].asstr()[:])}
                for quantity in group.keys() - {"names"}:
                    self._quantities[f"{table}/{quantity}"] = group[quantity][stage].reshape(self.snapshots, -1)

    def of(self, row: Row, quantity: str, table: str | None = None) -> Floats:
        """A row's quantity in each snapshot. By default it is looked up in the row's own table."""
        table = table or row.TABLE
        return self._quantities[f"{table}/{quantity}"][:, self._columns[table][row.name]].astype(float)

    def values(self, series: Series) -> Floats:
        """A series of the study in each snapshot, with its growth."""
        study = self._study
        values = series.by_stage(study)[self._stage] * series.by_scenario(study)
        return np.broadcast_to(values, (len(study.hours), study.steps)).ravel()


class Stress(NamedTuple):
    """Where and when the network comes nearest to a limit, or lies farthest beyond one."""

    snapshot: int
    words: str


def installed_mva(view: RunView, stage: int, substation: Substation) -> float:
    new_units = view.plan.serving(view.study, substation, stage)
    return substation.capacity_mva(view.timeline.stages[stage].year, new_units)


def most_stressed(view: RunView, stage: int, operation: StageOperation) -> Stress:
    """Finds the highest use of any limit, by the AC check.

    The use of a rating is the loading. That of a voltage band is the distance from its middle, as a share of half its
    width. So both are 1 at the limit. A voltage that a source holds does not count.
    """
    study = view.study
    tree = view.tree(stage)
    found: list[tuple[float, Stress]] = []

    def add(use: Floats, what: str, values: Floats, form: str) -> None:
        if not np.isnan(use).all():
            snapshot = int(np.nanargmax(use))
            found.append((use[snapshot], Stress(snapshot, f"{what} {form.format(values[snapshot])}")))

    for line in tree.lines:
        loading = operation.of(line.branch, "ac_current_mva") / line.branch.max_mva
        add(loading, line.branch.label, 100 * loading, "is loaded to {:.1f} %")
        bus = tree.buses[line.child]
        low, high = study.band(bus.name)
        vm_pu = operation.of(bus, "ac_vm_pu")
        if high > low:
            add(np.abs(2 * vm_pu - low - high) / (high - low), bus.label, vm_pu, "is at {:.4f} pu")
    for substation in study.rows(Substation):
        capacity_mva = installed_mva(view, stage, substation) * operation.values(Series(substation.profile))
        loading = operation.of(substation, "ac_s_mva") / np.where(capacity_mva > 0, capacity_mva, np.nan)
        add(loading, substation.label, 100 * loading, "is loaded to {:.1f} %")
    if not found:
        return Stress(0, "no limit of the network applies")
    return max(found, key=lambda use_and_stress: use_and_stress[0])[1]
