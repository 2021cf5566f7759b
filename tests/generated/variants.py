"""Changes to a study that must not change its result. The units are listed by hand, apart from the product's own."""

import warnings
from copy import deepcopy

import numpy as np

import feederplan

# The columns and keys by their exponents of power and of money.
DIMENSIONS = {
    (1, 0): """p_mw q_mvar feed_in_mw max_mva existing_mva unit_mva max_export_mw free_peak_mw unit_mw unit_mwh
        unit_mvar min_mw ramp_mw_per_hour max_rise_mw kg_per_hour start_kg battery_kwh charger_kw driving_kwh
        loss_kw_per_k capacity_kwh_per_k heating_kw cooling_kw heat_kw unit_kw unit_kwh g_us b_us limits.unserved_mwh
        limits.generation_per_bus_mw emissions.cap_kg""",
    (-1, 0): "r_ohm x_ohm kg_per_mw2h",
    (0, 1): """price sale cost_per_mwh wear_cost_per_mwh unserved_cost_per_mwh shift_cost_per_mwh curtail_cost_per_mwh
        curtailment_cost_per_mwh peak_cost_per_mw_day network.loss_cost_per_mwh network.unserved_cost_per_mwh
        emissions.price_per_kg emissions.fee_per_kg reserve.shortfall_cost_per_mwh""",
    (1, 1): """capex_per_unit fixed_cost_per_unit cost_per_hour start_cost discomfort_cost_per_kh finance.annual_budget
        finance.total_budget""",
    (-1, 1): "cost_per_mw2h",
}
IMPEDANCES = {"r_ohm": 2, "x_ohm": 2, "g_us": -2, "b_us": -2, "vn_kv": 1}  # by their exponents of the voltage


def study_of(draft):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some draws are odd, and are warned of
        tables = draft.tables | {"branches": draft.tables["branches"] or EMPTY_BRANCHES}
        return feederplan.make_study(draft.settings, **tables)


EMPTY_BRANCHES = {name: [] for name in ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm")}


def random_scale(rng):
    """A factor on power that gives a grid of 5 kW to 500 MW, and an exchange rate from millions of euros to rupiah."""
    return 10 ** rng.uniform(np.log10(0.0025), np.log10(250)), rng.choice([1e-6, 1e-3, 1, 160, 17_000])


def rescaled(draft, power, rate):
    """The same study with `power` times the power, in a currency of which `rate` make a euro.

    Its nominal voltage suits its size. All its total costs are `power * rate` times as high.
    """
    factors = {name: power**a * rate**b for (a, b), names in DIMENSIONS.items() for name in names.split()}
    for name, exponent in IMPEDANCES.items():
        factors[name] = factors.get(name, 1) * np.sqrt(power) ** exponent
    changed = deepcopy(draft)
    for row in [changed.settings, *(row for rows in changed.tables.values() for row in rows)]:
        row |= {name: value * factors[name] for name, value in row.items() if name in factors and value is not None}
    return changed


def with_loose_max_units(draft, names, most):
    """The same study, in which the assets with these names may have far more units."""
    changed = deepcopy(draft)
    for rows in changed.tables.values():
        for row in rows:
            name = next(iter(row.values()))
            if "max_units" in row and "count" not in row and name in names:
                row["max_units"] = most
    return changed


def with_unused_site(draft, rng):
    """The same study with a further site, which is far too expensive to build, however many units it may have."""
    changed = deepcopy(draft)
    buses = [row["bus"] for row in draft.rows("buses")]

    def site():
        return {
            "bus": rng.choice(buses),
            "max_units": rng.choice([1, 1000, 1_000_000]),
            "capex_per_unit": 1e11,
            "lifetime_years": 20,
        }

    options = [
        ("generators", {"generator": "unused", "unit_mw": 1, "profile": "sun", "curtailable": False} | site()),
        ("storage", {"storage": "unused", "unit_mw": 1, "unit_mwh": 2, "charge_efficiency": 0.8} | site()),
        ("gensets", {"genset": "unused", "unit_mw": 1, "unit_mvar": 1, "cost_per_mwh": 100} | site()),
        ("capacitors", {"capacitor": "unused", "unit_mvar": 0.5, "switched": False} | site()),
    ]
    table, row = options[rng.choice(len(options), p=[0.5, 0.2, 0.15, 0.15])]
    if draft.rows("branches") and rng.random() < 0.15:
        table = "upgrades"
        row = {"upgrade": "unused", "branch": draft.rows("branches")[0]["branch"], "r_ohm": 0.05, "x_ohm": 0.1}
        row |= {"max_mva": 50, "capex_per_unit": 1e11, "lifetime_years": 20}
    changed.tables.setdefault(table, []).append(row)
    return changed
