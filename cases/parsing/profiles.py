"""profiles.csv: one row for each step of each scenario, and one column for each profile."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cases.parsing.cells import Cells
from cases.parsing.rows import check_header
from cases.parsing.sheet import Sheet
from decomposition.arrays import Floats, Ints
from planning.data.schema import NOT_NEGATIVE, Column
from planning.data.settings import ALL_LOADS
from planning.errors import suggestion
from planning.results.tables import unguarded

TABLE = "profiles"
COLUMNS = (
    Column("scenario", str, "The scenario that the row belongs to.", refers="scenarios"),
    Column("step", int, "Counts up by 1 within a scenario. All scenarios are equally long.", within=NOT_NEGATIVE),
)


def profile_names(sheet: Sheet) -> list[str]:
    return sorted(set(sheet.columns) - {column.name for column in COLUMNS})


def read_profiles(
    sheet: Sheet, scenarios: Sequence[str] | None, faults: list[str]
) -> tuple[dict[str, Floats], tuple[int, ...]] | None:
    """Each profile by scenario and step, and the steps' numbers. None if the table has a fault."""
    before = len(faults)
    names = profile_names(sheet)
    complete = check_header(sheet, COLUMNS, faults, open_ended=True)
    if ALL_LOADS in names:
        faults.append(f"{sheet.label}, header, {ALL_LOADS}: growth and trends use this name. Rename the profile.")
    cells = Cells(sheet, names, faults)
    values = {name: cells.numbers(Column(name, float, "")) for name in names}
    if not complete or scenarios is None:
        return None
    steps = cells.numbers(COLUMNS[1])
    scenario = _scenario_of_each_row(sheet, scenarios, faults)
    if np.isnan(steps).any():
        return None
    order = np.lexsort((steps, scenario))
    order = order[scenario[order] >= 0]
    _check_steps(sheet, scenarios, scenario, steps, order, faults)
    if len(faults) > before or not scenarios:
        return None
    order = order.reshape(len(scenarios), -1)
    return {name: column[order] for name, column in values.items()}, tuple(steps[order[0]].astype(int).tolist())


def _scenario_of_each_row(sheet: Sheet, scenarios: Sequence[str], faults: list[str]) -> Ints:
    """-1 where it is unknown."""
    index = {name: i for i, name in enumerate(scenarios)}
    cells = sheet.columns["scenario"]
    by_cell = {cell: index.get(unguarded(cell), -1) for cell in set(cells)}
    scenario = np.array([by_cell[cell] for cell in cells], dtype=int)
    named = set[str]()
    for row in np.flatnonzero(scenario < 0).tolist():
        if cells[row] not in named:
            named.add(cells[row])
            hint = suggestion(cells[row], scenarios if len(named) < 20 else (), "Add it there, or remove its rows.")
            faults.append(f'{sheet.place(row, "scenario")}: "{cells[row]}" is not in scenarios.csv.{hint}')
    return scenario


def _check_steps(
    sheet: Sheet, names: Sequence[str], scenario: Ints, steps: Floats, order: Ints, faults: list[str]
) -> None:
    for i in np.flatnonzero((np.diff(scenario[order]) == 0) & (np.diff(steps[order]) != 1)).tolist():
        last = order[i]
        row = order[i + 1]
        where = f'{sheet.place(row, "step")}: scenario "{names[scenario[row]]}"'
        if steps[last] == steps[row]:
            faults.append(f"{where} has step {steps[row]:.0f} in row {sheet.lines[last]} too. Keep one.")
        else:
            faults.append(f"{where} goes from step {steps[last]:.0f} to {steps[row]:.0f}. Add the steps between.")
    lengths = np.bincount(scenario[order], minlength=len(names))
    usual = max(Counter(lengths[lengths > 0].tolist()).items(), key=lambda item: item[::-1], default=(1, 0))[0]
    ends = np.cumsum(lengths) - 1
    for i in np.flatnonzero(lengths != usual).tolist():
        if lengths[i]:
            faults.append(
                f'{sheet.place(order[ends[i]], "step")}: scenario "{names[i]}" has {lengths[i]} steps, and others '
                f"have {usual}. Make all scenarios equally long."
            )
        else:
            faults.append(f'{sheet.label}, scenario: "{names[i]}" of scenarios.csv has no row here. Add its steps.')
