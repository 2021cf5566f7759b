"""Rows and tables that several test files add to the study of `tiny`."""

from tests.studies import YEAR, steps

# One existing unit of each, at the load's bus.
GENERATOR = {"generator": "g", "bus": "b", "unit_mw": 1, "existing_units": 1}
GENSET = {"genset": "g", "bus": "b", "unit_mw": 2, "existing_units": 1, "cost_per_mwh": 20}
BATTERY = {"storage": "e", "bus": "b", "unit_mw": 2, "unit_mwh": 4, "existing_units": 1}

# A lossless cable that may replace the line, for an annuity of 10,000 / 2 = 5,000.
CABLE = {
    "upgrade": "cable",
    "branch": "ab",
    "r_ohm": 0,
    "x_ohm": 0,
    "max_mva": 5,
    "capex_per_unit": 1e4,
    "lifetime_years": 2,
}

# The tables that cut the feeder off from the grid.
ISLAND = {"substations": None, "islands": {"island": "rock", "bus": "a"}}

# The tables of a year that has full sun in one half and none in the other.
SEASONS = {
    "scenarios": [{"scenario": "all", "hours": YEAR / 2}, {"scenario": "dark", "hours": YEAR / 2}],
    "profiles": [*steps(price=[50], sun=[1]), {"scenario": "dark", "step": 1, "price": 50, "sun": 0}],
}


def buses(names):
    """A 10 kV bus for each letter."""
    return [{"bus": name, "vn_kv": 10} for name in names]


def line(ends, r_ohm=1, **columns):
    """A branch with equal resistance and reactance. It is named after its two buses, such as "ab"."""
    return {"branch": ends, "from_bus": ends[0], "to_bus": ends[1], "r_ohm": r_ohm, "x_ohm": r_ohm, **columns}


def ring(**changes):
    """The tables of a ring a-b-c, whose load at c is fed through b while the shorter line from a is open."""
    tables = {
        "buses": buses("abc"),
        "branches": [
            line("ab", 2),
            line("bc", 2, switchable=True),
            line("ca", 1, closed=False, switchable=True),
        ],
        "loads": {"bus": "c"},
    }
    return tables | changes
