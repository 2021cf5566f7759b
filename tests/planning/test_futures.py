"""Solves over a tree of futures, with and without a weight on risk."""

import numpy as np
import pytest

import feederplan
from tests.studies import YEAR, random_tables, tiny

BILL = 50 * YEAR  # a year's cost of energy in `tiny`
FORK = [
    {"future": "dear", "probability": 0.4},
    {"future": "free", "probability": 0.6, "parent": "dear", "branch_year": 2},
]
PV = {"generator": "pv", "bus": "b", "unit_mw": 1, "max_units": 1, "capex_per_unit": 1.5 * BILL, "lifetime_years": 2}


def fork(keys=None, **tables):
    """A study of two years, in which energy costs one bill in year 1, and then three ("dear") or none ("free").

    PV serves the whole load for 0.75 bills a year. In bills, the plans cost:

        plan                         "dear"  "free"  mean
        build in year 1               1.5     1.5    1.5
        build in year 2 if "dear"     1.75    1      1.3
        never build                   4       1      2.2

    `keys` adds settings, and `tables` replaces tables.
    """
    trends = [{"year": 2, "price": 3}, {"year": 2, "future": "free", "price": 0}]
    tables = {"futures": FORK, "trends": trends, "generators": PV} | tables
    return tiny({"years": 2} | (keys or {}), **tables)


def builds(result):
    """The future and the year of each row of the plan."""
    return {(row["future"], row["year"]) for row in result.plan}


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_build_waits_for_what_will_be_known(method):
    result = feederplan.solve(fork(), method=method)
    assert builds(result) == {("dear", 2)}
    assert result.total_cost == pytest.approx(BILL * (1 + 0.4 * 0.75))
    assert result.tables["futures"]["total_cost"] == pytest.approx([1.75 * BILL, BILL])
    assert result.spread["futures"]["std"] == pytest.approx(0.75 * BILL * (0.4 * 0.6) ** 0.5)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_risk_builds_early(method):
    # If the plan waits, the worst half of the outcomes is all of "dear" and 0.1 of "free".
    cvar_of_waiting = (0.4 * 1.75 + 0.1 * 1) / 0.5  # 1.6 bills

    # At a weight of 0.8, waiting would score 0.2 x 1.3 + 0.8 x 1.6 = 1.54 bills.
    cautious = feederplan.solve(fork({"risk": {"cvar_weight": 0.8, "cvar_level": 0.5}}), method=method)
    assert builds(cautious) == {("dear", 1), ("free", 1)}
    assert cautious.objective == pytest.approx(1.5 * BILL)

    bold = feederplan.solve(fork({"risk": {"cvar_weight": 0.1, "cvar_level": 0.5}}), method=method)
    assert bold.spread["futures"]["cvar"] == pytest.approx(cvar_of_waiting * BILL)
    assert bold.total_cost == pytest.approx(1.3 * BILL)
    assert bold.objective == pytest.approx((0.9 * 1.3 + 0.1 * cvar_of_waiting) * BILL)


def test_the_total_budget_holds_in_each_future_and_not_on_average():
    # Building only in "dear" takes 1.5 bills of capex there, though just 0.4 x 1.5 on average.
    result = feederplan.solve(fork({"finance.total_budget": BILL}))
    assert builds(result) == set()


def random_tree(seed, cvar_weight):
    """A random study of three years, whose two to four futures differ in demand and in the capex of generators."""
    rng = np.random.default_rng(seed)
    study_settings, tables = random_tables(seed, share=seed % 4 == 0)
    study_settings["years"] = 3
    study_settings["growth"] = {}
    study_settings["risk"] = {"cvar_weight": cvar_weight, "cvar_level": rng.uniform(0.3, 0.9)}

    futures = [{"future": "f0", "branch_year": None}]
    for number in range(1, rng.integers(2, 5)):
        parent = futures[rng.integers(number)]
        branch_year = rng.integers(parent["branch_year"] or 1, 4)
        futures.append({"future": f"f{number}", "parent": parent["future"], "branch_year": branch_year})

    probabilities = rng.dirichlet([3] * len(futures))
    trends = []
    for future, probability in zip(futures, probabilities, strict=True):
        future["probability"] = probability
        demand = rng.uniform(0.5, 1.6)
        capex = rng.uniform(0.3, 2)
        trends.append({"year": 3, "future": future["future"], "demand": demand, "capex.generator": capex})
    return feederplan.make_study(study_settings, **tables, futures=futures, trends=trends)


@pytest.mark.parametrize("cvar_weight", [0, 0.6])
@pytest.mark.parametrize("seed", [*range(9), 143])  # at 143, with risk, HiGHS fails on a bundle of the hedging
def test_the_bounds_of_all_methods_enclose_one_optimum(cvar_weight, seed):
    study = random_tree(seed, cvar_weight)
    results = [feederplan.solve(study, method=method, rel_gap=1e-4) for method in ("monolith", "benders", "ph")]
    if results[0].status == "infeasible":
        assert {result.status for result in results} == {"infeasible"}
        return

    best = min(result.objective for result in results)
    for result in results:
        assert result.rel_gap <= 1e-4
        assert result.lower_bound <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_more_weight_on_risk_never_raises_the_cvar(seed):
    cvars = []
    for cvar_weight in (0, 0.3, 0.7, 1):
        result = feederplan.solve(random_tree(seed, cvar_weight), rel_gap=1e-8)
        cvars.append(result.spread["futures"]["cvar"])
    assert np.diff(cvars).max() <= 1e-7 * cvars[0]
