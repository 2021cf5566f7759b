"""All kinds of flexible consumer in one seeded random study."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan
from tests.planning.devices.flexibility.rows import COMMUTERS, HEATERS, HOUSES, PUMPS
from tests.studies import random_tables

OPTIONS = ("fleets", "two-way", "buildings", "heaters", "flexible_loads")


def flexible_study(seed, options):
    """`options` names the tables whose consumers the plan may make flexible. "two-way" lets the fleet discharge."""
    rng = np.random.default_rng(seed)
    study_settings, tables = random_tables(seed, storage=True, share=seed % 2 == 1)
    study_settings["step_hours"] = 8  # the three steps make a day

    charging = "two-way" if "two-way" in options else "smart"
    consumers = {
        "fleets": COMMUTERS | {"charge_efficiency": 0.9, "wear_cost_per_mwh": 5, "charging": charging},
        "buildings": HOUSES | {"capacity_kwh_per_k": 20},
        "heaters": HEATERS | {"profile": "demand", "unit_kwh": 60, "leak_per_hour": 0.002},
        "flexible_loads": PUMPS | {"p_mw": 0.01, "profile": "demand", "shift_share": 0.3},
    }
    for table, row in consumers.items():
        site = {
            "bus": "b1",
            "count": 20,
            "existing_units": 0,
            "max_units": 20 if table in options else 0,
            "capex_per_unit": rng.uniform(10, 900),
            "lifetime_years": 5,
        }
        tables[table] = [row | site]
    for step in tables["profiles"]:
        step["out"] = rng.uniform(20, 36)
    tables["loads"][0]["p_exponent"] = 1.2
    return feederplan.make_study(study_settings, **tables)


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_more_flexibility_never_costs_more_and_the_methods_agree(seed):
    costs = []
    for count in range(len(OPTIONS) + 1):
        result = feederplan.solve(flexible_study(seed, OPTIONS[:count]))
        costs.append(np.inf if result.status == "infeasible" else result.total_cost)
    for with_fewer, with_more in pairwise(costs):
        assert with_more <= with_fewer * (1 + 2e-5)

    for method in ("monolith", "ph"):
        result = feederplan.solve(flexible_study(seed, OPTIONS), method=method, rel_gap=2e-4)
        assert (result.total_cost or np.inf) == pytest.approx(costs[-1], rel=3e-4)
