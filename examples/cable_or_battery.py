"""A cable and a battery compete to carry a village's evening peak, and their prices decide which is built.

The village draws 1.25 MW for three hours each evening, through a line that is rated at 1 MVA. The plan may replace
the line with a thicker cable, or put batteries in the village.

    python examples/cable_or_battery.py
"""

import feederplan

# The demand in each hour of the day, as a share of the peak, which lasts from 17:00 to 20:00.
DEMAND = [0.5] * 17 + [1.0] * 3 + [0.5] * 4

# The cases to compare: the price of the cable and that of one battery unit, in EUR.
PRICES = [
    (400_000, 120_000),
    (400_000, 60_000),
    (250_000, 60_000),
]


def village(cable_capex: float, battery_capex: float) -> feederplan.Study:
    """Makes the study. Each keyword of `make_study` is a table, with the columns of docs/reference/columns.md."""
    cable = {
        "upgrade": "cable",
        "branch": "line",  # the branch that it would replace
        "r_ohm": 0.6,
        "x_ohm": 0.5,
        "max_mva": 4,
        "capex_per_unit": cable_capex,
        "lifetime_years": 40,
    }
    battery = {
        "storage": "battery",
        "bus": "village",
        "unit_mw": 0.1,
        "unit_mwh": 0.3,
        "charge_efficiency": 0.9,
        "max_units": 10,
        "capex_per_unit": battery_capex,
        "lifetime_years": 15,
    }
    return feederplan.make_study(
        {"finance.discount_rate": 0.05},
        buses=[{"bus": "town", "vn_kv": 20}, {"bus": "village", "vn_kv": 20}],
        branches=[{"branch": "line", "from_bus": "town", "to_bus": "village", "r_ohm": 2, "x_ohm": 1, "max_mva": 1}],
        substations=[{"substation": "grid", "bus": "town", "existing_mva": 5, "price_profile": "price"}],
        loads=[{"load": "homes", "bus": "village", "p_mw": 1.25, "profile": "demand"}],
        upgrades=[cable],
        storage=[battery],
        # One day of 24 hourly steps stands for the whole year.
        scenarios=[{"scenario": "day", "hours": 8760}],
        profiles={"scenario": ["day"] * 24, "step": range(1, 25), "demand": DEMAND, "price": [80] * 24},
    )


def main() -> list[str]:
    """Prints and returns what the best plan builds at each pair of prices."""
    print("    cable  battery unit  builds          cost EUR")
    all_builds = []
    for cable_capex, battery_capex in PRICES:
        study = village(cable_capex, battery_capex)
        result = feederplan.solve(study, rel_gap=1e-5)
        builds = ", ".join(f"{row['units']} x {row['asset']}" for row in result.plan)
        print(f"{cable_capex:9,}  {battery_capex:12,}  {builds:14}  {result.total_cost:8,.0f}")
        all_builds.append(builds)
    return all_builds


if __name__ == "__main__":
    main()
