"""The bundled studies against the optima of an independent implementation."""

import pytest

import feederplan
from tests.studies import built

PV_BUSES = (11, 12, 24, 25, 26, 27, 31, 32, 33, 34)
PLAN_A = {(1, "pv11"): 77, (1, "pv31"): 2, (9, "substation"): 1} | {(1, f"pv{bus}"): 85 for bus in range(24, 28)}
PLAN_B = {(1, f"pv{bus}"): 85 for bus in PV_BUSES} | {(9, "substation"): 1, (16, "substation"): 1}
PLAN_B |= {(20, f"wind{bus}"): 2 for bus in (21, 22, 23)}


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("bus34-a", 12_342_550, 12_342_671), ("bus34-b", 11_802_392, 11_802_392), ("bus34-small", 12_265_275, 12_265_288)],
)
def test_the_optima_under_block_losses(name, low, high):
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
    result = feederplan.evaluate(name, [{"year": y, "asset": a, "units": n} for (y, a), n in plan.items()])
    assert result.status == "evaluated"
    assert list(result.costs.values()) == pytest.approx(costs, abs=1)


@pytest.mark.parametrize(
    ("name", "optimum"), [("bus34", 12_695_000), ("bus34-storage", 13_325_000), ("mv97", -15_241_000)]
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


def test_benders_and_the_monolith_enclose_one_optimum_of_the_five_nodes():
    study = feederplan.read_study("flex-5bus", settings={"years": 2})
    benders, monolith = (feederplan.solve(study, method=method) for method in ("benders", "monolith"))
    assert benders.status == monolith.status == "converged"
    assert max(benders.lower_bound, monolith.lower_bound) <= min(benders.total_cost, monolith.total_cost) + 0.01
