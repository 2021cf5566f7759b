"""Limits on a study's size. They lie well above real use, and are met before any time is spent on a study."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cases.parsing.sheet import Sheet

MOST_BYTES = 500_000_000
MOST_ROWS = 100_000  # of buses, and of each other table but those of the scenarios
MOST_FUTURES = 1_000
MOST_STEPS = 40_000
MOST_BUS_STEPS = 2_000_000
MOST_SUBPROBLEMS = 50_000_000


def exceeded(sheets: Mapping[str, "Sheet | None"], years: int) -> Iterator[str]:
    rows = {name: len(sheet.lines) for name, sheet in sheets.items() if sheet}
    scenarios = max(rows.get("scenarios", 1), 1)
    futures = max(rows.get("futures", 1), 1)
    steps = rows.get("profiles", 0) // scenarios
    sizes = [(name, "rows", count, MOST_ROWS) for name, count in rows.items() if name not in ("scenarios", "profiles")]
    for table, what, count, most in (
        *sizes,
        ("futures", "futures", futures, MOST_FUTURES),
        ("profiles", "steps in a scenario", steps, MOST_STEPS),
        ("profiles", "buses times steps in a scenario", steps * rows.get("buses", 0), MOST_BUS_STEPS),
        ("scenarios", "scenarios times years times futures", scenarios * years * futures, MOST_SUBPROBLEMS),
    ):
        if count > most:
            yield f"{table}.csv: {count:,} {what} are over the limit of {most:,}. Make the study smaller."
