"""Trees of futures, risk, and what uncertainty is worth."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan
from tests.commands import run, saved
from tests.studies import YEAR, random_tables, tiny

BILL = 50 * YEAR
FORK = [
    {"future": "dear", "probability": 0.4},
    {"future": "free", "probability": 0.6, "parent": "dear", "branch_year": 2},
]
PV = {"generator": "pv", "bus": "b", "unit_mw": 1, "max_units": 1, "capex_per_unit": 1.5 * BILL, "lifetime_years": 2}


def fork(keys=None, **tables):
    """Energy costs one bill in year 1, and then three or none. PV costs three quarters of one a year."""
    trends = [{"year": 2, "price": 3}, {"year": 2, "future": "free", "price": 0}]
    return tiny({"years": 2} | (keys or {}), **{"futures": FORK, "trends": trends, "generators": PV} | tables)


def builds(result):
    return {(row["future"], row["year"]) for row in result.plan}


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_build_waits_for_what_will_be_known(method):
    result = feederplan.solve(fork(), method=method)
    assert builds(result) == {("dear", 2)}
    assert result.total_cost == pytest.approx(BILL * (1 + 0.4 * 0.75))
    assert result.tables["futures"]["total_cost"] == pytest.approx([1.75 * BILL, BILL])
    assert result.spread["futures"]["std"] == pytest.approx(0.75 * BILL * 0.24**0.5)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_risk_builds_early(method):
    result = feederplan.solve(fork({"risk": {"cvar_weight": 0.8, "cvar_level": 0.5}}), method=method)
    assert builds(result) == {("dear", 1), ("free", 1)}
    assert result.objective == pytest.approx(1.5 * BILL)
    mild = feederplan.solve(fork({"risk": {"cvar_weight": 0.1, "cvar_level": 0.5}}), method=method)
    assert mild.spread["futures"]["cvar"] == pytest.approx(BILL * (0.4 * 1.75 + 0.1) / 0.5)
    assert (mild.total_cost, mild.objective) == pytest.approx((1.3 * BILL, (0.9 * 1.3 + 0.1 * 1.6) * BILL))


def test_a_future_follows_its_parent_or_ramps_from_it():
    futures = [
        {"future": "a", "probability": 0.5},
        {"future": "b", "probability": 0.25, "parent": "a", "branch_year": 3},
        {"future": "c", "probability": 0.25, "parent": "b", "branch_year": 4},
    ]
    trends = [
        {"year": 5, "price": 5},
        {"year": 4, "future": "b", "price": 0},
        {"year": 4, "future": "c", "all_loads": 2},
    ]
    years = feederplan.solve(tiny({"years": 5}, futures=futures, trends=trends)).tables["years"]
    assert np.array(years["energy_cost"]) / BILL == pytest.approx([1, 2, 3, 4, 5, 1, 2, 1, 0, 0, 1, 2, 1, 0, 0])
    assert np.array(years["demand_mwh"][10:]) / YEAR == pytest.approx([1, 1, 1, 2, 2])


def test_the_total_budget_holds_in_each_future_and_not_on_average():
    assert builds(feederplan.solve(fork({"finance.total_budget": BILL}))) == set()


def random_tree(seed, risk):
    rng = np.random.default_rng(seed)
    (keys, tables) = random_tables(seed, share=seed % 4 == 0)
    keys |= {"years": 3, "growth": {}, "risk": {"cvar_weight": risk, "cvar_level": rng.uniform(0.3, 0.9)}}
    futures = [{"future": "f0", "branch_year": None}]
    for i in range(1, rng.integers(2, 5)):
        parent = futures[rng.integers(i)]
        futures.append(
            {"future": f"f{i}", "parent": parent["future"], "branch_year": rng.integers(parent["branch_year"] or 1, 4)}
        )
    for future, probability in zip(futures, rng.dirichlet([3] * len(futures)), strict=True):
        future["probability"] = probability
    trends = [
        {"year": 3, "future": f["future"], "demand": rng.uniform(0.5, 1.6), "capex.generator": rng.uniform(0.3, 2)}
        for f in futures
    ]
    return feederplan.make_study(keys, **tables, futures=futures, trends=trends)


@pytest.mark.parametrize("risk", [0, 0.6])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_the_bounds_of_all_methods_enclose_one_optimum(risk, seed):
    study = random_tree(seed, risk)
    results = [feederplan.solve(study, method=method, rel_gap=1e-4) for method in ("monolith", "benders", "ph")]
    if results[0].status == "infeasible":
        assert {result.status for result in results} == {"infeasible"}
        return
    assert max(result.rel_gap for result in results) <= 1e-4
    best = min(result.objective for result in results)
    assert max(result.lower_bound for result in results) <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_more_weight_on_risk_never_raises_the_cvar(seed):
    cvars = [feederplan.solve(random_tree(seed, w), rel_gap=1e-8).spread["futures"]["cvar"] for w in (0, 0.3, 0.7, 1)]
    assert (np.diff(cvars) <= 1e-7 * cvars[0]).all()


def test_worth():
    done = run("worth", saved(fork()), "--out", "worth", "--ranks", 2)
    found = json.loads(Path("worth/worth.json").read_text())
    assert done.returncode == 0
    # The mean future pays 1.2 bills in year 2, so it builds at once. So would "dear" if it knew, and "free" never.
    assert list(found["value_of_stochastic_solution"].values()) == pytest.approx([(1.5 - 1.3) * BILL] * 3)
    assert found["value_of_perfect_information"]["value"] == pytest.approx((1.3 - 0.4 * 1.5 - 0.6) * BILL)
    assert found["costs"]["for free"] == pytest.approx([4 * BILL, BILL])


def test_a_plan_out_of_sample():
    plan = feederplan.solve(fork()).plan
    assert feederplan.evaluate(fork(), plan).total_cost == pytest.approx(1.3 * BILL)
    scenarios = [{"scenario": name, "hours": YEAR / 2} for name in ("all", "dear")]
    profiles = [{"scenario": "all", "step": 1, "price": 25}, {"scenario": "dear", "step": 1, "price": 75}]
    other = tiny({"years": 2}, generators=PV, scenarios=scenarios, profiles=profiles)
    with pytest.raises(feederplan.InputError, match="--follow"):
        feederplan.evaluate(other, plan)
    spread = feederplan.evaluate(other, plan, follow="dear").spread["scenarios"]
    assert [spread[name] / BILL for name in ("mean", "std", "min", "max")] == pytest.approx([1.75, 0.5, 1.25, 2.25])


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"futures": [FORK[0], FORK[1] | {"probability": 0.5}]}, "futures, probability: they sum to 0.9, not 1"),
        (
            {"futures": [FORK[0] | {"parent": "free", "branch_year": 2}, FORK[1]]},
            "row 1, parent: the parents form a cycle",
        ),
        ({"futures": [FORK[0], FORK[1] | {"branch_year": 3}]}, "row 2, branch_year: 3 is outside the horizon"),
        ({"futures": [FORK[0], FORK[1] | {"branch_year": None}]}, "row 2, branch_year: the cell is blank"),
        ({"futures": [FORK[0], {"future": "free", "probability": 0.6}]}, "another future has no parent"),
        (
            {
                "futures": [
                    FORK[0] | {"probability": 0.2},
                    FORK[1],
                    {"future": "x", "probability": 0.2, "parent": "free", "branch_year": 1},
                ]
            },
            'row 3, branch_year: 1 is before its parent "free" branches',
        ),
        (
            {"trends": [{"year": 1, "future": "free", "price": 2}]},
            'trends, row 1, year: "free" is its parent until year 2',
        ),
        ({"trends": [{"year": 2, "future": "fre", "price": 2}]}, 'Did you mean "free"'),
    ],
)
def test_faults_in_a_tree(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault) as raised:
        fork(**tables)
    assert len(raised.value.faults) == 1


def test_a_plan_may_not_use_knowledge_too_early():
    early = {"year": 1, "asset": "pv", "units": 1, "future": "dear"}
    with pytest.raises(feederplan.InputError, match=r"plan, row 1, future: in year 1, .* have not yet branched"):
        feederplan.evaluate(fork(), [early])
    with pytest.raises(feederplan.InputError, match="have not yet branched"):
        feederplan.solve(fork(), fix=[early, early | {"future": "free", "units": 0}])
    assert builds(feederplan.solve(fork(), fix=[early])) == {("dear", 1), ("free", 1)}
