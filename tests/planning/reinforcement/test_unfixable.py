"""A limit that nothing on offer mends is named, and the rest of the grid still gets its best plan."""

import re

import pytest

import feederplan
from tests.commands import run, saved, summary
from tests.peers import pandapower_flow
from tests.planning.rows import CABLE, GENERATOR, buses, line
from tests.studies import YEAR, built, tiny

MUST_RUN = GENERATOR | {"curtailable": False}
MENDS_AC = [
    CABLE | {"upgrade": "enough", "branch": "ac", "max_mva": 3, "lifetime_years": 10},
    CABLE | {"upgrade": "too much", "branch": "ac", "max_mva": 9, "capex_per_unit": 3e4, "lifetime_years": 10},
]


def two_lines(troubled, upgrades=(), for_ac=MENDS_AC, **tables):
    """Buses b and c each feed in 1 MW in year 1, and 2 MW in year 2. Line a-c then needs a cable, for 1,000 a year."""
    feeder = {
        "buses": buses("abc"),
        "branches": [troubled, line("ac", 0, max_mva=1.5)],
        "upgrades": [*for_ac, *upgrades],
        "loads": {"bus": "a", "p_mw": 5},
        "generators": [MUST_RUN | {"generator": f"at {bus}", "bus": bus} for bus in "bc"],
    }
    return tiny({"years": 2, "growth.all_generation": 1, "solver.rel_gap": 1e-5}, **feeder | tables)


def named_excess(result, words):
    """The figure of the only limit that the message names."""
    assert (result.status, result.leaves_violations) == ("infeasible", True), result.message
    (named,) = result.message.splitlines()[1:]
    assert words in named
    return float(re.search(r"by up to ([\d.]+)", named)[1])


def test_a_rating_with_nothing_on_offer():
    result = feederplan.solve(two_lines(line("ab", 0, max_mva=0.8)))
    assert named_excess(result, 'from year 1: branch "ab" exceeds its rating') == pytest.approx(2 - 0.8)
    assert built(result) == {(2, "enough"): 1}
    assert result.total_cost == pytest.approx((3 + 1) * 50 * YEAR + 1000)
    branches = result.tables["branches"]
    loadings = zip(branches["branch"], branches["peak_loading_percent"], strict=True)
    assert [loading for name, loading in loadings if name == "ab"] == pytest.approx([125, 250])


def test_a_rating_that_the_strongest_cable_misses_still_gets_that_cable():
    too_thin = CABLE | {"max_mva": 1.6, "lifetime_years": 10}
    result = feederplan.solve(two_lines(line("ab", 0, max_mva=1.2), [too_thin]))
    assert named_excess(result, 'from year 2: branch "ab" exceeds its rating') == pytest.approx(2 - 1.6)
    assert built(result) == {(2, "enough"): 1, (2, "cable"): 1}
    assert {row["asset"]: row["size"] for row in result.plan} == pytest.approx({"enough": 3, "cable": 1.6})


def test_a_voltage_that_is_too_high():
    study = two_lines(line("ab", 4), branches=[line("ab", 4), line("ac", 0.01, max_mva=1.5)])
    result = feederplan.solve(study)
    first, second = (pandapower_flow(study, [0, mw, mw], [0, 0, 0]).res_bus.vm_pu[1] for mw in (1, 2))
    assert first < 1.05 < second
    assert named_excess(result, 'from year 2: bus "b" is above its voltage band') > 0
    assert built(result) == {(2, "enough"): 1}


def test_a_voltage_that_is_too_low_in_a_worst_case():
    study = two_lines(
        line("ab", 4),
        branches=[line("ab", 4), line("ac", 0.01, max_mva=1.5)],
        loads=[{"load": "town", "bus": "a", "p_mw": 5}, {"load": "mill", "bus": "b", "p_mw": 3}],
        scenarios={"worst_case": True},
    )
    result = feederplan.solve(study)
    excess = 0.95 - pandapower_flow(study, [0, 1 - 3, 1], [0, 0, 0]).res_bus.vm_pu[1]
    assert named_excess(result, 'in year 1: bus "b" is below its voltage band') == pytest.approx(excess, rel=1e-3)
    assert built(result) == {(2, "enough"): 1}


@pytest.mark.long
def test_the_command_ends_as_infeasible_and_stores_the_plan_on_two_ranks():
    done = run("solve", saved(two_lines(line("ab", 0, max_mva=0.8))), "--out", "run", ranks=2)
    assert (done.returncode, summary("run")["status"]) == (3, "infeasible")
    assert 'branch "ab" exceeds its rating' in summary("run")["message"]
    assert built(feederplan.load_result("run")) == {(2, "enough"): 1}


def test_a_limit_is_kept_in_the_years_in_which_it_can_be():
    """Bus b needs the cable from year 1, and even that is not enough in year 2."""
    thick = CABLE | {"r_ohm": 4, "x_ohm": 4, "lifetime_years": 10}
    result = feederplan.solve(two_lines(line("ab", 6), [thick]))
    assert named_excess(result, 'from year 2: bus "b" is above its voltage band') > 0
    assert built(result) == {(1, "cable"): 1, (2, "enough"): 1}


def test_a_limit_is_not_named_if_a_conductor_other_than_the_largest_mends_it():
    upgrades = [
        CABLE | {"upgrade": "low resistance", "r_ohm": 1, "lifetime_years": 10},
        CABLE | {"upgrade": "large", "r_ohm": 6, "max_mva": 9},
    ]
    result = feederplan.solve(two_lines(line("ab", 6, max_mva=4), upgrades, for_ac=()))
    assert named_excess(result, 'from year 2: branch "ac" exceeds its rating') == pytest.approx(2 - 1.5)
    assert built(result) == {(1, "low resistance"): 1}


def test_a_rating_is_named_where_shedding_is_forbidden():
    study = tiny(
        {"limits.unserved_mwh": 0},
        buses=buses("abc"),
        branches=[line("ab", 0, max_mva=1), line("ac", 0, max_mva=1.5)],
        upgrades=MENDS_AC,
        loads=[{"load": bus, "bus": bus, "p_mw": 2} for bus in "bc"],
    )
    result = feederplan.solve(study)
    assert named_excess(result, 'branch "ab" exceeds its rating') == pytest.approx(2 - 1)
    assert "if no load is shed" in result.message
    assert built(result) == {(1, "enough"): 1}
