"""Switches and new branches, against hand calculations, a published optimum and the enumeration of every choice."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan
from tests.planning.rows import CABLE, buses, line, ring
from tests.studies import YEAR, built, steps, tiny, tiny_tables


def opened(result, year=1):
    """The switches that the plan leaves open in a year."""
    return {row["asset"] for row in result.plan if row.get("closed") is False and row["year"] == year}


def test_the_open_point_moves_and_the_plan_reads_back():
    study = tiny({"years": 2}, **ring())
    result = feederplan.solve(study, out="run")
    assert opened(result, year=1) == {"bc"}
    assert opened(result, year=2) == {"bc"}

    assert "1,bc,0,false" in Path("run/plan.csv").read_text()
    assert feederplan.load_result("run").plan == result.plan
    assert feederplan.evaluate(study, "run/plan.csv").total_cost == pytest.approx(result.total_cost)
    assert feederplan.evaluate(study, []).total_cost == pytest.approx(result.cost_without_builds)

    fixed = feederplan.solve(study, fix=[{"year": 1, "asset": "ca", "units": None, "closed": False}])
    assert opened(fixed, year=1) == {"ca"}
    assert opened(fixed, year=2) == {"bc"}

    assert "Open switches" in feederplan.report("run").read_text()


def test_a_new_branch_is_built_and_takes_over():
    shortcut = CABLE | {"upgrade": "short", "branch": None, "from_bus": "c", "to_bus": "a"}
    study = tiny(**ring(branches=[line("ab", 2), line("bc", 2, switchable=True)], upgrades=shortcut))
    result = feederplan.solve(study)
    assert [(row["asset"], row["units"], row["closed"]) for row in result.plan] == [
        ("short", 1, True),
        ("bc", 0, False),
    ]
    # The new branch has no losses, which leaves the load's energy and the annuity.
    assert feederplan.evaluate(study, result.plan).total_cost == pytest.approx(50 * YEAR + 5e3)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_local_generation_does_not_feed_a_detached_loop(method):
    """Closing the loop b-c-d and opening its only tie to the substation would save that branch's no-load losses."""
    branches = [
        line("ab", g_us=2000, switchable=True),
        line("bc", 0.1, switchable=True),
        line("cd", 0.1, switchable=True),
        line("db", 0.1, closed=False, switchable=True),
    ]
    pv = {"generator": "pv", "bus": "c", "unit_mw": 1.1, "existing_units": 1, "min_q_ratio": -1, "max_q_ratio": 1}
    study = tiny(buses=buses("abcd"), branches=branches, generators=pv)
    result = feederplan.solve(study, method=method, rel_gap=1e-4)
    assert len(opened(result)) == 1
    assert "ab" not in opened(result)


def test_each_future_has_its_own_switches_once_it_has_branched():
    """The load at c is best fed through b, unless the load at b grows twentyfold."""
    tables = ring(
        branches=[
            line("ab", 0.2),
            line("bc", 0.2, switchable=True),
            line("ca", 0.7, closed=False, switchable=True),
        ],
        loads=[
            {"load": "b", "bus": "b", "p_mw": 0.2, "profile": "grows"},
            {"load": "c", "bus": "c", "p_mw": 1},
        ],
        futures=[
            {"future": "here", "probability": 0.5},
            {"future": "there", "probability": 0.5, "parent": "here", "branch_year": 2},
        ],
        profiles={"grows": 1},
        trends=[{"year": 2, "future": "there", "grows": 20}],
    )
    study = tiny({"years": 2}, **tables)
    for method in ("benders", "ph"):
        plan = feederplan.solve(study, method=method, rel_gap=1e-4).plan
        open_points = {(row["future"], row["year"]): row["asset"] for row in plan if not row["closed"]}
        assert open_points == {("here", 1): "ca", ("here", 2): "ca", ("there", 1): "ca", ("there", 2): "bc"}


@pytest.mark.long
def test_the_best_open_points_of_the_baran_wu_feeder():
    assert feederplan.check("bus33-switching")["loss_mw"] == pytest.approx(0.20268, abs=5e-6)
    result = feederplan.solve("bus33-switching")
    assert result.status == "converged"
    assert opened(result) == {"7", "9", "14", "32", "37"}
    assert result.tables["years"]["ac_lost_mwh"][0] / YEAR == pytest.approx(0.13955, abs=5e-6)


def test_a_search_starts_from_the_network_as_it_is():
    study = feederplan.read_study("bus33-switching")
    stopped = feederplan.solve(study, max_iterations=1)
    unchanged = feederplan.evaluate(study, [])
    assert stopped.total_cost <= unchanged.total_cost * (1 + 1e-9)


MESH_SETTINGS = {"network.loss_cost_per_mwh": 200, "network.unserved_cost_per_mwh": 500, "solver.rel_gap": 1e-4}
THICK_CONDUCTOR = {"r_ohm": 0.3, "x_ohm": 0.4, "max_mva": 4}


def random_mesh(seed):
    """The tables of five buses on one or two feeders, with two open ties and two upgrades on offer."""
    rng = np.random.default_rng(seed)
    names = "abcde"
    feeder_count = 2 if rng.random() < 0.3 else 1
    roots = names[:feeder_count]

    tree = [names[rng.integers(i)] + names[i] for i in range(feeder_count, len(names))]
    possible_ties = [a + b for a, b in combinations(names, 2) if a + b not in tree and b not in roots]
    ties = list(rng.choice(possible_ties, 2, replace=False))
    branches = [
        line(
            ends,
            r_ohm=rng.uniform(0.5, 3),
            max_mva=rng.uniform(1, 3),
            b_us=rng.choice([0, 300]),
            closed=ends in tree,
            switchable=ends in ties or rng.random() < 0.8,
        )
        for ends in tree + ties
    ]
    upgrades = [
        CABLE | THICK_CONDUCTOR | {"upgrade": f"u{ends}", "branch": ends, "capex_per_unit": rng.uniform(5e3, 1e5)}
        for ends in rng.choice(tree + ties, 2, replace=False)
    ]
    loads = [
        {"load": bus, "bus": bus, "p_mw": rng.uniform(0.1, 0.9), "q_mvar": 0.1, "profile": "demand"} for bus in names
    ]
    return tiny_tables(
        buses=buses(names),
        branches=branches,
        upgrades=upgrades,
        substations=[{"substation": bus, "bus": bus, "existing_mva": 9, "price_profile": "price"} for bus in roots],
        loads=loads,
        generators={"generator": "pv", "bus": "e", "unit_mw": 0.6, "existing_units": 1, "profile": "sun"},
        profiles=steps(price=[40, 90], demand=[0.5, 1], sun=[1, 0.1]),
    )


def all_choices(tables):
    """Yields each set of closed branches that is as large as a radial network, with each set of upgrades to them."""
    branches = tables["branches"]
    names = [branch["branch"] for branch in branches]
    always_closed = {branch["branch"] for branch in branches if not branch["switchable"]}
    radial_size = len(tables["buses"]) - len(tables["substations"])
    first, second = tables["upgrades"]
    for closed in combinations(names, radial_size):
        if not always_closed.issubset(closed):
            continue
        for upgrades in ([], [first], [second], [first, second]):
            if all(upgrade["branch"] in closed for upgrade in upgrades):
                yield closed, upgrades


def cost_of_choice(tables, closed, upgrades):
    """Costs a choice as a study of its own, which has no switch and no upgrade. It is infinite if not radial."""
    upgraded = {upgrade["branch"] for upgrade in upgrades}
    branches = []
    for branch in tables["branches"]:
        row = branch | {"closed": branch["branch"] in closed, "switchable": False}
        if branch["branch"] in upgraded:
            row |= THICK_CONDUCTOR
        branches.append(row)
    fixed_tables = tables | {"branches": branches}
    del fixed_tables["upgrades"]
    try:
        study = feederplan.make_study(MESH_SETTINGS, **fixed_tables)
    except feederplan.InputError:
        return np.inf
    annuities = sum(upgrade["capex_per_unit"] / upgrade["lifetime_years"] for upgrade in upgrades)
    return feederplan.evaluate(study, []).total_cost + annuities


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["benders", "benders", "monolith"]))
def test_the_result_is_the_best_of_all_enumerated_choices(seed, method):
    tables = random_mesh(seed)
    least_cost = min(cost_of_choice(tables, closed, upgrades) for closed, upgrades in all_choices(tables))

    result = feederplan.solve(feederplan.make_study(MESH_SETTINGS, **tables), method=method)
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(least_cost, rel=2e-3)  # the two models have different loss tangents

    closed = {branch["branch"] for branch in tables["branches"]} - opened(result)
    upgrades = [upgrade for upgrade in tables["upgrades"] if built(result).get((1, upgrade["upgrade"]))]
    assert cost_of_choice(tables, closed, upgrades) == pytest.approx(least_cost, rel=1e-3)
