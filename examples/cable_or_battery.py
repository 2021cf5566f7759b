"""A cable and a battery compete to carry a village's evening peak, and their prices decide."""

import feederplan

DEMAND = [0.5] * 17 + [1.0] * 3 + [0.5] * 4


def village(cable_capex: float, battery_capex: float) -> feederplan.Study:
    cable = {"r_ohm": 0.6, "x_ohm": 0.5, "max_mva": 4, "capex_per_unit": cable_capex, "lifetime_years": 40}
    battery = {"unit_mw": 0.1, "unit_mwh": 0.3, "charge_efficiency": 0.9, "max_units": 10, "lifetime_years": 15}
    return feederplan.make_study(
        {"finance.discount_rate": 0.05},
        buses=[{"bus": "town", "vn_kv": 20}, {"bus": "village", "vn_kv": 20}],
        branches=[{"branch": "line", "from_bus": "town", "to_bus": "village", "r_ohm": 2, "x_ohm": 1, "max_mva": 1}],
        substations=[{"substation": "grid", "bus": "town", "existing_mva": 5, "price_profile": "price"}],
        loads=[{"load": "homes", "bus": "village", "p_mw": 1.25, "profile": "demand"}],
        upgrades=[{"upgrade": "cable", "branch": "line"} | cable],
        storage=[{"storage": "battery", "bus": "village", "capex_per_unit": battery_capex} | battery],
        scenarios=[{"scenario": "day", "hours": 8760}],
        profiles={"scenario": ["day"] * 24, "step": range(1, 25), "demand": DEMAND, "price": [80] * 24},
    )


def main() -> list[str]:
    print("    cable  battery unit  builds          cost EUR")
    winners = []
    for cable, battery in ((400_000, 120_000), (400_000, 60_000), (250_000, 60_000)):
        result = feederplan.solve(village(cable, battery), rel_gap=1e-5)
        winners.append(", ".join(f"{row['units']} x {row['asset']}" for row in result.plan))
        print(f"{cable:9,}  {battery:12,}  {winners[-1]:14}  {result.total_cost:8,.0f}")
    return winners


if __name__ == "__main__":
    main()
