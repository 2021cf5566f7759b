"""A plan as the rows of `plan.csv`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.devices.upgrade import Upgrade
from planning.results.tables import Table, tabulate
from planning.study.study import Study


class _PlanCsvRow(NamedTuple):
    """The columns of `plan.csv`, in their order. The defaults are those of a switch."""

    year: int
    asset: str
    units: int
    future: str
    closed: bool | None  # None for what is not a switch
    bus: str = ""
    technology: str = "switch"
    size: float = 0.0
    size_unit: str = ""
    capex: float = 0.0


class OpenSwitches(NamedTuple):
    """The switches that are open from one year of a future on."""

    future: str
    year: int
    names: list[str]  # ["none"] if all are closed


def plan_table(study: Study, builds: Floats, closed: Floats) -> Table:
    """A row for each build, and one for each switch in every year.

    `builds` is stage x candidate, and `closed` is stage x switch.
    """
    rows = []
    for future, path in study.timeline.paths.items():
        for stage in path:
            rows += [row._asdict() for row in _stage_rows(study, future, stage, builds[stage], closed[stage])]
    table = tabulate(study, rows, _PlanCsvRow._fields)
    if not study.topology.switches:
        del table["closed"]
    return table


def open_switches(rows: Iterable[Mapping[str, Any]]) -> Iterator[OpenSwitches]:
    """The open switches in the rows of a plan: in each future's first year, and in each year in which they change."""
    open_in: dict[tuple[str, int], list[str]] = {}  # by future and year
    for row in rows:
        if row.get("closed") is not None:
            names = open_in.setdefault((row.get("future", ""), row["year"]), [])
            if not row["closed"]:
                names.append(row["asset"])
    for (future, year), names in open_in.items():
        year_before = open_in.get((future, year - 1))
        if year_before is None or set(names) != set(year_before):
            yield OpenSwitches(future, year, names or ["none"])


def _stage_rows(study: Study, future: str, stage: int, builds: Floats, closed: Floats) -> Iterator[_PlanCsvRow]:
    year = study.timeline.stages[stage].year
    is_closed = {switch.name: bool(state > 0.5) for switch, state in zip(study.topology.switches, closed, strict=True)}
    for asset, units in zip(study.candidates, np.rint(builds).astype(int).tolist(), strict=True):
        if not units:
            continue
        # A new branch is also a switch. In the year in which it is built, one row says both.
        is_new_branch = isinstance(asset, Upgrade) and not asset.branch
        state = is_closed.pop(asset.name) if is_new_branch else None
        size, size_unit = asset.unit_size
        capex = (asset.capex_per_unit or 0.0) * study.timeline.factor(asset.capex_trend)[stage]
        yield _PlanCsvRow(
            year=year,
            asset=asset.name,
            units=units,
            future=future,
            closed=state,
            bus=asset.site(study),
            technology=asset.kind,
            size=units * size,
            size_unit=size_unit,
            capex=float(units * capex),
        )
    for name, state in is_closed.items():
        yield _PlanCsvRow(year=year, asset=name, units=0, future=future, closed=state)
