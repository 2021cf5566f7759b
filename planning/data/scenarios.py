"""The table of scenarios, which together stand for a year of operation."""

from dataclasses import dataclass

from planning.data.schema import Range, Row, column

HOURS_A_DAY = 24
HOURS_A_YEAR = 8760


@dataclass(frozen=True, kw_only=True)
class Scenario(Row):
    """The operating conditions that together stand for a year.

    A scenario is a single time step (a snapshot) or a run of steps, such as a day or a week. Its values are in
    `profiles.csv`. Every year has the same scenarios, scaled by growth rates and trends.
    """

    TABLE = "scenarios"
    KEY = "scenario"
    REQUIRED = True

    scenario: str = column("The name of the scenario.")
    hours: float = column(
        "The expected number of hours in a year that the scenario stands for. The column should sum to 8760.",
        within=Range("0 or more", 0, 1e6),
    )
    period: str | None = column("A label for the season or time block to which the scenario belongs.", None)
    worst_case: bool = column(
        "Whether the limits must hold in it with no load shed, and no output of a generator with a profile curtailed. "
        "Give such a scenario 0 hours. If it has a single row in `profiles.csv`, that holds for every step.",
        False,
    )
