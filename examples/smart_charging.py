"""Smart charging puts off the day when a suburb needs another transformer.

The suburb's electric cars grow by a quarter each year, and come home at the evening peak. It is planned for twelve
years under each kind of charging:

- uncontrolled: a car charges at full power as soon as it is plugged in;
- smart: a car may charge at any time before it leaves;
- two-way: a car may also feed the grid.

    python examples/smart_charging.py
"""

import numpy as np

import feederplan

HOURS = np.arange(24)

# The homes' demand as a share of its peak: a base of 45 %, and a bell curve around 19:00.
DEMAND = 0.45 + 0.55 * np.exp(-(((HOURS - 19) / 3) ** 2))


def suburb(charging: str) -> feederplan.Study:
    """Makes the study. Each keyword of `make_study` is a table, with the columns of docs/reference/columns.md."""
    settings = {
        "years": 12,
        "finance.discount_rate": 0.05,
        "growth.all_fleets": 0.25,
        "growth.all_loads": 0.02,
    }
    substation = {
        "substation": "grid",
        "bus": "station",
        "existing_mva": 1,
        "price_profile": "price",
        # The plan may add up to four transformers.
        "unit_mva": 0.4,
        "max_units": 4,
        "capex_per_unit": 60_000,
        "lifetime_years": 30,
    }
    cars = {
        "fleet": "cars",
        "bus": "street",
        "charging": charging,
        "count": 20,  # in the first year
        # The other values are those of one car.
        "battery_kwh": 60,
        "charger_kw": 7,
        "driving_kwh": 10,  # a day
        "arrival_hour": 18,
        "departure_hour": 7,
    }
    return feederplan.make_study(
        settings,
        buses=[{"bus": "station", "vn_kv": 10}, {"bus": "street", "vn_kv": 10}],
        branches=[{"branch": "cable", "from_bus": "station", "to_bus": "street", "r_ohm": 0.5, "x_ohm": 0.3}],
        substations=[substation],
        loads=[{"load": "homes", "bus": "street", "p_mw": 0.8, "q_mvar": 0.2, "profile": "homes"}],
        fleets=[cars],
        # One day of 24 hourly steps stands for the whole year.
        scenarios=[{"scenario": "day", "hours": 8760}],
        profiles={"scenario": ["day"] * 24, "step": HOURS + 1, "homes": DEMAND, "price": [90] * 24},
    )


def main() -> dict[str, list[int]]:
    """Prints and returns the years in which transformers are built, for each kind of charging."""
    build_years = {}
    for charging in ("uncontrolled", "smart", "two-way"):
        result = feederplan.solve(suburb(charging), rel_gap=1e-5)
        years = [row["year"] for row in result.plan]
        print(f"{charging:12}  {result.total_cost:9,.0f} EUR, transformers in the years {years}")
        build_years[charging] = years
    return build_years


if __name__ == "__main__":
    main()
