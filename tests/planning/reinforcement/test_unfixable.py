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


def two_lines(troubled, upgrades=(), **tables):
    """Buses b and c each feed in 1 MW in year 1, and 2 MW in year 2. Line a-c then needs a cable, for 1,000 a year."""
    feeder = {
        "buses": buses("abc"),
        "branches": [troubled, line("ac", 0, max_mva=1.5)],
        "upgrades": [*MENDS_AC, *upgrades],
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
    assert pandapower_flow(study, [0, 1 - 3, 1], [0, 0, 0]).res_bus.vm_pu[1] < 0.95
    assert named_excess(result, 'from year 1: bus "b" is below its voltage band') > 0
    assert built(result) == {(2, "enough"): 1}


@pytest.mark.long
def test_the_command_ends_as_infeasible_and_stores_the_plan_on_two_ranks():
    done = run("solve", saved(two_lines(line("ab", 0, max_mva=0.8))), "--out", "run", ranks=2)
    assert (done.returncode, summary("run")["status"]) == (3, "infeasible")
    assert 'branch "ab" exceeds its rating' in summary("run")["message"]
    assert built(feederplan.load_result("run")) == {(2, "enough"): 1}
