"""Upgrades, switches, taps and capacitors: against hand calculations, and against trying every choice."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan
from tests.planning.hourly import cost, operated, year
from tests.studies import YEAR, built, steps, tiny, tiny_tables

CABLE = {
    "upgrade": "cable",
    "branch": "ab",
    "r_ohm": 0,
    "x_ohm": 0,
    "max_mva": 5,
    "capex_per_unit": 1e4,
    "lifetime_years": 2,
}
THIN = {"max_mva": 0.5}
TAPS = {"tap_step_pu": 0.02, "min_tap": -2, "max_tap": 2}
BANK = {"capacitor": "c", "bus": "b", "unit_mvar": 0.3}
BUSES = [{"bus": name, "vn_kv": 10} for name in "abcd"]


def line(ends, r_ohm=1, **more):
    return {"branch": ends, "from_bus": ends[0], "to_bus": ends[1], "r_ohm": r_ohm, "x_ohm": r_ohm, **more}


def ring(**changes):
    """The town is at c. As built it is fed the long way round."""
    branches = [line("ab", 2), line("bc", 2, switchable=True), line("ca", 1, closed=False, switchable=True)]
    return {"buses": BUSES[:3], "branches": branches, "loads": {"bus": "c"}} | changes


def opened(result, year=1):
    return {row["asset"] for row in result.plan if row.get("closed") is False and row["year"] == year}


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
@pytest.mark.parametrize("model", ["branch-flow", "block-losses"])
def test_an_upgrade_comes_when_it_is_needed_and_again_when_its_life_ends(method, model):
    study = tiny({"years": 4, "network.model": model}, branches=THIN, upgrades=CABLE, loads={"first_year": 2})
    result = feederplan.solve(study, method=method, rel_gap=1e-4)
    assert built(result) == {(2, "cable"): 1, (4, "cable"): 1}
    assert result.total_cost == pytest.approx(3 * (50 * YEAR + 5e3))
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([0, 20, 20, 20], abs=1e-3)


def test_an_upgrade_changes_the_impedance_in_the_model_and_in_the_ac_flow():
    better = {"r_ohm": 1, "x_ohm": 2, "g_us": 50, "b_us": 900}
    upgraded = year(branches={"r_ohm": 8}, upgrades=CABLE | better | {"capex_per_unit": 0})
    direct = year(branches=better)
    assert upgraded["ac_lost_mwh"] == pytest.approx(direct["ac_lost_mwh"], rel=1e-6)
    assert upgraded["total_cost"] == pytest.approx(direct["total_cost"], rel=2e-4)


def test_an_upgrade_cures_must_run_output_that_invented_losses_would_hide():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 2, "existing_units": 1, "curtailable": False}
    tables = {"generators": pv, "branches": {"r_ohm": 6, "x_ohm": 6}, "substations": {"max_export_mw": 9}}
    result = feederplan.solve(tiny(upgrades=CABLE | {"r_ohm": 1, "x_ohm": 1}, **tables))
    assert (built(result), result.ac_check["violations"]) == ({(1, "cable"): 1}, 0)


def test_feed_in_over_a_rating_is_named_or_cured():
    tables = {"branches": THIN, "loads": {"feed_in_mw": 3}, "substations": {"max_export_mw": 9}}
    assert 'load "town" feeds in more than bus "b" can take' in feederplan.solve(tiny(**tables)).message
    assert built(feederplan.solve(tiny(upgrades=CABLE, **tables))) == {(1, "cable"): 1}


def test_the_open_point_moves_and_the_plan_reads_back():
    study = tiny({"years": 2}, **ring())
    result = feederplan.solve(study, out="run")
    assert opened(result) == opened(result, 2) == {"bc"}
    assert "1,bc,0,false" in Path("run/plan.csv").read_text()
    assert feederplan.load_result("run").plan == result.plan
    assert feederplan.evaluate(study, "run/plan.csv").total_cost == pytest.approx(result.total_cost)
    assert feederplan.evaluate(study, []).total_cost == pytest.approx(result.cost_without_builds)
    fixed = feederplan.solve(study, fix=[{"year": 1, "asset": "ca", "units": None, "closed": False}])
    assert (opened(fixed), opened(fixed, 2)) == ({"ca"}, {"bc"})
    assert "Open switches" in feederplan.report("run").read_text()


@pytest.mark.parametrize(
    ("row", "fault"),
    [({"asset": "ca", "closed": True}, "form a loop"), ({"asset": "bc", "closed": False}, 'to bus "c"')],
)
def test_a_plan_that_is_not_radial_is_infeasible(row, fault):
    result = feederplan.evaluate(tiny(**ring()), [{"year": 1, "units": 0} | row])
    assert result.status == "infeasible" and fault in result.message


def test_a_new_branch_is_built_and_takes_over():
    new = CABLE | {"upgrade": "short", "branch": None, "from_bus": "c", "to_bus": "a"}
    study = tiny(**ring(branches=[line("ab", 2), line("bc", 2, switchable=True)], upgrades=new))
    result = feederplan.solve(study)
    assert [(row["asset"], row["units"], row["closed"]) for row in result.plan] == [
        ("short", 1, True),
        ("bc", 0, False),
    ]
    assert feederplan.evaluate(study, result.plan).total_cost == pytest.approx(50 * YEAR + 5e3)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_local_generation_does_not_feed_a_detached_loop(method):
    """Detached, b, c and d would be rid of the only link, whose no-load losses are dear."""
    branches = [line("ab", g_us=2000, switchable=True), *(line(e, 0.1, switchable=True) for e in ("bc", "cd"))]
    branches.append(line("db", 0.1, closed=False, switchable=True))
    pv = {"generator": "pv", "bus": "c", "unit_mw": 1.1, "existing_units": 1, "min_q_ratio": -1, "max_q_ratio": 1}
    result = feederplan.solve(tiny(buses=BUSES, branches=branches, generators=pv), method=method, rel_gap=1e-4)
    assert len(opened(result)) == 1 and "ab" not in opened(result)


def test_each_future_has_its_own_switches_once_it_has_branched():
    futures = [
        {"future": "here", "probability": 0.5},
        {"future": "there", "probability": 0.5, "parent": "here", "branch_year": 2},
    ]
    loads = [{"load": "b", "bus": "b", "p_mw": 0.2, "profile": "grows"}, {"load": "c", "bus": "c", "p_mw": 1}]
    branches = [line("ab", 0.2), line("bc", 0.2, switchable=True), line("ca", 0.7, closed=False, switchable=True)]
    tables = ring(branches=branches, loads=loads, futures=futures, profiles={"grows": 1})
    study = tiny({"years": 2}, trends=[{"year": 2, "future": "there", "grows": 20}], **tables)
    for method in ("benders", "ph"):
        plan = feederplan.solve(study, method=method, rel_gap=1e-4).plan
        found = {(row["future"], row["year"]): row["asset"] for row in plan if not row["closed"]}
        assert found == {("here", 1): "ca", ("here", 2): "ca", ("there", 1): "ca", ("there", 2): "bc"}


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["benders", "benders", "monolith"]))
def test_the_result_is_the_best_of_all_enumerated_choices(seed, method):
    """Each choice is costed as a study of its own, which has no switch and no upgrade."""
    rng = np.random.default_rng(seed)
    names = "abcde"
    feeders = 1 + (rng.random() < 0.3)
    pairs = [names[rng.integers(i)] + names[i] for i in range(feeders, 5)]
    ties = [a + b for a, b in combinations(names, 2) if a + b not in pairs and b >= names[feeders]]
    ties = list(rng.choice(ties, 2, replace=False))
    branches = {
        ends: line(ends, rng.uniform(0.5, 3), max_mva=rng.uniform(1, 3), b_us=rng.choice([0, 300]))
        | {"closed": ends in pairs, "switchable": ends in ties or rng.random() < 0.8}
        for ends in pairs + ties
    }
    better = {"r_ohm": 0.3, "x_ohm": 0.4, "max_mva": 4}
    upgrades = [
        CABLE | better | {"upgrade": f"u{ends}", "branch": ends, "capex_per_unit": rng.uniform(5e3, 1e5)}
        for ends in rng.choice(list(branches), 2, replace=False)
    ]
    grid = {"existing_mva": 9, "price_profile": "price"}
    tables = tiny_tables(
        buses=[{"bus": name, "vn_kv": 10} for name in names],
        substations=[{"substation": name, "bus": name, **grid} for name in names[:feeders]],
        loads=[{"load": n, "bus": n, "p_mw": rng.uniform(0.1, 0.9), "q_mvar": 0.1, "profile": "demand"} for n in names],
        generators={"generator": "pv", "bus": "e", "unit_mw": 0.6, "existing_units": 1, "profile": "sun"},
        profiles=steps(price=[40, 90], demand=[0.5, 1], sun=[1, 0.1]),
    )
    keys = {"network.loss_cost_per_mwh": 200, "network.unserved_cost_per_mwh": 500, "solver.rel_gap": 1e-4}

    def alone(closed, chosen):
        rows = [b | {"closed": e in closed, "switchable": False} for e, b in branches.items()]
        rows = [row | better if row["branch"] in [u["branch"] for u in chosen] else row for row in rows]
        try:
            study = feederplan.make_study(keys, **tables | {"branches": rows})
        except feederplan.InputError:
            return np.inf
        return feederplan.evaluate(study, []).total_cost + sum(u["capex_per_unit"] / 2 for u in chosen)

    fixed = {ends for ends, branch in branches.items() if not branch["switchable"]}
    shapes = [set(closed) for closed in combinations(branches, len(pairs)) if fixed <= set(closed)]
    choices = [[], upgrades[:1], upgrades[1:], upgrades]
    least = min(alone(s, c) for s, c in product(shapes, choices) if all(u["branch"] in s for u in c))
    study = feederplan.make_study(keys, **tables | {"branches": list(branches.values()), "upgrades": upgrades})
    result = feederplan.solve(study, method=method)
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(least, rel=2e-3)  # the two models have different loss tangents
    taken = [u for u in upgrades if (1, u["upgrade"]) in {key for key, units in built(result).items() if units}]
    assert alone(set(branches) - opened(result), taken) == pytest.approx(least, rel=1e-3)


def test_the_best_open_points_of_the_baran_wu_feeder():
    assert feederplan.check("bus33-switching")["loss_mw"] == pytest.approx(0.20268, abs=5e-6)
    result = feederplan.solve("bus33-switching")
    assert (result.status, opened(result)) == ("converged", {"7", "9", "14", "32", "37"})
    assert result.tables["years"]["ac_lost_mwh"][0] / YEAR == pytest.approx(0.13955, abs=5e-6)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_tap_takes_whole_steps_within_the_band(method):
    """Relaxed, it would sit at the band's 1.05 pu."""
    result = feederplan.solve(tiny(branches={"r_ohm": 15}, substations=TAPS | {"max_tap": 9}), method=method)
    assert result.tables["years"]["max_vm_pu"] == pytest.approx([1.04])
    assert result.tables["years"]["shed_mwh"][0] / YEAR == pytest.approx(1 - 0.95 * 0.09 / 0.15, rel=2e-3)
    assert (result.status, result.ac_check["violations"]) == ("converged", 0)


def test_a_tap_goes_down_for_generation_and_up_for_load():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 2, "existing_units": 1, "profile": "sun"}
    grid = TAPS | {"max_export_mw": 9, "export_price_profile": "price"}
    tables = {
        "generators": pv,
        "substations": grid,
        "branches": {"r_ohm": 6},
        "profiles": steps(price=[50, 50], sun=[1, 0]),
    }
    result, found = operated({"solver.rel_gap": 1e-3}, **tables)
    assert found["generators/p_mw"] == pytest.approx([2, 0]) and not found["loads/shed_mw"].any()
    assert found["substations/p_mw"][0] < 0 and result.tables["buses"]["min_vm_pu"][0] == pytest.approx(0.98)


def test_capacitors_are_built_and_switched_in_whole_units():
    site = BANK | {"max_units": 5, "capex_per_unit": 100, "lifetime_years": 1}
    tables = {"loads": {"q_mvar": 0.7, "profile": "demand"}, "branches": {"r_ohm": 2}}
    result, found = operated(
        {"solver.rel_gap": 1e-3}, capacitors=site, profiles=steps(price=[50, 50], demand=[1, 0.35]), **tables
    )
    assert built(result) == {(1, "c"): 2}
    assert found["capacitors/q_mvar"] == pytest.approx([0.6, 0.3])


def test_a_bank_that_is_not_switched_is_always_on():
    bank = BANK | {"existing_units": 2, "switched": False}
    assert cost(branches={"r_ohm": 2}, capacitors=bank) == pytest.approx(
        cost(branches={"r_ohm": 2}, loads={"q_mvar": -0.6}), rel=3e-4
    )


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        (ring(branches=[line("ab"), line("bc"), line("ca")]), "branches, row ., closed: .* form a loop"),
        (ring(buses=BUSES), 'no closed, switchable or new branches lead from a substation to "d"'),
        ({"upgrades": CABLE | {"branch": "ba"}}, 'upgrades, row 1, branch: "ba" is not in branches.csv'),
        ({"upgrades": CABLE | {"from_bus": "a"}}, "branch: give either"),
        ({"substations": TAPS | {"min_tap": 3}}, "substations, row 1, min_tap: .* the tap range is empty"),
        ({"substations": TAPS | {"min_tap": 3, "max_tap": 5}}, "no tap keeps"),
        ({"substations": {"tap_step_pu": 0.01}}, "the tap range is empty"),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**tables)


def test_a_search_starts_from_the_network_as_it_is():
    study = feederplan.read_study("bus33-switching")
    stopped = feederplan.solve(study, max_iterations=1)
    assert stopped.total_cost <= feederplan.evaluate(study, []).total_cost * (1 + 1e-9)


def test_a_blank_cell_closes_a_new_branch_and_leaves_its_build_free():
    new = CABLE | {"upgrade": "n", "branch": None, "from_bus": "c", "to_bus": "a", "capex_per_unit": 1e7}
    study = tiny(**ring(branches=[line("ab"), line("bc", switchable=True)], upgrades=new))
    assert built(feederplan.solve(study, fix=[{"year": 1, "asset": "n", "units": None, "closed": True}]))[1, "n"] == 1
    for row, fault in (
        ({"units": None, "closed": None}, "units: the cell is blank"),
        ({"units": 0, "close": 1}, "closed"),
    ):
        with pytest.raises(feederplan.InputError, match=fault):
            feederplan.solve(study, fix=[{"year": 1, "asset": "n"} | row])
    with pytest.raises(feederplan.InputError, match='first_year: nothing could feed bus "c"'):
        tiny({"years": 3}, **ring(branches=[line("ab")], upgrades=new | {"first_year": 3}))
