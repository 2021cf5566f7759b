"""Studies for tests: one that can be costed by hand, and seeded random ones."""

import numpy as np

import feederplan

YEAR = 8760


def tiny_tables(**changes):
    """1 MW behind a line without losses, all year at 50 per MWh. A dict changes a table's only row."""
    tables = {
        "buses": [{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 10}],
        "branches": [{"branch": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 0, "x_ohm": 0, "max_mva": 10}],
        "loads": [{"load": "town", "bus": "b", "p_mw": 1}],
        "substations": [{"substation": "grid", "bus": "a", "existing_mva": 10, "price_profile": "price"}],
        "scenarios": [{"scenario": "all", "hours": YEAR}],
        "profiles": [{"scenario": "all", "step": 1, "price": 50}],
    }
    for name, change in changes.items():
        tables[name] = [tables.get(name, [{}])[0] | change] if isinstance(change, dict) else change
    return tables


def tiny(settings=None, **changes):
    return feederplan.make_study({"solver.rel_gap": 1e-7, **(settings or {})}, **tiny_tables(**changes))


def steps(**profiles):
    """The rows of profiles.csv for the scenario of `tiny`."""
    rows = zip(*profiles.values(), strict=True)
    return [{"scenario": "all", "step": i, **dict(zip(profiles, row, strict=True))} for i, row in enumerate(rows, 1)]


def random_tables(seed, model="branch-flow", storage=False, share=False):
    """Losses always cost here, and nothing must run, so the relaxation seldom has a reason to cheat."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 6)
    count = rng.integers(1, 4)
    length = 3 if storage else 1
    feeders = 2 if size > 3 and rng.random() < 0.3 else 1

    def site(capex):
        return {
            "bus": f"b{rng.integers(size)}",
            "max_units": rng.integers(1, 5),
            "capex_per_unit": capex * rng.uniform(0.3, 1.2),
            "lifetime_years": rng.integers(1, 6),
            "fixed_cost_per_unit": rng.choice([0, 500]),
            "first_year": 1,
            "last_year": rng.choice([None, 1, 2]),
        }

    settings = {
        "years": int(rng.integers(1, 4)),
        "step_hours": float(rng.choice([0.5, 1, 4])),
        "finance": {"discount_rate": rng.uniform(0, 0.1), "annual_budget": rng.choice([np.inf, np.inf, 2e5])},
        "growth": {"demand": rng.uniform(0, 0.2), "price": rng.uniform(0, 0.1)},
        "network": {"model": model, "loss_cost_per_mwh": 300, "unserved_cost_per_mwh": 1000, "max_vm_pu": 1.1},
        "limits": {"renewable_share": rng.uniform(0.05, 0.4) if share else None},
        "solver": {"rel_gap": 1e-5},
    }
    tables = {
        "buses": [{"bus": f"b{i}", "vn_kv": 11} for i in range(size)],
        "branches": [
            {"branch": f"l{i}", "from_bus": f"b{rng.integers(i)}", "to_bus": f"b{i}"}
            | {"r_ohm": rng.uniform(0.1, 2), "x_ohm": rng.uniform(0.1, 1), "max_mva": rng.uniform(1, 5)}
            for i in range(feeders, size)
        ],
        "loads": [
            {"load": f"d{i}", "bus": f"b{i}", "p_mw": rng.uniform(0.2, 1), "q_mvar": rng.uniform(-0.1, 0.4)}
            | {"profile": "demand"}
            for i in range(size)
        ],
        "substations": [
            site(3e4)
            | {"substation": f"s{i}", "bus": f"b{i}", "existing_mva": rng.uniform(0.5, 3), "unit_mva": 0.7}
            | {"price_profile": "price", "max_export_mw": rng.choice([0, 0.3, 9]), "export_price_profile": "sale"}
            for i in range(feeders)
        ],
        "generators": [
            site(2e5)
            | {"generator": f"g{i}", "unit_mw": 0.3, "profile": "sun", "cost_per_mwh": rng.uniform(1, 9)}
            | {"max_q_ratio": rng.choice([0, 0.4]), "existing_units": rng.integers(2)}
            for i in range(rng.integers(1, 4))
        ],
        "storage": [
            site(4e4)
            | {"storage": f"e{i}", "unit_mw": 0.2, "unit_mwh": 0.4, "wear_cost_per_mwh": 2}
            | {"charge_efficiency": rng.uniform(0.8, 1), "discharge_efficiency": rng.uniform(0.8, 1)}
            for i in range(rng.integers(1, 3) if storage else 0)
        ],
        "scenarios": [{"scenario": f"w{i}", "hours": h} for i, h in enumerate(YEAR * rng.dirichlet([2] * count))],
        "profiles": [
            {"scenario": f"w{i}", "step": step, "demand": rng.uniform(0.3, 1), "sun": rng.uniform(0, 1)}
            | {"price": (price := rng.uniform(30, 150)), "sale": 0.6 * price}
            for i in range(count)
            for step in range(1, length + 1)
        ],
    }
    return settings, tables


def random_study(seed, **kind):
    settings, tables = random_tables(seed, **kind)
    return feederplan.make_study(settings, **tables)


def built(result):
    return {(row["year"], row["asset"]): row["units"] for row in result.plan}


def congested_study(seed):
    """Wasting energy pays here: by voltage rise in all, and in some by a rating, an export cap or a negative price."""
    settings, tables = random_tables(seed, storage=True)
    rng = np.random.default_rng(seed + 1)
    settings |= {"years": 1, "network": {"max_vm_pu": 1.02, "min_vm_pu": 0.9, "loss_cost_per_mwh": rng.choice([0, 5])}}
    settings["finance"]["annual_budget"] = np.inf
    for branch in tables["branches"]:
        branch |= {"r_ohm": rng.uniform(1, 5), "b_us": rng.choice([0, 300]), "g_us": rng.choice([0, 10])}
        branch |= {"tap_ratio": rng.choice([1, 1, 0.995]), "tap_bus": branch[rng.choice(["from_bus", "to_bus"])]}
    for load in tables["loads"]:
        load |= {"p_mw": rng.uniform(0.05, 0.4), "q_mvar": rng.uniform(0, 0.1), "p_exponent": rng.choice([0] * 9 + [1])}
    for substation in tables["substations"]:
        substation |= {"existing_mva": 5, "max_export_mw": rng.choice([0.5, 9, 9]), "last_year": None}
    far_end = tables["buses"][-1]["bus"]
    for number, generator in enumerate(tables["generators"]):
        generator |= {
            "bus": generator["bus"] if number else far_end,
            "unit_mw": 0.6,
            "cost_per_mwh": rng.choice([0, 3]),
        }
        generator |= {"curtailable": bool(rng.random() < 0.7), "min_q_ratio": rng.choice([0, -0.3]), "last_year": None}
    for store in tables["storage"]:
        store |= {"existing_units": rng.integers(2), "last_year": None, "min_level": rng.choice([0, 0.2])}
        store |= {"self_discharge_per_hour": rng.choice([0, 0.02]), "wear_cost_per_mwh": rng.choice([0, 2])}
    for row in tables["profiles"]:
        row |= {"price": -40, "sale": -50} if rng.random() < 0.1 else {}
    if rng.random() < 0.3:
        cable = {
            "upgrade": "cable",
            "branch": tables["branches"][-1]["branch"],
            "r_ohm": 0.5,
            "x_ohm": 0.6,
            "b_us": 100,
        }
        tables["upgrades"] = [cable | {"max_mva": 6, "capex_per_unit": 1e5, "lifetime_years": 20}]
    return feederplan.make_study(settings, **tables)
