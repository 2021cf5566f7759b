"""Studies in which wasting energy pays, so that the convex relaxation is not exact. pandapower checks the dispatch."""

import numpy as np
import pytest

import feederplan
from tests.peers import pandapower_flow
from tests.planning.hourly import stored_dispatch
from tests.studies import built, steps, tiny

LINE = {"r_ohm": 4, "x_ohm": 2}
PV = {
    "generator": "pv",
    "bus": "b",
    "unit_mw": 0.25,
    "profile": "sun",
    "max_units": 20,
    "capex_per_unit": 50_000,
    "lifetime_years": 20,
}
BATTERY = {
    "storage": "battery",
    "bus": "b",
    "unit_mw": 0.25,
    "unit_mwh": 0.25,
    "existing_units": 2,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
}
DAY = {
    "sun": [0, 0.5, 1, 0.9],
    "demand": [1, 0.6, 0.3, 0.4],
    "price": [80, 60, 50, 55],
    "sale": [40, 40, 40, 40],
}
EXPORT = {"max_export_mw": 9, "export_price_profile": "sale"}
MUST_RUN_PV = PV | {"curtailable": False}

# Each reason for wasting energy, with the tables that bring it about.
REASONS = {
    "voltage rise": {"generators": MUST_RUN_PV, "substations": EXPORT},
    "capped export": {"generators": MUST_RUN_PV, "substations": EXPORT | {"max_export_mw": 0.4}},
    "negative prices": {"generators": PV, "profiles": steps(**(DAY | {"price": [80, -20, -60, -40]}))},
}


def tempting(name, **changes):
    """A study in which the relaxation gains by inventing losses, or by charging and discharging at once.

    `name` is one of `REASONS`, and `changes` replaces tables.
    """
    common = {"branches": LINE, "loads": {"profile": "demand"}, "storage": BATTERY, "profiles": steps(**DAY)}
    tables = common | REASONS[name] | changes
    return tiny({"solver.rel_gap": 1e-4}, **tables)


@pytest.mark.parametrize("name", REASONS)
@pytest.mark.parametrize("solver", ["radial", "lp"])
def test_the_dispatch_is_real_and_only_the_lp_needs_a_repair(name, solver, capsys, monkeypatch):
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: solver == "radial")
    study = tempting(name)
    result = feederplan.solve(study, out="run", progress=True)
    was_repaired = "Repairing" in capsys.readouterr().err
    assert was_repaired == (solver == "lp")
    assert result.status in ("converged", "stalled")
    assert result.ac_check["violations"] == 0

    dispatch = stored_dispatch("run")
    simultaneous_mw = np.minimum(dispatch["storage/charge_mw"], dispatch["storage/discharge_mw"])
    assert simultaneous_mw.max() < 1e-6

    # The tolerances are those of the AC check.
    max_export_mw = study.tables["substations"][0].max_export_mw
    for step in range(4):
        flow = pandapower_flow(study, dispatch["buses/p_mw"][step], dispatch["buses/q_mvar"][step])
        export_mw = -flow.res_ext_grid.p_mw[0]
        assert flow.res_bus.vm_pu.max() <= 1.051
        assert export_mw <= 1.01 * max_export_mw + 1e-4
        assert dispatch["branches/loss_mw"][step, 0] == pytest.approx(flow.res_line.pl_mw[0], rel=0.02, abs=1e-4)


@pytest.mark.parametrize("name", REASONS)
def test_no_plan_beats_the_bound_or_the_repaired_plan(name):
    study = tempting(name)
    result = feederplan.solve(study)
    evaluations = [feederplan.evaluate(study, [{"year": 1, "asset": "pv", "units": units}]) for units in range(16)]
    least_cost = min(evaluation.total_cost for evaluation in evaluations if evaluation.status == "evaluated")
    assert result.lower_bound <= least_cost + 1e-6 * abs(least_cost)
    assert result.total_cost == pytest.approx(least_cost, rel=1e-3)
    assert result.rel_gap < 0.01


def test_must_run_output_that_only_invented_losses_could_take_is_infeasible():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 0.72, "profile": "sun", "existing_units": 1, "curtailable": False}
    result = feederplan.solve(tempting("capped export", generators=pv, storage=[]))
    assert result.status == "infeasible"
    assert 'year 1, scenario "all": in step 3, generator "pv"' in result.message

    # The excess is the output, less the load, the export and the losses.
    excess_mw = result.message.partition('what bus "b" can take by ')[2].partition(" MW")[0]
    assert float(excess_mw) == pytest.approx(0.72 - 0.3 - 0.4 - 0.04 * 0.41**2, abs=5e-4)


def test_the_losses_of_a_rejected_plan_do_not_make_a_study_infeasible():
    """The share needs 0.19 x 5 = 0.95 MW after losses, which takes two units. A third would overstep the band."""
    must_run = {
        "generator": "g",
        "bus": "b",
        "unit_mw": 0.5,
        "max_units": 8,
        "curtailable": False,
        "capex_per_unit": 1e5,
        "lifetime_years": 10,
    }
    study = tiny(
        {"limits.renewable_share": 0.19},
        branches={"r_ohm": 3.8, "x_ohm": 4},
        loads={"bus": "a", "p_mw": 5},
        generators=must_run,
    )
    result = feederplan.solve(study)
    assert built(result) == {(1, "g"): 2}
    assert result.ac_check["violations"] == 0
