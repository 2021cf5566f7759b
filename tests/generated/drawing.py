"""Draws a small study from a seed: an 11 kV grid of a few MW, with costs in euros.

Every table and every limit turns up in some draws. A study has few plans, so that they can be enumerated.
"""

from dataclasses import dataclass

import numpy as np

from tests.studies import YEAR

MOST_CANDIDATES = 4


@dataclass
class Draft:
    """A study's settings, by their dotted keys, and the rows of its tables."""

    settings: dict
    tables: dict

    def rows(self, table):
        return self.tables.get(table, [])


def draw(seed):
    return Drawing(seed).draft()


class Drawing:
    def __init__(self, seed):
        self.rng = np.random.default_rng([15, seed])
        self.settings = {}
        self.tables = {}
        self.buses = [f"b{i}" for i in range(self.pick(1, 2, 2, 3, 3, 4, 4, 5))]
        self.steps = self.pick(1, 4, 4)
        self.years = self.pick(1, 1, 1, 2, 2, 3)
        self.is_island = self.chance(0.12)
        self.has_blocks = not self.is_island and self.chance(0.08)
        self.candidates = 0

    def draft(self):
        self.network()
        self.sources()
        self.demand()
        self.generators()
        for add in self.rng.permutation([self.storage, self.genset, self.capacitor, self.flexibility, self.upgrades]):
            add()
        self.time()
        self.limits()
        return Draft(self.settings, self.tables)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def add(self, table, **row):
        self.tables.setdefault(table, []).append(row)
        return row

    def site(self, yearly_worth, most=3):
        """The columns of an asset whose unit is worth about so much a year. It is a candidate while there is room."""
        columns = {"bus": self.pick(*self.buses)}
        if self.candidates == MOST_CANDIDATES:
            return columns
        self.candidates += 1
        lifetime = self.pick(1, 2, 20, 20)
        return columns | {
            "max_units": int(self.rng.integers(1, most + 1)),
            "capex_per_unit": yearly_worth * min(lifetime, 12) * self.between(0.2, 1.4),
            "lifetime_years": lifetime,
            "fixed_cost_per_unit": self.pick(0, 0.05 * yearly_worth),
            "first_year": self.pick(1, 1, 1, self.years),
            "last_year": self.pick(None, None, None, None, 1),
        }

    def network(self):
        self.settings["network.model"] = "block-losses" if self.has_blocks else "branch-flow"
        self.settings["network.min_vm_pu"] = self.pick(0.9, 0.95)
        self.settings["network.max_vm_pu"] = self.pick(1.03, 1.05, 1.1)
        self.settings["network.loss_cost_per_mwh"] = self.pick(0, 0, 20)
        self.settings["network.unserved_cost_per_mwh"] = self.pick(500, 3000, 10_000, 10_000)
        self.tables["buses"] = [{"bus": bus, "vn_kv": 11} for bus in self.buses]
        self.tables["branches"] = []
        self.has_two_feeders = len(self.buses) > 3 and not self.is_island and self.chance(0.3)
        for i in range(2 if self.has_two_feeders else 1, len(self.buses)):
            branch = self.add(
                "branches",
                branch=f"l{i}",
                from_bus=self.pick(self.buses[i - 1], *self.buses[:i]),
                to_bus=self.buses[i],
                r_ohm=self.between(0.2, 2.5),
                x_ohm=self.between(0.1, 1.5),
                max_mva=self.between(1, 5) if self.has_blocks or self.chance(0.5) else None,
            )
            if self.chance(0.2):
                branch |= {"g_us": self.pick(0, 10), "b_us": self.between(20, 300)}
            if self.chance(0.1):
                branch |= {"tap_ratio": self.pick(0.99, 1.01), "tap_bus": branch[self.pick("from_bus", "to_bus")]}
        if self.chance(0.15):
            self.add("shunts", shunt="sh", bus=self.pick(*self.buses), q_mvar=self.between(-0.2, 0.2), p_mw=0.005)

    def sources(self):
        if self.is_island:
            self.add("islands", island="isle", bus="b0", vm_pu=self.pick(1.0, 1.02))
            return
        for i in range(2 if self.has_two_feeders else 1):
            substation = self.add(
                "substations",
                substation=f"sub{i}",
                existing_mva=len(self.buses) * self.between(0.5, 1.5),
                price_profile="price",
                vm_pu=self.pick(1.0, 1.02),
                max_export_mw=self.pick(0, 0.5, np.inf, np.inf),
                export_price_profile="sale",
                kg_per_mwh=self.pick(0, 400, 400),
                emission_profile=self.pick(None, "demand"),
                profile=self.pick(None, None, None, None, "derated", "up"),
            )
            if self.chance(0.2):
                substation |= self.site(3e4, most=2) | {"unit_mva": 1}
            if self.chance(0.12):
                substation |= {"tap_step_pu": 0.0125, "min_tap": -1, "max_tap": 1}
            if self.chance(0.12):
                substation |= {"peak_cost_per_mw_day": 150, "free_peak_mw": self.pick(0, 0.5)}
            if self.chance(0.05):
                substation["max_q_ratio"] = 0.6
            substation["bus"] = self.buses[i]

    def demand(self):
        for bus in self.buses[1:] or self.buses:
            p_mw = self.between(0.2, 1.2)
            load = self.add("loads", load=f"d{bus}", bus=bus, p_mw=p_mw, profile="demand")
            load["q_mvar"] = p_mw * self.between(0, 0.4)
            if self.chance(0.1):
                load |= {"p_exponent": self.pick(1, 2), "q_exponent": self.pick(None, 2)}
            if self.chance(0.08):
                load["unserved_cost_per_mwh"] = 800
            if self.chance(0.05):
                load["first_year"] = self.years
        if self.chance(0.15):
            self.add(
                "loads", load="roofs", bus=self.buses[-1], p_mw=0, feed_in_mw=self.between(0.1, 0.5), profile="sun"
            )

    def generators(self):
        for name in self.pick(["sun"], ["sun"], ["wind"], ["sun", "wind"], ["sun", "biogas"]):
            unit_mw = self.between(0.3, 1.2) * self.pick(1, 1, 2)  # the larger units often meet a limit
            is_weather = name != "biogas"
            self.add(
                "generators",
                generator=name,
                technology=name,
                unit_mw=unit_mw,
                profile=name if is_weather else None,
                cost_per_mwh=self.pick(0, 0, 5) if is_weather else 140,
                curtailable=not is_weather or self.chance(0.5),
                renewable=is_weather or self.chance(0.7),
                min_q_ratio=self.pick(0, 0, -0.3),
                max_q_ratio=self.pick(0, 0, 0.3),
                existing_units=self.pick(0, 0, 1),
                **self.site(unit_mw * 2.5e5, most=4),
            )

    def storage(self):
        if self.steps > 1 and self.chance(0.45):
            self.add(
                "storage",
                storage="bat",
                unit_mw=0.4,
                unit_mwh=self.between(1.5, 4),
                charge_efficiency=self.pick(0.9, 0.95, 1),
                discharge_efficiency=self.pick(0.9, 0.95, 1),
                self_discharge_per_hour=self.pick(0, 0.002),
                min_level=self.pick(0, 0, 0.1),
                wear_cost_per_mwh=self.pick(0, 5),
                unit_mvar=self.pick(0, 0.2),
                existing_units=self.pick(0, 0, 1),
                **self.site(4e4),
            )

    def genset(self):
        if not self.is_island and not self.chance(0.3):
            return
        unit_mw = self.between(0.5, 1.5)
        genset = self.add(
            "gensets",
            genset="diesel",
            unit_mw=unit_mw,
            unit_mvar=0.6 * unit_mw,
            cost_per_mwh=self.between(60, 220),
            cost_per_mw2h=self.pick(0, 0, 20),
            kg_per_mwh=700,
            kg_per_mw2h=self.pick(0, 0, 0, 30),
            ramp_mw_per_hour=self.pick(None, None, None, 0.08),
            existing_units=self.pick(1, 2) if self.is_island else self.pick(0, 1),
            **self.site(6e4, most=2),
        )
        if self.chance(0.5):
            genset |= {"min_mw": 0.3 * unit_mw, "cost_per_hour": self.pick(0, 15), "kg_per_hour": self.pick(0, 40)}
            if self.chance(0.2):
                genset["must_run"] = True
            elif self.chance(0.4):
                genset |= {"start_cost": self.pick(0, 40), "start_kg": 20, "min_up_hours": self.pick(0, 12)}

    def capacitor(self):
        if self.chance(0.15):
            columns = {"unit_mvar": 0.2, "switched": self.chance(0.5), "existing_units": self.pick(0, 1)}
            self.add("capacitors", capacitor="cap", **columns, **self.site(1500, most=2))

    def flexibility(self):
        if self.steps == 1 or not self.chance(0.4):
            return
        table, columns = self.pick(
            ("fleets", {"fleet": "vans", "battery_kwh": 2000, "charger_kw": 200, "driving_kwh": 900}),
            ("buildings", {"building": "halls", "loss_kw_per_k": 20, "capacity_kwh_per_k": 400, "cop": 3}),
            ("heaters", {"heater": "homes", "heat_kw": 100, "unit_kw": 300, "unit_kwh": 1200, "profile": "demand"}),
            ("flexible_loads", {"flexible_load": "mills", "p_mw": 0.15, "profile": "demand", "shift_share": 0.4}),
        )
        if table == "fleets":
            columns |= {"arrival_hour": 12, "departure_hour": 6, "charging": self.pick("smart", "two-way")}
            columns |= {"charge_efficiency": 0.92, "discharge_efficiency": 0.92, "wear_cost_per_mwh": self.pick(0, 10)}
            if self.chance(0.4):
                columns |= {"arrival_hour": None, "departure_hour": None, "driving_profile": "away"}
        if table == "buildings":
            columns |= {"outdoor_profile": "outdoors", "min_temperature_c": 19, "max_temperature_c": 24}
            columns |= {"heating_kw": self.pick(80, 200), "cooling_kw": self.pick(0, 80), "discomfort_cost_per_kh": 10}
        if table == "heaters":
            columns |= {"efficiency": 0.95, "leak_per_hour": self.pick(0, 0.02)}
        if table == "flexible_loads":
            columns |= {"shift_cost_per_mwh": 5, "curtail_share": 0.2, "curtail_cost_per_mwh": 300}
        self.add(table, **columns, count=2, q_ratio=self.pick(0, 0.2), **self.site(1e4, most=2))

    def upgrades(self):
        branches = self.tables["branches"]
        cost = {"capex_per_unit": self.between(2e4, 4e5), "lifetime_years": 20, "max_mva": 6}
        if branches and self.candidates < MOST_CANDIDATES and self.chance(0.25):
            self.candidates += 1
            replaced = self.pick(*branches)["branch"]
            self.add("upgrades", upgrade="cable", branch=replaced, r_ohm=0.2, x_ohm=0.2, b_us=self.pick(0, 200), **cost)
        last = branches[-1] if branches else {"from_bus": "b0"}  # with two feeders, the tie may join them
        if last["from_bus"] != "b0" and self.chance(0.3):  # a second way to the last bus
            last["switchable"] = True
            tie = {"from_bus": "b0", "to_bus": last["to_bus"], "r_ohm": self.between(0.5, 3), "x_ohm": 1}
            if self.candidates < MOST_CANDIDATES and self.chance(0.5):
                self.candidates += 1
                self.add("upgrades", upgrade="tie", **tie, **cost)
            else:
                self.add("branches", branch="tie", closed=False, switchable=True, max_mva=3, **tie)

    def time(self):
        self.settings |= {"years": self.years, "step_hours": 24 / self.steps if self.steps > 1 else 1}
        self.settings["finance.discount_rate"] = self.pick(0, 0.05, 0.1)
        scenarios = self.pick(1, 2, 2, 3)
        has_negative_prices = self.chance(0.15)
        for i, share in enumerate(self.rng.dirichlet([3] * scenarios)):
            self.add("scenarios", scenario=f"s{i}", hours=YEAR * share)
            for step in range(self.steps):
                price = self.between(-30, -5) if has_negative_prices and self.chance(0.3) else self.between(40, 160)
                is_night = self.steps > 1 and step in (0, 3)
                self.add(
                    "profiles",
                    scenario=f"s{i}",
                    step=step + 1,
                    demand=self.between(0.3, 1),
                    sun=0 if is_night else self.between(0.2, 1),
                    wind=self.between(0, 0.9),
                    price=price,
                    sale=min(price, 0.6 * price),
                    outdoors=self.between(0, 30),
                    away=1 if step == (1 + i) % self.steps else 0,
                    derated=self.pick(1, 1, 0.5),
                    up=0 if (i, step) == (scenarios - 1, self.steps // 2) and scenarios * self.steps > 1 else 1,
                )

        has_futures = self.chance(0.25)
        if has_futures:
            self.add("futures", future="low", probability=0.7)
            self.add("futures", future="high", probability=0.3, parent="low", branch_year=self.pick(1, self.years))
            self.add("trends", year=self.years, future="high", all_loads=self.between(1.2, 1.6))
            self.settings |= {"risk.cvar_weight": self.pick(0, 0.5, 1), "risk.cvar_level": self.pick(0.5, 0.8)}
        elif self.years > 1:
            self.settings["growth.all_loads"] = self.between(0, 0.15)
        if self.years > 1 and self.chance(0.3):
            self.add("trends", year=self.years, **{"capex.sun": 0.7, "emission_cap": 0.9, "carbon_price": 1.5})
            if "sun" not in [row["generator"] for row in self.tables["generators"]]:
                del self.tables["trends"][-1]["capex.sun"]

    def limits(self):
        demand_mwh = 0.65 * YEAR * sum(load["p_mw"] for load in self.tables["loads"])
        has_switches = any(branch.get("switchable") for branch in self.tables["branches"])
        for probability, settings in [
            (0.25, {"limits.renewable_share": self.between(0.02, 0.35)}),
            (0.1, {"limits.unserved_mwh": demand_mwh * self.pick(0, 0.01, 0.2)}),
            (0.12, {"limits.generation_per_bus_mw": self.between(1, 4)}),
            (0.1, {"finance.annual_budget": self.between(5e4, 5e5)}),
            (0.1, {"finance.total_budget": self.between(3e5, 4e6)}),
            (0.15, {"emissions.price_per_kg": 0.08}),
            (
                0.2,
                {"emissions.cap_kg": demand_mwh * self.between(150, 500), "emissions.fee_per_kg": self.pick(None, 0.2)},
            ),
            (0.1, {"reserve.load_share": 0.1, "reserve.renewable_share": self.pick(0, 0.2)}),
            (0.08, {"reserve.blackout_hours": self.pick(2, 9), "reserve.blackout_load_share": 0.3}),
        ]:
            is_reserve = next(iter(settings)).startswith("reserve")
            if self.chance(probability) and not (is_reserve and has_switches and self.has_two_feeders):
                self.settings |= {key: value for key, value in settings.items() if value is not None}
        self.settings["reserve.shortfall_cost_per_mwh"] = self.pick(30, 1000)
        if self.chance(0.2):
            self.settings["finance.interest_rate"] = 0.03
