"""The bundled studies against the optima of an independent implementation, as docs/reference/cases.md lists them."""

from pathlib import Path

import pytest

import feederplan
from tests.studies import built

# The published plans, as units by year and asset.
PLAN_A = {
    (1, "pv11"): 77,
    (1, "pv31"): 2,
    (9, "substation"): 1,
    **{(1, f"pv{bus}"): 85 for bus in (24, 25, 26, 27)},
}
PLAN_B = {
    **{(1, f"pv{bus}"): 85 for bus in (11, 12, 24, 25, 26, 27, 31, 32, 33, 34)},
    (9, "substation"): 1,
    (16, "substation"): 1,
    **{(20, f"wind{bus}"): 2 for bus in (21, 22, 23)},
}


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("bus34-a", 12_342_550, 12_342_671),
        ("bus34-b", 11_802_392, 11_802_392),
        ("bus34-small", 12_265_275, 12_265_288),
    ],
)
def test_the_optima_under_block_losses(name, low, high):
    """The optimum lies between `low` and `high`, which are rounded to whole euros."""
    result = feederplan.solve(name)
    assert result.status == "converged"
    assert result.rel_gap <= 1e-4
    assert low - 0.5 <= result.total_cost <= high / (1 - 1e-4)
    assert max(result.tables["history"]["lower_bound"]) <= high + 0.5


@pytest.mark.parametrize(
    ("name", "plan", "costs"),
    [
        ("bus34-a", PLAN_A, (1_203_101, 10_244_552, 291_829, 598_482, 21_596)),
        ("bus34-b", PLAN_B, (2_444_651, 8_255_600, 592_479, 509_702, 1_602)),
    ],
)
def test_the_costs_of_the_published_plans(name, plan, costs):
    rows = [{"year": year, "asset": asset, "units": units} for (year, asset), units in plan.items()]
    result = feederplan.evaluate(name, rows)
    assert result.status == "evaluated"
    assert list(result.costs.values()) == pytest.approx(costs, abs=1)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        pytest.param("bus34", 12_695_000, marks=pytest.mark.long),
        pytest.param("bus34-storage", 13_325_000, marks=pytest.mark.long),
        ("mv97", -15_241_000),
    ],
)
def test_the_optima_under_branch_flow(name, optimum):
    result = feederplan.solve(name)
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(optimum, rel=3e-3)
    assert result.ac_check["max_voltage_error_pu"] <= 0.002
    assert result.ac_check["relative_loss_error"] <= 0.02
    assert result.ac_check["violations"] == 0


def test_the_plan_that_pypsa_finds_for_two_buses():
    result = feederplan.solve("storage-2bus")
    assert result.total_cost == pytest.approx(1_398_849, abs=1)
    assert built(result) == {(1, "pv2"): 28, (1, "wind2"): 2, (1, "battery2"): 9, (1, "substation"): 1}


@pytest.mark.parametrize(
    ("emissions", "diesel_only", "total", "kg", "cap_price"),
    [
        ({"cap_kg": "none"}, True, 91_833.35, 4463.56, 0),
        ({"cap_kg": "none"}, False, 93_018.30, 4213.78, 0),
        ({"cap_kg": "none", "price_per_kg": 7.7361}, False, 93_886.77, 3639.36, 0),
        ({}, False, 98_859.85, 3444.04, 64.70),
    ],
)
@pytest.mark.filterwarnings("ignore:scenarios.csv")
def test_the_four_optima_of_ryus_day(emissions, diesel_only, total, kg, cap_price):
    """The references are exact optima for the data of Ryu and Kim (2020), without the carbon cost."""
    feederplan.new("day", "dispatch-3unit")
    if diesel_only:
        Path("day/generators.csv").unlink()
    result = feederplan.solve(feederplan.read_study("day", settings={"emissions": emissions}))
    (figures,) = result.frame("years").to_dict("records")
    assert result.total_cost - figures.get("carbon_cost", 0) == pytest.approx(total, rel=1e-3)
    assert figures["emitted_kg"] == pytest.approx(kg, rel=3e-3)
    assert figures.get("emission_cap_price_per_kg", 0) == pytest.approx(cap_price, rel=0.03)


def test_benders_and_the_monolith_enclose_one_optimum_of_the_five_nodes():
    study = feederplan.read_study("flex-5bus", settings={"years": 2})
    benders = feederplan.solve(study, method="benders")
    monolith = feederplan.solve(study, method="monolith")
    assert benders.status == "converged"
    assert monolith.status == "converged"
    assert max(benders.lower_bound, monolith.lower_bound) <= min(benders.total_cost, monolith.total_cost) + 0.01
