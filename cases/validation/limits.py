"""Limits on a study's size. They lie well above real use, and refuse an absurd study before time is spent on it."""

from collections.abc import Iterator, Mapping

from cases.parsing.sheet import Sheet

MOST_ROWS = 100_000  # in each table but scenarios.csv and profiles.csv
MOST_FUTURES = 1_000
MOST_STEPS = 40_000  # in one scenario; a year of quarter hours fits
MOST_BUS_STEPS = 2_000_000  # buses x steps, which sets the size of one subproblem
MOST_SUBPROBLEMS = 50_000_000  # scenarios x years x futures


def exceeded(sheets: Mapping[str, Sheet | None], years: int) -> Iterator[str]:
    """Yields a fault for each limit that the study exceeds, judging by the row counts alone."""
    rows = {name: len(sheet.lines) for name, sheet in sheets.items() if sheet}
    for name, count in rows.items():
        if name not in ("scenarios", "profiles"):
            yield from _check(name, "rows", count, MOST_ROWS)

    scenarios = max(rows.get("scenarios", 1), 1)
    futures = max(rows.get("futures", 1), 1)
    steps = rows.get("profiles", 0) // scenarios
    bus_steps = steps * rows.get("buses", 0)
    subproblems = scenarios * years * futures
    yield from _check("futures", "futures", futures, MOST_FUTURES)
    yield from _check("profiles", "steps in a scenario", steps, MOST_STEPS)
    yield from _check("profiles", "buses times steps in a scenario", bus_steps, MOST_BUS_STEPS)
    yield from _check("scenarios", "scenarios times years times futures", subproblems, MOST_SUBPROBLEMS)


def _check(table: str, what: str, count: int, limit: int) -> Iterator[str]:
    if count > limit:
        yield f"{table}.csv: {count:,} {what} are over the limit of {limit:,}. Make the study smaller."
