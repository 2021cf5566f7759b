"""Complete runs by the radial solver: its prices, and what happens when it fails."""

import h5py
import numpy as np
import pytest

import feederplan
from decomposition.errors import SolverError
from decomposition.methods.master import Master
from planning.radial.dispatch import polishing
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus
from tests.planning.hourly import operated
from tests.planning.repair.test_repair import BATTERY, DAY, EXPORT, LINE, PV, tempting
from tests.studies import YEAR, random_study, steps, tiny

CONGESTED = {
    "branches": LINE,
    "generators": PV | {"max_units": 0, "existing_units": 10},
    "substations": EXPORT,
    "profiles": steps(**DAY, third=[0, 0, 1, 0], first=[1, 0, 0, 0]),
}
TOWN = {"load": "town", "bus": "b", "p_mw": 1, "profile": "demand"}


@pytest.mark.parametrize(
    ("solver", "column", "price"),
    [("radial", "p_mw", "price_per_mwh"), ("radial", "q_mvar", "price_per_mvarh"), ("lp", "p_mw", "price_per_mwh")],
)
def test_a_nodal_price_is_what_more_demand_costs(solver, column, price, monkeypatch):
    """In the first step the line has losses. In the third, voltage rise curtails the plant beside the load."""
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: solver == "radial")
    tables = CONGESTED | ({"generators": []} if solver == "lp" else {})
    settings = {"network.loss_cost_per_mwh": 7}
    town = TOWN | {"q_mvar": 0.3}
    result, _ = operated(settings, loads=[town], **tables)
    with h5py.File("run/results.h5") as file:
        prices = file[f"operation/buses/{price}"][0, 0, :, 1]
    for step, profile in ((0, "first"), (2, "third")):
        more = {"load": "more", "bus": "b", "p_mw": 0, "profile": profile, column: 1e-4}
        added = feederplan.solve(tiny(settings, loads=[town, more], **tables)).total_cost - result.total_cost
        assert prices[step] == pytest.approx(added / (1e-4 * YEAR / 4), rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("table", ["generators", "storage"])
def test_the_value_of_a_unit_at_a_bus_that_was_not_listed_is_what_it_saves_there(table):
    site = {
        "max_units": 1,
        "existing_units": 0,
        "capex_per_unit": 1e9,
        "lifetime_years": 1,
        "bus": "a",
        "unit_mw": 1e-4,
    }
    site = PV | site | {"generator": "new"} if table == "generators" else BATTERY | site | {"unit_mwh": 1e-4}

    def solved(row):
        rows = [CONGESTED["generators"], row] if table == "generators" else [row]
        return feederplan.solve(tiny(loads=TOWN, **CONGESTED | {table: rows}))

    result = solved(site)
    values = dict(zip(result.tables["sites"]["bus"], result.tables["sites"]["value_per_unit"], strict=True))
    for bus in "ab":
        saved = result.total_cost - solved(site | {"bus": bus, "existing_units": 1}).total_cost
        assert values[bus] == pytest.approx(saved, rel=2e-3)
    assert values["a"] != pytest.approx(values["b"], rel=0.1)


def test_subproblems_without_a_dispatch_go_to_the_lp_and_are_counted(monkeypatch):
    study = random_study(3)
    reference = feederplan.solve(study, rel_gap=1e-2)
    optimise = Dispatcher.optimise

    def failing(dispatcher, members, with_bars=False):
        outcomes = optimise(dispatcher, members, with_bars)
        return np.where(dispatcher.request.precision.is_rough & (members == 0), DispatchStatus.FAILED, outcomes)

    monkeypatch.setattr(Dispatcher, "optimise", failing)
    result = feederplan.solve(study, rel_gap=1e-2)
    assert (reference.lp_fallbacks, result.status) == (0, "converged")
    assert result.lp_fallbacks > 0
    assert result.total_cost == pytest.approx(reference.total_cost, rel=1e-2)


def test_a_plan_whose_dispatch_cannot_be_polished_is_left_to_the_lp_and_repaired(monkeypatch, capsys):
    study = tempting("voltage rise")
    reference = feederplan.solve(study)
    monkeypatch.setattr(polishing, "polish", lambda _, members: np.zeros(len(members), dtype=bool))
    result = feederplan.solve(study, progress=True)
    assert "left to the LP" in capsys.readouterr().err
    assert (result.ac_check["violations"], result.lp_fallbacks > 0) == (0, True)
    assert result.lower_bound <= reference.total_cost + 1e-3 * abs(reference.total_cost)


def test_a_failure_while_looking_for_better_plans_keeps_the_plan(monkeypatch):
    propose = Master.propose

    def failing(master, state, gap):
        if state.incumbent is not None:
            raise SolverError("HiGHS ended with: Unknown")
        return propose(master, state, gap)

    monkeypatch.setattr(Master, "propose", failing)
    result = feederplan.solve(tempting("voltage rise"))
    assert (result.status, result.ac_check["violations"]) == ("stalled", 0)
    assert "The search for a better plan failed. HiGHS ended with: Unknown" in result.message


def test_a_long_silence_is_broken_also_without_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("hpc.runs.supervisor.SILENCE_SECONDS", 0.0)
    monkeypatch.setattr("hpc.runs.supervisor._LISTEN_SECONDS", 0.0)
    feederplan.solve(tempting("voltage rise"), progress=True)
    said = capsys.readouterr().err
    for activity in ("Building the model", "Searching, 0 of 1 subproblems", "Dispatching the plan", "Working out"):
        assert f"({activity}" in said
