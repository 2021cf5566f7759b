"""Studies in which it pays the relaxation to cheat. pandapower judges the dispatch that comes out."""

import h5py
import numpy as np
import pytest

import feederplan
from tests.peers import pandapower_flow
from tests.studies import built, steps, tiny

LINE = {"r_ohm": 4, "x_ohm": 2}
PV = {"generator": "pv", "bus": "b", "unit_mw": 0.25, "profile": "sun", "max_units": 20}
PV |= {"capex_per_unit": 50_000, "lifetime_years": 20}
BATTERY = {"storage": "battery", "bus": "b", "unit_mw": 0.25, "unit_mwh": 0.25, "existing_units": 2}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
DAY = {"sun": [0, 0.5, 1, 0.9], "demand": [1, 0.6, 0.3, 0.4], "price": [80, 60, 50, 55], "sale": [40, 40, 40, 40]}
EXPORT = {"max_export_mw": 9, "export_price_profile": "sale"}


def tempting(name, **more):
    tables = {"branches": LINE, "loads": {"profile": "demand"}, "storage": BATTERY, "profiles": steps(**DAY)}
    must_run = PV | {"curtailable": False}
    tables |= {
        "voltage rise": {"generators": must_run, "substations": EXPORT},
        "capped export": {"generators": must_run, "substations": EXPORT | {"max_export_mw": 0.4}},
        "negative prices": {"generators": PV, "profiles": steps(**DAY | {"price": [80, -20, -60, -40]})},
    }[name]
    return tiny({"solver.rel_gap": 1e-4}, **tables | more)


@pytest.mark.parametrize("name", ["voltage rise", "capped export", "negative prices"])
@pytest.mark.parametrize("solver", ["radial", "lp"])
def test_the_dispatch_is_real_and_only_the_lp_needs_a_repair(name, solver, capsys, monkeypatch):
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: solver == "radial")
    study = tempting(name)
    result = feederplan.solve(study, out="run", progress=True)
    assert ("Repairing" in capsys.readouterr().err) == (solver == "lp")
    assert result.status in ("converged", "stalled")
    assert result.ac_check["violations"] == 0
    with h5py.File("run/results.h5") as file:
        operation = {
            f"{table}/{name}": data[0, 0]
            for table in file["operation"]
            for name, data in file["operation"][table].items()
            if name != "names"
        }
    assert np.minimum(operation["storage/charge_mw"], operation["storage/discharge_mw"]).max() < 1e-6
    limit = study.tables["substations"][0].max_export_mw
    for step in range(4):
        flow = pandapower_flow(study, operation["buses/p_mw"][step], operation["buses/q_mvar"][step])
        assert flow.res_bus.vm_pu.max() <= 1.051
        assert -flow.res_ext_grid.p_mw[0] <= 1.01 * limit + 1e-4
        assert operation["branches/loss_mw"][step, 0] == pytest.approx(flow.res_line.pl_mw[0], rel=0.02, abs=1e-4)


@pytest.mark.parametrize("name", ["voltage rise", "capped export", "negative prices"])
def test_no_plan_beats_the_bound_or_the_repaired_plan(name):
    study = tempting(name)
    result = feederplan.solve(study)
    every = [feederplan.evaluate(study, [{"year": 1, "asset": "pv", "units": n}]) for n in range(16)]
    best = min(one.total_cost for one in every if one.status == "evaluated")
    assert result.lower_bound <= best + 1e-6 * abs(best)
    assert result.total_cost == pytest.approx(best, rel=1e-3)
    assert result.rel_gap < 0.01


def test_must_run_output_that_only_invented_losses_could_take_is_infeasible():
    existing = {"generator": "pv", "bus": "b", "unit_mw": 0.72, "profile": "sun", "existing_units": 1}
    study = tempting("capped export", generators=existing | {"curtailable": False}, storage=[])
    result = feederplan.solve(study)
    assert result.status == "infeasible"
    assert 'year 1, scenario "all": in step 3, generator "pv"' in result.message
    # The output, less the load, the export and the losses.
    amount = result.message.partition('what bus "b" can take by ')[2].removesuffix(" MW")
    assert float(amount) == pytest.approx(0.72 - 0.3 - 0.4 - 0.04 * 0.41**2, abs=5e-4)


def test_the_losses_of_a_rejected_plan_do_not_make_a_study_infeasible():
    must_run = {"generator": "g", "bus": "b", "unit_mw": 0.5, "max_units": 8, "curtailable": False}
    must_run |= {"capex_per_unit": 1e5, "lifetime_years": 10}
    tables = {"branches": {"r_ohm": 3.8, "x_ohm": 4}, "loads": {"bus": "a", "p_mw": 5}, "generators": must_run}
    result = feederplan.solve(tiny({"limits.renewable_share": 0.19}, **tables))
    assert (built(result), result.ac_check["violations"]) == ({(1, "g"): 2}, 0)
