"""The greedy baseline: its plans by hand, their limits, and their cost beside that of Benders."""

import json
from pathlib import Path

import pytest

import feederplan
from hpc.bench.greedy import greedy_plan
from tests.commands import run, saved
from tests.peers import pandapower_flow
from tests.planning.devices.test_upgrade import outgrown_twice
from tests.planning.reinforcement.test_search import BEST_PLAN, chain
from tests.planning.rows import CABLE, GENERATOR, buses, line
from tests.studies import YEAR, tiny


def greedy_builds(study):
    return {(stage + 1, asset): units for (stage, asset), units in greedy_plan(study).built.items()}


@pytest.mark.parametrize(
    ("repeat_upgrades", "plan"), [(True, {(1, "small"): 1, (3, "large"): 1}), (False, {(1, "large"): 1})]
)
def test_an_overload_gets_the_cheapest_cable_that_carries_it(repeat_upgrades, plan):
    assert greedy_builds(outgrown_twice(repeat_upgrades)) == plan


def test_the_rule_takes_back_a_cable_that_is_outgrown():
    assert greedy_builds(chain()) == BEST_PLAN


def test_a_voltage_gets_the_cable_that_helps_most_for_its_price():
    def feeder(r_ohm, **tables):
        generator = GENERATOR | {"bus": "c", "unit_mw": 2, "curtailable": False}
        branches = [line("ab", 1), line("bc", r_ohm)]
        return tiny(
            buses=buses("abc"), branches=branches, loads={"bus": "a", "p_mw": 3}, generators=generator, **tables
        )

    cable = CABLE | {"r_ohm": 0.5, "x_ohm": 0.5, "max_mva": None}
    cables = [cable | {"upgrade": f"new {name}", "branch": name} for name in ("ab", "bc")]
    assert greedy_builds(feeder(2, upgrades=cables)) == {(1, "new bc"): 1}
    before, after = (pandapower_flow(feeder(r_ohm), [0, 0, 2], [0, 0, 0]).res_bus.vm_pu[2] for r_ohm in (2, 0.5))
    assert after < 1.05 < before


def test_the_rule_ends_where_no_cable_is_enough():
    assert greedy_builds(tiny(branches={"max_mva": 0.5}, upgrades=CABLE | {"max_mva": 0.8})) == {(1, "cable"): 1}


def test_bench_costs_the_greedy_plan_which_holds_the_limits_and_is_dearer():
    """The load is 1 MW and then 2 MW. The rule buys a cable for each year, and Benders the larger one at once."""
    cable = CABLE | {"lifetime_years": 10}
    study = tiny(
        {"years": 2, "growth.all_loads": 1, "network.repeat_upgrades": True},
        branches={"max_mva": 0.5},
        upgrades=[
            cable | {"upgrade": "small", "max_mva": 1.5, "capex_per_unit": 4e4},
            cable | {"upgrade": "large", "max_mva": 2.5, "capex_per_unit": 5e4},
        ],
    )
    done = run("bench", saved(study), "--methods", "benders,greedy", "--out", "bench")
    assert done.returncode == 0, done.stderr
    ours, greedy = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert (ours["status"], greedy["status"]) == ("converged", "evaluated")
    assert ours["objective"] == pytest.approx(3 * 50 * YEAR + 2 * 5000)
    assert greedy["objective"] == pytest.approx(3 * 50 * YEAR + 2 * 4000 + 5000)
    plan = [{"year": year, "asset": asset, "units": units} for (year, asset), units in greedy_builds(study).items()]
    assert feederplan.assess(study, plan)["violations"] == []
