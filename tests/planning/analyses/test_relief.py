"""The limit that each build relieves, against hand calculations."""

import pytest

from planning.analyses.assessment import relief
from planning.analyses.assessment.relief import relieved_limits
from planning.study.plan import Plan
from tests.planning.rows import BATTERY, CABLE, GENERATOR, buses, line
from tests.studies import steps, tiny

NEW = {"existing_units": 0, "max_units": 2, "capex_per_unit": 1, "lifetime_years": 9}
LASTING = CABLE | {"lifetime_years": 9}


def words(study, *assets, closed=None):
    """Of a plan that builds one unit of each asset in the first year."""
    found = relieved_limits(study, Plan({(0, asset): 1 for asset in assets}, closed or {}))
    return [found[0, asset] for asset in assets]


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"branches": {"max_mva": 0.8}}, 'the rating of branch "ab" (125 % without it)'),
        ({"branches": {"r_ohm": 9}}, 'the lower voltage limit at bus "b" (0.900 pu without it)'),  # V (1 - V) = r P
        ({"branches": {"r_ohm": 90}}, 'the voltage stability of the feeder of "grid" (no solution without it)'),
        (
            {"loads": {"p_mw": 6}, "branches": {"max_mva": 3}},
            'the rating of branch "ab" (200 % without it, 120 % with it)',
        ),
        ({"branches": {"r_ohm": 1}}, "lower losses"),
        ({"branches": {"r_ohm": 1}, "substations": {"existing_mva": 0.5}}, "lower losses"),
        ({}, ""),
    ],
)
def test_a_conductor(tables, expected):
    assert words(tiny(upgrades=CABLE, **tables), "cable") == [expected]


@pytest.mark.parametrize("most_bus_steps", [1, 1000], ids=["critical steps", "all steps"])
def test_builds_that_are_needed_only_later_are_told_apart(most_bus_steps, monkeypatch):
    monkeypatch.setattr(relief, "_MOST_BUS_STEPS", most_bus_steps)
    study = tiny(
        {"years": 3, "start_year": 2030, "growth.all_loads": 0.5},
        buses=buses("abcd"),
        branches=[line("ab", 0, max_mva=2), line("bc", 0, max_mva=1.2), line("cd", 0.1, max_mva=9)],
        upgrades=[LASTING | {"upgrade": f"new {ends}", "branch": ends} for ends in ("ab", "bc", "cd")],
        loads={"bus": "d", "profile": "demand"},
        profiles=steps(price=[1] * 3, demand=[0.2, 1.04, 0.5]),
    )
    assert words(study, "new ab", "new bc", "new cd") == [
        'the rating of branch "ab" (117 % without it in 2032)',
        'the rating of branch "bc" (130 % without it in 2031)',
        "lower losses",
    ]


@pytest.mark.parametrize("most_bus_steps", [1, 1000], ids=["critical steps", "all steps"])
def test_builds_that_are_needed_only_together_share_their_limit(most_bus_steps, monkeypatch):
    monkeypatch.setattr(relief, "_MOST_BUS_STEPS", most_bus_steps)
    study = tiny(
        {"years": 2, "start_year": 2030, "growth.all_loads": 1},
        buses=buses("abcd"),
        branches=[line("ab", 4.5, x_ohm=0), line("bc", 4.5, x_ohm=0), line("ad", 1)],
        upgrades=[LASTING | {"upgrade": f"new {ends}", "branch": ends} for ends in ("ab", "bc", "ad")],
        loads=[{"load": bus, "bus": bus, "p_mw": 0.5, "profile": "demand"} for bus in "cd"],
        profiles=steps(price=[1] * 3, demand=[0.2, 1, 0.5]),
    )
    shared = 'with other builds, the lower voltage limit at bus "c" (0.900 pu without them in 2031)'  # V (1 - V) = r P
    assert words(study, "new ab", "new bc", "new ad") == [shared, shared, "lower losses"]


def test_a_transformer_a_generator_and_a_battery():
    grid = {"existing_mva": 0.5, "unit_mva": 0.3, "max_units": 1, "capex_per_unit": 1, "lifetime_years": 9}
    study = tiny(
        substations=grid,
        generators=GENERATOR | NEW | {"unit_mw": 0.4, "curtailable": False},
        storage=BATTERY | NEW,
        profiles=steps(price=[1, 1]),
    )
    limit = 'the capacity of substation "grid"'
    assert words(study, "grid", "g", "e") == [f"{limit} (120 % without it)", f"{limit} (125 % without it)", ""]
    assert words(study, "e") == [f"possibly {limit} (200 % while it is idle)"]


def test_a_new_branch_is_compared_with_the_switch_that_it_replaces():
    new = {key: value for key, value in LASTING.items() if key != "branch"} | {"from_bus": "a", "to_bus": "b"}
    study = tiny(branches={"max_mva": 0.8, "switchable": True}, upgrades=new)
    closed = {(0, "cable"): True, (0, "ab"): False}
    assert words(study, "cable", closed=closed) == ['the rating of branch "ab" (125 % without it)']
    assert words(study, "cable", closed={(0, "cable"): True}) == [""]  # a loop, which cannot be assessed

    study = tiny(buses=buses("abc"), upgrades=new | {"to_bus": "c"})
    assert words(study, "cable") == ['the lack of any other line to bus "c"']
