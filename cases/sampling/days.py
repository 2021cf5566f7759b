"""Reads a time series into whole days."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from cases.parsing.cells import Cells
from cases.parsing.sheet import Sheet, read_sheet
from cases.sampling.stamps import DAY, parse_stamps
from cases.sampling.standard_time import HOUR, moment, standard_time
from decomposition.arrays import Floats, Ints
from planning.data.schema import Column
from planning.errors import InputError

_TIMES = ("timestamp", "time_stamp", "datetime", "date_time", "date", "datum", "time", "zeit", "utc_timestamp")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_MOST_LEFT_OUT = 0.1  # of the days


@dataclass(frozen=True)
class Days:
    dates: list[date]
    profiles: dict[str, Floats]  # day x step


def read_days(path: Path, wanted: Collection[str], step_hours: float, zone: str | None, notes: list[str]) -> Days:
    """Those of the wanted columns that it has, as means over each step. A day with a gap is left out, and noted."""
    sheet = read_sheet(path, str(path), (*_TIMES, *wanted), index="time")
    names = [name for name in sheet.columns if name in wanted and name not in _TIMES]
    if sheet.faults or not names or len(sheet.lines) < 2:
        columns = ", ".join(sorted(wanted))
        raise InputError(
            *sheet.faults or [f"{path}: it needs a time column, and rows of the study's profiles: {columns}."]
        )
    column, cells = _time_cells(sheet)

    def place(row: int) -> str:
        return sheet.place(row, column)

    times = standard_time(parse_stamps(cells, place), zone, place, notes)
    if skipped := [name for name in sheet.columns if name not in (*names, *_TIMES, column)]:
        notes.append(f"The study has no profile for the columns {', '.join(skipped)}, so they are skipped.")
    values = _values(sheet, names)
    order = np.argsort(times, kind="stable")
    for i in np.flatnonzero(np.diff(times[order]) == 0).tolist():
        if not np.array_equal(values[order[i]], values[order[i + 1]], equal_nan=True):
            twin = sheet.lines[order[i]]
            raise InputError(
                f"{place(order[i + 1])}: row {twin} has this time too, with other values. Keep one, or give --timezone."
            )
    step = _step(times, round(step_hours * HOUR), sheet, column)
    if times.min() % DAY == step and times.max() % DAY == 0:
        notes.append(
            "The times run from one step after midnight to midnight, so each is taken for the end of its step."
        )
        times = times - step

    first = times.min() // DAY
    last = times.max() // DAY
    if (last - first) * (DAY // step) > 10 * len(times) + DAY:
        raise InputError(
            f"{place(int(np.abs(times - np.median(times)).argmax()))}: this date lies far from the others."
        )
    grid = np.full(((last - first + 1) * (DAY // step), len(names)), np.nan)
    grid[(times - first * DAY) // step] = values
    grid = grid.reshape(last - first + 1, round(24 / step_hours), -1, len(names)).mean(axis=2)
    dates = [moment(day * DAY).date() for day in range(first, last + 1)]
    whole = np.isfinite(grid).all(axis=(1, 2))
    _report_gaps(path, dates, whole.tolist(), notes)
    return Days(
        [day for day, keep in zip(dates, whole, strict=True) if keep],
        dict(zip(names, grid[whole].transpose(2, 0, 1), strict=True)),
    )


def _time_cells(sheet: Sheet) -> tuple[str, Sequence[str]]:
    """A date and a time of day may stand in a column each."""
    columns = sheet.columns
    day = next((name for name in ("date", "datum") if name in columns), None)
    if day and (hour := next((name for name in ("time", "zeit") if name in columns), None)):
        return day, [f"{d.removesuffix(' 00:00:00')} {h}" for d, h in zip(columns[day], columns[hour], strict=True)]
    name = next((name for name in _TIMES if name in columns), next(iter(columns)))
    return name, columns[name]


def _values(sheet: Sheet, names: list[str]) -> Floats:
    gaps = np.array([[cell.casefold() in _MISSING for cell in sheet.columns[name]] for name in names]).T
    for name, missing in zip(names, gaps.T, strict=True):
        sheet.columns[name] = [
            "0" if gap else cell for cell, gap in zip(sheet.columns[name], missing.tolist(), strict=True)
        ]
    faults: list[str] = []
    cells = Cells(sheet, names, faults)
    values = np.column_stack([cells.numbers(Column(name, float, "")) for name in names])
    if faults:
        raise InputError(*faults)
    return np.where(gaps, np.nan, values)


def _step(times: Ints, wanted: int, sheet: Sheet, column: str) -> int:
    spans, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    step = int(spans[counts.argmax()]) if len(spans) else DAY
    if DAY % wanted:
        raise InputError(f"--step-hours {wanted / HOUR:g}: a day must have a whole number of steps.")
    if wanted % step:
        raise InputError(
            f"{sheet.label}: its rows are {step / 60:g} minutes apart, which make no step of {wanted / 60:g}."
        )
    phases = times % step
    for row in np.flatnonzero(phases != np.median(phases))[:1].tolist():
        raise InputError(
            f"{sheet.place(row, column)}: this time is off the steps of {step / 60:g} minutes that the others keep."
        )
    return step


def _report_gaps(path: Path, dates: list[date], whole: list[bool], notes: list[str]) -> None:
    broken = [str(day) for day, keep in zip(dates, whole, strict=True) if not keep]
    listed = ", ".join(broken[:10]) + (f" and {len(broken) - 10} more" if len(broken) > 10 else "")
    if not any(whole) or len(broken) > max(_MOST_LEFT_OUT * len(dates), 2):
        raise InputError(f"{path}: {len(broken)} of its {len(dates)} days have gaps: {listed}. Fill them first.")
    if broken:
        notes.append(f"{len(broken)} day(s) have gaps and are left out, and the others weigh more: {listed}.")
    if len({(day.month, day.day) for day in dates}) < 360:
        notes.append(f"The series covers only {len(dates)} days, which now stand for a whole year.")
