"""How a study's buses and branches become radial feeders."""

import pytest

import feederplan
from tests.planning.hourly import year
from tests.planning.rows import buses, line, ring
from tests.studies import tiny


def test_ohms_are_referred_to_the_lower_voltage():
    two_levels = [{"bus": "a", "vn_kv": 110}, {"bus": "b", "vn_kv": 10}]
    with_transformer = year(buses=two_levels, branches={"r_ohm": 2})
    with_line = year(branches={"r_ohm": 2})
    assert with_transformer == pytest.approx(with_line)


def test_an_open_branch_carries_nothing():
    branches = [
        {"branch": "open", "from_bus": "a", "to_bus": "b", "r_ohm": 0, "x_ohm": 0, "closed": False},
        {"branch": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 2, "x_ohm": 0},
    ]
    # The losses are those of more than 1 pu of current in 0.02 pu of resistance.
    assert year(branches=branches)["lost_mwh"] > 0.02


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"substations": None}, "substations.csv: this table is missing. Add it, or an islands.csv"),
        ({"islands": {"island": "rock", "bus": "b"}}, "join two substations"),
        (ring(branches=[line("ab"), line("bc"), line("ca")]), "branches, row ., closed: .* form a loop"),
        (ring(buses=buses("abcd")), 'no closed, switchable or new branches lead from a substation to "d"'),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**tables)
