"""Reads profiles.csv, which has one row for each step of each scenario, and one column for each profile."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cases.parsing.cells import Cells
from cases.parsing.rows import MOST_HINTS, check_header
from cases.parsing.sheet import Sheet
from decomposition.arrays import Floats, Ints, Mask
from planning.data.schema import NOT_NEGATIVE, Column
from planning.data.settings import ALL_LOADS
from planning.errors import suggestion
from planning.results.tables import unguarded

TABLE = "profiles"
_SCENARIO = Column("scenario", str, "The scenario that the row belongs to.", refers="scenarios")
_STEP = Column("step", int, "Counts up by 1 within a scenario. All scenarios are equally long.", within=NOT_NEGATIVE)
COLUMNS = (_SCENARIO, _STEP)

_UNKNOWN = -1  # the index of a scenario that scenarios.csv does not list


def profile_names(sheet: Sheet) -> list[str]:
    return sorted(set(sheet.columns) - {column.name for column in COLUMNS})


def read_profiles(
    sheet: Sheet, scenarios: Sequence[str] | None, worst_cases: Collection[str], faults: list[str]
) -> tuple[dict[str, Floats], tuple[int, ...]] | None:
    """Returns each profile as an array of scenario x step, and the numbers of the steps.

    The result is None if the table has a fault. Without the names of the `scenarios`, only the cells are checked.
    One of the `worst_cases` may be a snapshot: a single row, which holds for every step.
    """
    faults_before = len(faults)
    names = profile_names(sheet)
    has_columns = check_header(sheet, COLUMNS, faults, open_ended=True)
    if ALL_LOADS in names:
        faults.append(f"{sheet.label}, header, {ALL_LOADS}: growth and trends use this name. Rename the profile.")
    cells = Cells(sheet, names, faults)
    columns = {name: cells.numbers(Column(name, float, "")) for name in names}
    if not has_columns or scenarios is None:
        return None

    step_of_row = cells.numbers(_STEP)
    scenario_of_row = _scenario_of_each_row(sheet, scenarios, faults)
    if np.isnan(step_of_row).any():
        return None
    order = np.lexsort((step_of_row, scenario_of_row))  # by scenario, and then by step
    order = order[scenario_of_row[order] != _UNKNOWN]
    faults += _sequence_faults(sheet, scenarios, scenario_of_row, step_of_row, order)
    lengths = np.bincount(scenario_of_row[order], minlength=len(scenarios))
    is_snapshot = (lengths == 1) & np.array([name in worst_cases for name in scenarios], dtype=bool)
    faults += _length_faults(sheet, scenarios, lengths, is_snapshot, order)
    if len(faults) > faults_before or not scenarios:
        return None

    repeats = np.where(is_snapshot, lengths.max(), 1)  # by scenario
    rows = np.repeat(order, repeats[scenario_of_row[order]]).reshape(len(scenarios), -1)  # scenario x step
    profiles = {name: column[rows] for name, column in columns.items()}
    step_numbers = step_of_row[rows[lengths.argmax()]].astype(int)  # of the first scenario that has all steps
    return profiles, tuple(step_numbers.tolist())


def _scenario_of_each_row(sheet: Sheet, scenarios: Sequence[str], faults: list[str]) -> Ints:
    """Returns each row's index into `scenarios`. An unknown name is reported at its first row."""
    index = {name: i for i, name in enumerate(scenarios)}
    cells = sheet.columns["scenario"]
    index_of_cell = {cell: index.get(unguarded(cell), _UNKNOWN) for cell in set(cells)}
    scenario_of_row = np.array([index_of_cell[cell] for cell in cells], dtype=int)
    reported = set[str]()
    for row in np.flatnonzero(scenario_of_row == _UNKNOWN).tolist():
        if cells[row] not in reported:
            reported.add(cells[row])
            candidates = scenarios if len(reported) < MOST_HINTS else ()
            hint = suggestion(cells[row], candidates, "Add it there, or remove its rows.")
            faults.append(f'{sheet.place(row, "scenario")}: "{cells[row]}" is not in scenarios.csv.{hint}')
    return scenario_of_row


def _sequence_faults(
    sheet: Sheet, scenarios: Sequence[str], scenario_of_row: Ints, step_of_row: Floats, order: Ints
) -> Iterator[str]:
    """Reports the steps that a scenario repeats or skips. `order` sorts the rows by scenario and step."""
    same_scenario = np.diff(scenario_of_row[order]) == 0
    out_of_sequence = np.diff(step_of_row[order]) != 1
    for i in np.flatnonzero(same_scenario & out_of_sequence).tolist():
        previous = order[i]
        row = order[i + 1]
        step = step_of_row[row]
        subject = f'{sheet.place(row, "step")}: scenario "{scenarios[scenario_of_row[row]]}"'
        if step_of_row[previous] == step:
            yield f"{subject} has step {step:.0f} in row {sheet.lines[previous]} too. Keep one."
        else:
            yield f"{subject} goes from step {step_of_row[previous]:.0f} to {step:.0f}. Add the steps between."


def _length_faults(
    sheet: Sheet, scenarios: Sequence[str], lengths: Ints, is_snapshot: Mask, order: Ints
) -> Iterator[str]:
    """Reports the scenarios that differ from the most common length. In a tie, the longer one is taken as right."""
    frequency = Counter(lengths[(lengths > 0) & ~is_snapshot].tolist())
    usual = max(frequency, key=lambda length: (frequency[length], length), default=1)
    last_positions = np.cumsum(lengths) - 1  # in `order`
    for i in np.flatnonzero((lengths != usual) & ~is_snapshot).tolist():
        if lengths[i]:
            place = sheet.place(order[last_positions[i]], "step")
            yield (
                f'{place}: scenario "{scenarios[i]}" has {lengths[i]} steps, and others have {usual}. '
                "Make all scenarios equally long. Only one that is a worst_case may have a single row instead."
            )
        else:
            yield f'{sheet.label}, scenario: "{scenarios[i]}" of scenarios.csv has no row here. Add its steps.'
