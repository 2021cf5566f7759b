"""Takes daylight saving out of a series, so that every day has 24 hours.

In spring the clock skips an hour, and in autumn it shows one hour twice. The dates of those changes come from the
rules of a time zone if one is named, from the stamps' own offsets if they have any, and otherwise from the skipped
and the doubled hours themselves.
"""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cases.sampling.stamps import DAY, HOUR, Place, Stamps
from decomposition.arrays import Floats, Ints, Mask
from planning.errors import InputError

# A skipped or doubled hour counts as a change of the clock only early on a Sunday in spring or autumn.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_LATEST_CHANGE = 4 * HOUR
_FIRST_SUNDAY = 3  # in days after 1 January 1970

# Rows count as sorted if nearly all of them, or nearly none, are later than the row before.
_ASCENDING_SHARE = 0.9
_DESCENDING_SHARE = 0.1


def moment(seconds: int) -> datetime:
    """Returns the date and time, without a zone, that lies so many seconds after the start of 1970."""
    return datetime(1970, 1, 1) + timedelta(seconds=int(seconds))


def standard_time(stamps: Stamps, zone: str | None, place: Place, notes: list[str]) -> Ints:
    """Returns each row's seconds since 1970, on a clock that keeps winter time all year."""
    has_offset = np.isfinite(stamps.offset)
    if has_offset.any() and not has_offset.all():
        raise InputError(
            f"{place(int(has_offset.argmin()))}: this time has no offset, and others have. Give all one, or none."
        )
    if zone is not None:
        return _by_zone(stamps, zone, place)
    if has_offset.all():
        utc = stamps.clock - stamps.offset
        return (utc + stamps.offset.min()).astype(np.int64)
    return _by_clock_changes(stamps.clock, place, notes)


def _by_zone(stamps: Stamps, zone: str, place: Place) -> Ints:
    try:
        rules = ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {zone}: no zone has this name. Give one such as Europe/Berlin, or UTC.") from None

    # The two differ only within a skipped or a doubled hour.
    before_change = _zone_offsets(stamps.clock, rules, fold=0)
    after_change = _zone_offsets(stamps.clock, rules, fold=1)
    offset = stamps.offset
    if not np.isfinite(offset).all():
        is_skipped = before_change < after_change
        if is_skipped.any():
            raise InputError(
                f"{place(int(is_skipped.argmax()))}: clocks in {zone} skip this time. Leave --timezone out."
            )
        is_doubled = before_change > after_change
        offset = np.where(_second_occurrences(stamps.clock, is_doubled, place), after_change, before_change)
    utc = stamps.clock - offset
    return (utc + before_change.min()).astype(np.int64)


def _zone_offsets(clock: Ints, rules: ZoneInfo, fold: int) -> Floats:
    """Returns the zone's offset from UTC, in seconds, at each reading of the clock. `fold` is as in `datetime`."""
    offsets = [rules.utcoffset(moment(time).replace(fold=fold)) or timedelta() for time in clock]
    return np.array([offset.total_seconds() for offset in offsets])


def _by_clock_changes(clock: Ints, place: Place, notes: list[str]) -> Ints:
    """Infers daylight saving from the skipped and the doubled hours.

    The times stay as they are unless some hour is doubled, and changes to summer and to winter time alternate.
    Skipped hours alone may just be gaps.
    """
    distinct, counts = np.unique(clock, return_counts=True)
    if len(distinct) < 2:
        return clock
    step = int(np.median(np.diff(distinct)))

    follows_skipped_hour = distinct[1:][np.diff(distinct) == HOUR + step]
    summer_starts = [time for time in follows_skipped_hour.tolist() if _may_be_clock_change(time)]
    doubled_hours = _doubled_hours(distinct[counts == 2], step)
    if not doubled_hours:
        return clock
    winter_starts = [int(hour[-1]) + step for hour in doubled_hours]
    changes = np.array(sorted(summer_starts + winter_starts))
    starts_summer = np.isin(changes, summer_starts)
    if (starts_summer[1:] == starts_summer[:-1]).any():
        return clock
    notes.append(f"The clock changes for daylight saving {len(changes)} time(s). Days are cut by winter time.")

    # The changes cut the series into periods. A doubled hour ends a summer, but is in winter time when it comes again.
    period_is_summer = np.append(not starts_summer[0], starts_summer)
    in_summer = period_is_summer[np.searchsorted(changes, clock, side="right")]
    is_doubled = np.isin(clock, np.concatenate(doubled_hours))
    in_summer &= ~_second_occurrences(clock, is_doubled, place)
    return np.where(in_summer, clock - HOUR, clock)


def _may_be_clock_change(time: int) -> bool:
    day, time_of_day = divmod(time, DAY)
    return day % 7 == _FIRST_SUNDAY and time_of_day <= _LATEST_CHANGE and moment(time).month in _CHANGE_MONTHS


def _doubled_hours(doubled_times: Ints, step: int) -> list[Ints]:
    """Returns each run of consecutive doubled times that fills exactly one hour, at a time when clocks change."""
    times = np.array([time for time in doubled_times.tolist() if _may_be_clock_change(time)], dtype=np.int64)
    runs = np.split(times, np.flatnonzero(np.diff(times) > step) + 1)
    return [run for run in runs if len(run) * step == HOUR]


def _second_occurrences(clock: Ints, is_doubled: Mask, place: Place) -> Mask:
    """Marks the rows at which a doubled hour comes for the second time. Only the order of the rows can tell."""
    rows = np.flatnonzero(is_doubled)
    rising_share = (np.diff(clock) > 0).mean()
    if len(rows) and _DESCENDING_SHARE < rising_share < _ASCENDING_SHARE:
        raise InputError(
            f"{place(int(rows[0]))}: this hour comes twice as daylight saving ends, and the rows are out of order, "
            "so nothing tells which is the earlier. Sort the rows, or give each time its offset."
        )
    oldest_first = rows if rising_share >= _ASCENDING_SHARE else rows[::-1]
    is_second = np.zeros(len(clock), dtype=bool)
    seen = set[int]()
    for row in oldest_first:
        is_second[row] = clock[row] in seen
        seen.add(clock[row])
    return is_second
