"""Storage lowers an island's use of diesel, and its emissions.

This example does not search for the best plan. It evaluates given plans for the bundled study `cigre-island`, which
all build the same PV and wind, and more and more batteries.

    python examples/island_storage.py
"""

from typing import NamedTuple

import feederplan


class Outcome(NamedTuple):
    """The figures of one year's operation under a plan."""

    diesel_mwh: float
    emitted_tonnes: float
    curtailed_mwh: float
    total_cost: float


def evaluate_with(battery_units: int) -> Outcome:
    """Operates the island with the new PV and wind, and with this many new batteries of 1 MWh each."""
    plan = [
        {"year": 1, "asset": "new-pv3", "units": 8},
        {"year": 1, "asset": "new-pv13", "units": 5},
        {"year": 1, "asset": "wind7", "units": 4},
        {"year": 1, "asset": "new-battery7", "units": battery_units},
    ]
    result = feederplan.evaluate("cigre-island", plan)

    # A table is a dict of columns, and this one has a row for each year.
    year = {name: column[0] for name, column in result.tables["years"].items()}
    return Outcome(
        diesel_mwh=year["generated_mwh"] - year["renewable_mwh"],
        emitted_tonnes=year["emitted_kg"] / 1000,
        curtailed_mwh=year["curtailed_mwh"],
        total_cost=result.total_cost,
    )


def main(battery_counts: tuple[int, ...] = (0, 2, 4, 6)) -> list[Outcome]:
    """Prints and returns the outcome for each number of batteries."""
    print("new MWh  diesel MWh  tonnes  curtailed MWh   cost USD")
    outcomes = []
    for battery_units in battery_counts:
        outcome = evaluate_with(battery_units)
        print(
            f"{battery_units:7}",
            f"{outcome.diesel_mwh:10,.0f}",
            f"{outcome.emitted_tonnes:6,.0f}",
            f"{outcome.curtailed_mwh:13,.0f}",
            f"{outcome.total_cost:9,.0f}",
            sep="  ",
        )
        outcomes.append(outcome)
    return outcomes


if __name__ == "__main__":
    main()
