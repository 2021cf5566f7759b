"""The scenarios: stretches of operation that together stand for a year."""

from dataclasses import dataclass

from planning.data.schema import Range, Row, column

HOURS_A_YEAR = 8760


@dataclass(frozen=True, kw_only=True)
class Scenario(Row):
    """Stretches of operation: one step (a snapshot) or a run of steps (a day, a week)."""

    TABLE = "scenarios"
    KEY = "scenario"
    REQUIRED = True

    scenario: str = column("Its name.")
    hours: float = column(
        "The hours of a year that it stands for, probability included. They should sum to 8760.",
        within=Range("0 or more", 0, 1e6),
    )
    period: str | None = column("A label for its season or time block.", None)
