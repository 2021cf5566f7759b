"""Takes daylight saving out of a series, so that every day has 24 hours."""

from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cases.sampling.stamps import DAY, Stamps
from decomposition.arrays import Floats, Ints, Mask
from planning.errors import InputError

HOUR = 3600
_SUNDAY = 3  # days from 1 January 1970
_SPRING_OR_AUTUMN = (3, 4, 9, 10, 11)


def moment(seconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=int(seconds))


def standard_time(stamps: Stamps, zone: str | None, place: Callable[[int], str], notes: list[str]) -> Ints:
    """Seconds since 1970, on the clock of the winter."""
    clock = stamps.clock
    offset = stamps.offset
    known = np.isfinite(stamps.offset)
    if known.any() and not known.all():
        raise InputError(
            f"{place(int(known.argmin()))}: this time has no offset, and others have. Give all one, or none."
        )
    if zone is None and known.all():
        return (clock - offset + offset.min()).astype(np.int64)
    if zone is None:
        return _by_its_jumps(clock, place, notes)
    try:
        rules = ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {zone}: no zone has this name. Give one such as Europe/Berlin, or UTC.") from None

    def offsets(folds: Mask) -> Floats:
        local = (moment(t).replace(tzinfo=rules, fold=int(fold)) for t, fold in zip(clock, folds, strict=True))
        return np.array([(time.utcoffset() or timedelta()).total_seconds() for time in local])

    early = offsets(np.zeros(len(clock), dtype=bool))
    late = offsets(np.ones(len(clock), dtype=bool))
    if not known.all() and (early < late).any():
        raise InputError(
            f"{place(int((early < late).argmax()))}: clocks in {zone} skip this time. Leave --timezone out."
        )
    offset = offset if known.all() else np.where(_repeated(clock, early > late, place), late, early)
    return (clock - offset + early.min()).astype(np.int64)


def _by_its_jumps(clock: Ints, place: Callable[[int], str], notes: list[str]) -> Ints:
    """On a Sunday night of spring or autumn, an hour that is missing or comes twice is the clock's doing."""
    distinct, counts = np.unique(clock, return_counts=True)
    if len(distinct) < 2:
        return clock
    step = int(np.median(np.diff(distinct)))

    def likely(time: int) -> bool:
        return time // DAY % 7 == _SUNDAY and time % DAY <= 4 * HOUR and moment(time).month in _SPRING_OR_AUTUMN

    skips = [t for t in distinct[1:][np.diff(distinct) == HOUR + step].tolist() if likely(t)]
    doubled = np.array([t for t in distinct[counts == 2].tolist() if likely(t)], dtype=np.int64)
    hours = [h for h in np.split(doubled, np.flatnonzero(np.diff(doubled) > step) + 1) if len(h) * step == HOUR]
    jumps = sorted([(t, 1) for t in skips] + [(int(hour[-1]) + step, -1) for hour in hours])
    times, arcs = np.array(jumps, dtype=np.int64).reshape(-1, 2).T
    if not hours or (np.diff(arcs) == 0).any():
        return clock
    summer = np.append(0, np.cumsum(arcs))[np.searchsorted(times, clock, side="right")] + (arcs[0] < 0)
    notes.append(f"The clock changes for daylight saving {len(jumps)} time(s). Days are cut by winter time.")
    return np.asarray(clock - HOUR * (summer - _repeated(clock, np.isin(clock, np.concatenate(hours)), place)))


def _repeated(clock: Ints, doubtful: Mask, place: Callable[[int], str]) -> Mask:
    """The rows of the second pass through an hour. Only the order of the rows can tell."""
    rows = np.flatnonzero(doubtful)
    second = np.zeros(len(clock), dtype=bool)
    seen = set[int]()
    rising = (np.diff(clock) > 0).mean()
    if len(rows) and 0.1 < rising < 0.9:
        raise InputError(
            f"{place(int(rows[0]))}: this hour comes twice as daylight saving ends, and the rows are out of order, "
            "so nothing tells which is the earlier. Sort the rows, or give each time its offset."
        )
    for row in rows if rising > 0.5 else rows[::-1]:
        second[row] = clock[row] in seen
        seen.add(clock[row])
    return second
