"""Studies for tests: one that can be costed by hand, and seeded random ones.

Tests rely on the study that a given seed produces, so the order of the random draws in this file must not change.
"""

import numpy as np

import feederplan

YEAR = 8760  # hours


def tiny_tables(**changes):
    """The tables of a 1 MW load behind a line without losses, supplied all year at 50 per MWh.

    The substation is at bus "a" and the load at bus "b". At 10 kV and 1 MVA, 1 ohm is 0.01 pu.

    Each keyword names a table. A dict changes columns of the table's only row, or is the only row of a new table.
    Anything else, such as a list of rows, replaces the table.
    """
    tables = {
        "buses": [{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 10}],
        "branches": [{"branch": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 0, "x_ohm": 0, "max_mva": 10}],
        "loads": [{"load": "town", "bus": "b", "p_mw": 1}],
        "substations": [{"substation": "grid", "bus": "a", "existing_mva": 10, "price_profile": "price"}],
        "scenarios": [{"scenario": "all", "hours": YEAR}],
        "profiles": [{"scenario": "all", "step": 1, "price": 50}],
    }
    for name, change in changes.items():
        if isinstance(change, dict):
            row = tables[name][0] if name in tables else {}
            tables[name] = [row | change]
        else:
            tables[name] = change
    return tables


def tiny(settings=None, **changes):
    """The study of `tiny_tables`, with a gap small enough to compare its cost with a hand calculation."""
    return feederplan.make_study({"solver.rel_gap": 1e-7, **(settings or {})}, **tiny_tables(**changes))


def steps(**profiles):
    """The rows of profiles.csv for the scenario of `tiny`. Each keyword gives one profile's values, step by step."""
    rows = []
    for step, values in enumerate(zip(*profiles.values(), strict=True), start=1):
        rows.append({"scenario": "all", "step": step} | dict(zip(profiles, values, strict=True)))
    return rows


def built(result):
    """The units that a result's plan builds, by year and asset."""
    return {(row["year"], row["asset"]): row["units"] for row in result.plan}


def random_study(seed, **kind):
    settings, tables = random_tables(seed, **kind)
    return feederplan.make_study(settings, **tables)


def random_tables(seed, model="branch-flow", storage=False, share=False):
    """The settings and tables of a study with two to five buses, on one or two feeders.

    Losses always have a cost and all output can be curtailed, so the convex relaxation is nearly always exact.
    `storage` adds batteries and gives each scenario three steps. `share` adds a target for the renewable share.
    """
    rng = np.random.default_rng(seed)
    bus_count = rng.integers(2, 6)
    scenario_count = rng.integers(1, 4)
    step_count = 3 if storage else 1
    feeder_count = 2 if bus_count > 3 and rng.random() < 0.3 else 1

    settings = _random_settings(rng, model, share)
    tables = {
        "buses": [{"bus": f"b{i}", "vn_kv": 11} for i in range(bus_count)],
        "branches": [_random_branch(rng, i) for i in range(feeder_count, bus_count)],
        "loads": [_random_load(rng, i) for i in range(bus_count)],
        "substations": [_random_substation(rng, i, bus_count) for i in range(feeder_count)],
        "generators": [_random_generator(rng, i, bus_count) for i in range(rng.integers(1, 4))],
        "storage": [],
    }
    if storage:
        tables["storage"] = [_random_store(rng, i, bus_count) for i in range(rng.integers(1, 3))]
    hours = YEAR * rng.dirichlet([2] * scenario_count)
    tables["scenarios"] = [{"scenario": f"w{i}", "hours": hours[i]} for i in range(scenario_count)]
    tables["profiles"] = [
        _random_step(rng, f"w{i}", step) for i in range(scenario_count) for step in range(1, step_count + 1)
    ]
    return settings, tables


def _random_settings(rng, model, share):
    return {
        "years": int(rng.integers(1, 4)),
        "step_hours": float(rng.choice([0.5, 1, 4])),
        "finance": {"discount_rate": rng.uniform(0, 0.1), "annual_budget": rng.choice([np.inf, np.inf, 2e5])},
        "growth": {"demand": rng.uniform(0, 0.2), "price": rng.uniform(0, 0.1)},
        "network": {"model": model, "loss_cost_per_mwh": 300, "unserved_cost_per_mwh": 1000, "max_vm_pu": 1.1},
        "limits": {"renewable_share": rng.uniform(0.05, 0.4) if share else None},
        "solver": {"rel_gap": 1e-5},
    }


def _random_branch(rng, bus):
    """The branch that feeds a bus from one with a lower number, which keeps the network radial."""
    return {
        "branch": f"l{bus}",
        "from_bus": f"b{rng.integers(bus)}",
        "to_bus": f"b{bus}",
        "r_ohm": rng.uniform(0.1, 2),
        "x_ohm": rng.uniform(0.1, 1),
        "max_mva": rng.uniform(1, 5),
    }


def _random_load(rng, bus):
    return {
        "load": f"d{bus}",
        "bus": f"b{bus}",
        "p_mw": rng.uniform(0.2, 1),
        "q_mvar": rng.uniform(-0.1, 0.4),
        "profile": "demand",
    }


def _random_site(rng, bus_count, typical_capex):
    """The bus and the investment columns of an asset."""
    return {
        "bus": f"b{rng.integers(bus_count)}",
        "max_units": rng.integers(1, 5),
        "capex_per_unit": typical_capex * rng.uniform(0.3, 1.2),
        "lifetime_years": rng.integers(1, 6),
        "fixed_cost_per_unit": rng.choice([0, 500]),
        "first_year": 1,
        "last_year": rng.choice([None, 1, 2]),
    }


def _random_substation(rng, feeder, bus_count):
    return _random_site(rng, bus_count, typical_capex=3e4) | {
        "substation": f"s{feeder}",
        "bus": f"b{feeder}",
        "existing_mva": rng.uniform(0.5, 3),
        "unit_mva": 0.7,
        "price_profile": "price",
        "max_export_mw": rng.choice([0, 0.3, 9]),
        "export_price_profile": "sale",
    }


def _random_generator(rng, number, bus_count):
    return _random_site(rng, bus_count, typical_capex=2e5) | {
        "generator": f"g{number}",
        "unit_mw": 0.3,
        "profile": "sun",
        "cost_per_mwh": rng.uniform(1, 9),
        "max_q_ratio": rng.choice([0, 0.4]),
        "existing_units": rng.integers(2),
    }


def _random_store(rng, number, bus_count):
    return _random_site(rng, bus_count, typical_capex=4e4) | {
        "storage": f"e{number}",
        "unit_mw": 0.2,
        "unit_mwh": 0.4,
        "wear_cost_per_mwh": 2,
        "charge_efficiency": rng.uniform(0.8, 1),
        "discharge_efficiency": rng.uniform(0.8, 1),
    }


def _random_step(rng, scenario, step):
    demand = rng.uniform(0.3, 1)
    sun = rng.uniform(0, 1)
    price = rng.uniform(30, 150)
    return {"scenario": scenario, "step": step, "demand": demand, "sun": sun, "price": price, "sale": 0.6 * price}


def congested_study(seed):
    """A random study in which wasting energy pays, so that the convex relaxation is often not exact.

    The cause is voltage rise in all of them, and in some also a rating, an export cap or a negative price.
    """
    settings, tables = random_tables(seed, storage=True)
    rng = np.random.default_rng(seed + 1)
    settings["years"] = 1
    settings["network"] = {"max_vm_pu": 1.02, "min_vm_pu": 0.9, "loss_cost_per_mwh": rng.choice([0, 5])}
    settings["finance"]["annual_budget"] = np.inf

    # Long lines and light loads let generation raise the voltage.
    for branch in tables["branches"]:
        branch["r_ohm"] = rng.uniform(1, 5)
        branch["b_us"] = rng.choice([0, 300])
        branch["g_us"] = rng.choice([0, 10])
        branch["tap_ratio"] = rng.choice([1, 1, 0.995])
        branch["tap_bus"] = branch[rng.choice(["from_bus", "to_bus"])]
    for load in tables["loads"]:
        load["p_mw"] = rng.uniform(0.05, 0.4)
        load["q_mvar"] = rng.uniform(0, 0.1)
        load["p_exponent"] = rng.choice([0] * 9 + [1])
    for substation in tables["substations"]:
        substation["existing_mva"] = 5
        substation["max_export_mw"] = rng.choice([0.5, 9, 9])
        substation["last_year"] = None

    far_end = tables["buses"][-1]["bus"]
    tables["generators"][0]["bus"] = far_end
    for generator in tables["generators"]:
        generator["unit_mw"] = 0.6
        generator["cost_per_mwh"] = rng.choice([0, 3])
        generator["curtailable"] = bool(rng.random() < 0.7)
        generator["min_q_ratio"] = rng.choice([0, -0.3])
        generator["last_year"] = None
    for store in tables["storage"]:
        store["existing_units"] = rng.integers(2)
        store["last_year"] = None
        store["min_level"] = rng.choice([0, 0.2])
        store["self_discharge_per_hour"] = rng.choice([0, 0.02])
        store["wear_cost_per_mwh"] = rng.choice([0, 2])

    for step in tables["profiles"]:
        if rng.random() < 0.1:
            step["price"] = -40
            step["sale"] = -50
    if rng.random() < 0.3:
        cable = {
            "upgrade": "cable",
            "branch": tables["branches"][-1]["branch"],
            "r_ohm": 0.5,
            "x_ohm": 0.6,
            "b_us": 100,
            "max_mva": 6,
            "capex_per_unit": 1e5,
            "lifetime_years": 20,
        }
        tables["upgrades"] = [cable]
    return feederplan.make_study(settings, **tables)
