"""Smart charging puts off a transformer: a suburb whose electric cars grow by a quarter each year."""

import numpy as np

import feederplan

HOURS = np.arange(24)


def suburb(charging: str) -> feederplan.Study:
    evening = 0.45 + 0.55 * np.exp(-(((HOURS - 19) / 3) ** 2))
    transformer = {"unit_mva": 0.4, "max_units": 4, "capex_per_unit": 60_000, "lifetime_years": 30}
    cars = {"count": 20, "battery_kwh": 60, "charger_kw": 7, "driving_kwh": 10, "arrival_hour": 18, "departure_hour": 7}
    return feederplan.make_study(
        {"years": 12, "finance.discount_rate": 0.05, "growth.all_fleets": 0.25, "growth.all_loads": 0.02},
        buses=[{"bus": "station", "vn_kv": 10}, {"bus": "street", "vn_kv": 10}],
        branches=[{"branch": "cable", "from_bus": "station", "to_bus": "street", "r_ohm": 0.5, "x_ohm": 0.3}],
        substations=[
            {"substation": "grid", "bus": "station", "existing_mva": 1, "price_profile": "price"} | transformer
        ],
        loads=[{"load": "homes", "bus": "street", "p_mw": 0.8, "q_mvar": 0.2, "profile": "homes"}],
        fleets=[{"fleet": "cars", "bus": "street", "charging": charging} | cars],
        scenarios=[{"scenario": "day", "hours": 8760}],
        profiles={"scenario": ["day"] * 24, "step": HOURS + 1, "homes": evening, "price": [90] * 24},
    )


def main() -> dict[str, list[int]]:
    years = {}
    for charging in ("uncontrolled", "smart", "two-way"):
        result = feederplan.solve(suburb(charging), rel_gap=1e-5)
        years[charging] = [row["year"] for row in result.plan]
        print(f"{charging:12}  {result.total_cost:9,.0f} EUR, transformers in the years {years[charging]}")
    return years


if __name__ == "__main__":
    main()
