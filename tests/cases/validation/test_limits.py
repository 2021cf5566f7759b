"""A large study is read, and one over a limit is refused."""

import pytest

import feederplan
from tests.commands import saved
from tests.studies import tiny


def test_a_feeder_5000_buses_deep():
    names = ["a", "b", *range(4998)]
    branches = [
        {"branch": i, "from_bus": names[i - 1], "to_bus": names[i], "r_ohm": 1e-3, "x_ohm": 0} for i in range(1, 5000)
    ]
    study = tiny(buses=[{"bus": name, "vn_kv": 10} for name in names], branches=branches, loads={"bus": 4997})
    assert feederplan.check(saved(study))["min_vm_pu"] == pytest.approx((1 + (1 - 4 * 0.04999) ** 0.5) / 2)


def test_a_study_over_a_limit_is_refused():
    with pytest.raises(feederplan.InputError, match="40,001 steps in a scenario are over the limit of 40,000"):
        tiny(profiles=[{"scenario": "all", "step": 1, "price": 1}] * 40_001)
