"""Reads a time series, and cuts it into days."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from pathlib import Path

import numpy as np

from cases.parsing.cells import Cells
from cases.parsing.sheet import Sheet, read_sheet
from cases.sampling.stamps import DAY, HOUR, MINUTE, Place, parse_stamps
from cases.sampling.standard_time import moment, standard_time
from decomposition.arrays import Floats, Ints, Mask
from planning.data.schema import Column
from planning.errors import InputError

_MOST_GAP_SHARE = 0.1  # If more of the days have gaps, the rest may no longer stand for the year.
_GAP_DAYS_ALWAYS_ALLOWED = 2  # Even a short series may start and end in the middle of a day.
_GAP_DAYS_LISTED = 10  # A message only counts the rest.
_DAYS_OF_A_FULL_YEAR = 360  # A series that covers less of the calendar gets a warning.
_MOST_SLOTS_A_ROW = 10  # A sparser series suggests a mistyped date, whose span of time could fill the memory.

_TIME_HEADINGS = ("timestamp", "time_stamp", "datetime", "date_time", "date", "datum", "time", "zeit", "utc_timestamp")
_MISSING_VALUES = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


@dataclass(frozen=True)
class Days:
    """The days of a series that have no gap."""

    dates: list[date]
    profiles: dict[str, Floats]  # day x step


def read_days(path: Path, wanted: Collection[str], step_hours: float, zone: str | None, notes: list[str]) -> Days:
    """Reads those of the `wanted` profiles that a file has, as means over steps of `step_hours`.

    Days are cut at midnight in winter time, in `zone` if one is given. A day with a gap is left out. Whatever the
    user should be warned of is added to `notes`.
    """
    sheet = read_sheet(path, str(path), (*_TIME_HEADINGS, *wanted), index="time")
    if sheet.faults:
        raise InputError(*sheet.faults)
    names = [name for name in sheet.columns if name in wanted and name not in _TIME_HEADINGS]
    if not names or len(sheet.lines) < 2:
        profiles = ", ".join(sorted(wanted))
        raise InputError(f"{path}: it needs a time column, and rows of the study's profiles: {profiles}.")
    time_column, time_cells = _time_cells(sheet)

    def place(row: int) -> str:
        return sheet.place(row, time_column)

    times = standard_time(parse_stamps(time_cells, place), zone, place, notes)
    skipped = [name for name in sheet.columns if name not in (*names, *_TIME_HEADINGS, time_column)]
    if skipped:
        notes.append(f"The study has no profile for the columns {', '.join(skipped)}, so they are skipped.")
    values = _values(sheet, names)
    _refuse_contradicting_rows(sheet, times, values, place)
    interval = _interval(times, round(step_hours * HOUR), sheet.label, place)
    if times.min() % DAY == interval and times.max() % DAY == 0:
        notes.append(
            "The times run from one step after midnight to midnight, so each is taken for the end of its step."
        )
        times = times - interval

    dates, means = _step_means(times, values, interval, step_hours, place)
    is_complete = np.asarray(np.isfinite(means).all(axis=(1, 2)))
    _report_gaps(path, dates, is_complete, notes)
    kept = means[is_complete]
    return Days(list(compress(dates, is_complete)), {name: kept[:, :, i] for i, name in enumerate(names)})


def _time_cells(sheet: Sheet) -> tuple[str, Sequence[str]]:
    """Returns the time column's name and cells. It is the first column, unless a heading says otherwise.

    If the date and the time of day have a column each, they are joined.
    """
    columns = sheet.columns
    date_column = next((name for name in ("date", "datum") if name in columns), None)
    clock_column = next((name for name in ("time", "zeit") if name in columns), None)
    if date_column and clock_column:
        dates = [cell.removesuffix(" 00:00:00") for cell in columns[date_column]]  # a workbook's dates have a time
        return date_column, [f"{day} {time}" for day, time in zip(dates, columns[clock_column], strict=True)]
    first_column = next(iter(columns))
    name = next((name for name in _TIME_HEADINGS if name in columns), first_column)
    return name, columns[name]


def _values(sheet: Sheet, names: list[str]) -> Floats:
    """Returns the numbers as row x profile, with NaN where one is missing."""
    is_missing = {name: [cell.casefold() in _MISSING_VALUES for cell in sheet.columns[name]] for name in names}
    # A missing value is no fault here, so it is read as 0 and masked afterwards.
    filled: dict[str, Sequence[str]] = {
        name: ["0" if missing else cell for cell, missing in zip(sheet.columns[name], is_missing[name], strict=True)]
        for name in names
    }
    faults: list[str] = []
    cells = Cells(replace(sheet, columns=filled), names, faults)
    columns = [np.where(is_missing[name], np.nan, cells.numbers(Column(name, float, ""))) for name in names]
    if faults:
        raise InputError(*faults)
    return np.column_stack(columns)


def _refuse_contradicting_rows(sheet: Sheet, times: Ints, values: Floats, place: Place) -> None:
    """Allows two rows to have the same time only if they have the same values."""
    order = np.argsort(times, kind="stable")
    for i in np.flatnonzero(np.diff(times[order]) == 0).tolist():
        first = order[i]
        second = order[i + 1]
        if not np.array_equal(values[first], values[second], equal_nan=True):
            raise InputError(
                f"{place(second)}: row {sheet.lines[first]} has this time too, with other values. "
                "Keep one, or give --timezone."
            )


def _interval(times: Ints, step_seconds: int, label: str, place: Place) -> int:
    """Returns the most common number of seconds between rows. It must divide a step, and every row must keep to it."""
    spans, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    interval = int(spans[counts.argmax()]) if len(spans) else DAY
    minutes = interval / MINUTE
    if DAY % step_seconds:
        raise InputError(f"--step-hours {step_seconds / HOUR:g}: a day must have a whole number of steps.")
    if step_seconds % interval:
        raise InputError(
            f"{label}: its rows are {minutes:g} minutes apart, which make no step of {step_seconds / MINUTE:g}."
        )
    phases = times % interval
    is_off = phases != np.median(phases)
    if is_off.any():
        row = int(is_off.argmax())
        raise InputError(f"{place(row)}: this time is off the steps of {minutes:g} minutes that the others keep.")
    return interval


def _step_means(
    times: Ints, values: Floats, interval: int, step_hours: float, place: Place
) -> tuple[list[date], Floats]:
    """Returns every date from the first to the last, and the means as day x step x profile. A gap gives NaN."""
    first_day = times.min() // DAY
    last_day = times.max() // DAY
    slots_a_day = DAY // interval
    if (last_day - first_day) * slots_a_day > _MOST_SLOTS_A_ROW * len(times) + DAY:
        farthest = int(np.abs(times - np.median(times)).argmax())
        raise InputError(f"{place(farthest)}: this date lies far from the others.")

    dates = [moment(day * DAY).date() for day in range(first_day, last_day + 1)]
    profile_count = values.shape[1]
    slots = np.full((len(dates) * slots_a_day, profile_count), np.nan)  # one for each interval
    slots[(times - first_day * DAY) // interval] = values
    by_step = slots.reshape(len(dates), round(24 / step_hours), -1, profile_count)  # day x step x slot x profile
    return dates, by_step.mean(axis=2)


def _report_gaps(path: Path, dates: list[date], is_complete: Mask, notes: list[str]) -> None:
    """Notes the days that have gaps, or refuses the series if they are too many."""
    with_gaps = [str(day) for day in compress(dates, ~is_complete)]
    listed = ", ".join(with_gaps[:_GAP_DAYS_LISTED])
    if len(with_gaps) > _GAP_DAYS_LISTED:
        listed += f" and {len(with_gaps) - _GAP_DAYS_LISTED} more"
    allowed = max(_MOST_GAP_SHARE * len(dates), _GAP_DAYS_ALWAYS_ALLOWED)
    if not is_complete.any() or len(with_gaps) > allowed:
        raise InputError(f"{path}: {len(with_gaps)} of its {len(dates)} days have gaps: {listed}. Fill them first.")
    if with_gaps:
        notes.append(f"{len(with_gaps)} day(s) have gaps and are left out, and the others weigh more: {listed}.")
    if len({(day.month, day.day) for day in dates}) < _DAYS_OF_A_FULL_YEAR:
        notes.append(f"The series covers only {len(dates)} days, which now stand for a whole year.")
