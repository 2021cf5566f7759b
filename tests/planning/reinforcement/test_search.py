"""The search among conductors, against all plans of a study and against hand calculations."""

import pytest

import feederplan
from planning.reinforcement.search import ReinforcementSearch
from tests.commands import run, saved, summary
from tests.generated.reinforcement import examine
from tests.planning.rows import CABLE, GENERATOR, buses, line
from tests.studies import YEAR, built, tiny

QUICK_SEEDS = range(4)
LONG_SEEDS = range(4, 40)

# For `chain`: each line gets the cheapest cable that lasts, in the year in which its flow passes 2.5 MW.
BEST_PLAN = {(1, "ab 9"): 1, (2, "bc 9"): 1, (3, "cd 4"): 1}


def chain(r_ohm=0.05):
    """Buses b, c and d in a row each feed in 1, 1.7 and 2.89 MW in the three years. Each line takes 2.5 MVA."""
    names = ("ab", "bc", "cd")
    cable = CABLE | {"r_ohm": r_ohm / 2, "x_ohm": r_ohm, "lifetime_years": 20}
    return tiny(
        {"years": 3, "growth.all_generation": 0.7, "network.loss_cost_per_mwh": 50, "solver.rel_gap": 1e-4},
        buses=buses("abcd"),
        branches=[line(name, r_ohm, max_mva=2.5) for name in names],
        upgrades=[
            cable | {"upgrade": f"{name} {mva}", "branch": name, "max_mva": mva, "capex_per_unit": 1e5 * mva}
            for name in names
            for mva in (4, 9)
        ],
        loads={"bus": "a", "p_mw": 9},
        generators=[GENERATOR | {"generator": bus, "bus": bus, "curtailable": False} for bus in "bcd"],
    )


@pytest.mark.parametrize("seed", [*QUICK_SEEDS, *(pytest.param(seed, marks=pytest.mark.long) for seed in LONG_SEEDS)])
def test_a_drawn_study_gets_the_best_of_all_its_plans(seed):
    assert examine(seed).faults == []


def test_the_search_closes_the_gap_with_the_plan_of_a_hand_calculation(monkeypatch):
    endings = []
    search = ReinforcementSearch.run

    def recorded(self):
        endings.append(search(self))
        return endings[-1]

    monkeypatch.setattr(ReinforcementSearch, "run", recorded)
    result = feederplan.solve(chain())
    assert (endings, result.status, built(result)) == (["converged"], "converged", BEST_PLAN)


def test_two_ranks_find_the_same_plan():
    assert run("solve", saved(chain()), "--out", "run", ranks=2).returncode == 0
    assert (summary("run")["ranks"], built(feederplan.load_result("run"))) == (2, BEST_PLAN)
    assert summary("run")["total_cost"] == pytest.approx(feederplan.evaluate(chain(), "run/plan.csv").total_cost)


def test_a_search_that_is_stopped_after_each_iteration_ends_with_the_same_plan():
    unbroken = feederplan.solve(chain())
    result = feederplan.solve(chain(), out="run", max_iterations=1)
    assert result.status == "stopped"
    for _ in range(unbroken.iterations + 2):
        if result.status == "stopped":
            result = feederplan.resume("run", max_iterations=1)
    assert (result.status, built(result)) == ("converged", BEST_PLAN)
    assert result.total_cost == pytest.approx(unbroken.total_cost)


@pytest.mark.parametrize("r_ohm", [0, 1])
@pytest.mark.parametrize("is_existing", [True, False])
@pytest.mark.parametrize("margin", [-1e-5, 1e-5])
def test_a_rating_that_is_missed_by_a_hair_is_missed(r_ohm, is_existing, margin):
    """Behind a resistance r, an output of 2 pu has the voltage v with v (v - 1) = 2 r, and the current 2 / v."""
    r_pu = r_ohm / 100
    current = 2 / (0.5 + (0.25 + 2 * r_pu) ** 0.5)
    rating = current * (1 + margin)
    cable = CABLE | {"r_ohm": r_ohm}
    study = tiny(
        {"solver.rel_gap": 1e-4},
        branches={"r_ohm": r_ohm, "max_mva": rating if is_existing else 1},
        upgrades=[cable | {"upgrade": "tight", "max_mva": rating}, cable | {"upgrade": "ample", "capex_per_unit": 3e4}],
        loads={"bus": "a", "p_mw": 3},
        generators=GENERATOR | {"unit_mw": 2, "curtailable": False},
    )
    result = feederplan.solve(study)
    if margin < 0:
        plan, annuity = {(1, "ample"): 1}, 15_000
    elif is_existing:
        plan, annuity = {}, 0
    else:
        plan, annuity = {(1, "tight"): 1}, 5000
    assert (result.status, built(result)) == ("converged", plan)
    assert result.total_cost == pytest.approx((1 + r_pu * current**2) * 50 * YEAR + annuity)
