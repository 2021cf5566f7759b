"""Gensets, emissions, islands, reserves and tariffs, against hand calculations and published figures."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederplan
from tests.planning.hourly import cost, operated, year
from tests.studies import YEAR, built, steps, tiny

GENSET = {"genset": "g", "bus": "b", "unit_mw": 2, "existing_units": 1, "cost_per_mwh": 20}
ISLAND = {"substations": None, "islands": {"island": "rock", "bus": "a"}}
BATTERY = {"storage": "e", "bus": "b", "unit_mw": 2, "unit_mwh": 4, "existing_units": 1}
DEMAND = {"profile": "demand"}


@pytest.mark.parametrize(
    ("genset", "expected"),
    [
        ({}, 20),
        ({"cost_per_hour": 10}, 30),
        ({"cost_per_hour": 40}, 50),  # relaxed, half a unit would run, for 40
        ({"cost_per_hour": 40, "must_run": True}, 60),
        ({"min_mw": 1.5}, 50),
        ({"cost_per_mw2h": 30}, 20 * 0.5 + 30 * 0.25 + 50 * 0.5),
        ({"cost_per_mw2h": 30, "existing_units": 2}, 20 + 2 * 30 * 0.25),
    ],
)
def test_a_genset_beside_the_grid(genset, expected):
    assert cost(gensets=GENSET | genset) == pytest.approx(expected, rel=1e-4)


def test_a_ramp_limits_the_change_between_steps():
    tables = {
        "gensets": GENSET | {"ramp_mw_per_hour": 0.25},
        "loads": DEMAND,
        "profiles": steps(price=[50, 50], demand=[0.2, 1]),
    }
    assert cost({"step_hours": 2}, **tables) == pytest.approx((20 * (0.2 + 0.7) + 50 * 0.3) / 2)


@given(seed=st.integers(0, 10**6), method=st.sampled_from(["benders", "monolith"]))
def test_a_commitment_is_the_best_of_all_that_keep_their_times(seed, method):
    rng = np.random.default_rng(seed)
    count = 6
    price = rng.uniform(0, 90, count)
    demand = rng.uniform(0.3, 2, count)
    up = rng.integers(1, 4)
    down = rng.integers(1, 4)
    start = rng.uniform(0, 30)
    least = np.inf
    for on in map(np.array, product((0, 1), repeat=count)):
        change = on - np.roll(on, 1)
        held = all(np.roll(on, -t)[:up].all() for t in np.flatnonzero(change > 0))
        rested = not any(np.roll(on, -t)[:down].any() for t in np.flatnonzero(change < 0))
        if held and rested and (demand >= 0.5 * on).all():
            p = on * np.where(price > 20, demand, 0.5)
            least = min(least, np.mean(15 * on + 20 * p + price * (demand - p) + start * (change > 0)))
    genset = GENSET | {
        "min_mw": 0.5,
        "cost_per_hour": 15,
        "start_cost": start,
        "min_up_hours": up,
        "min_down_hours": down,
    }
    study = tiny(gensets=genset, loads=DEMAND, profiles=steps(price=price, demand=demand))
    result = feederplan.solve(study, method=method, rel_gap=1e-6)
    assert (result.status, result.total_cost) == ("converged", pytest.approx(YEAR * least, rel=2e-6))


def test_a_stopped_search_does_not_pass_a_relaxed_cost_off_as_true():
    site = GENSET | {"cost_per_hour": 40, "max_units": 1, "capex_per_unit": 1e4, "lifetime_years": 9}
    result = feederplan.solve(tiny(gensets=site), max_iterations=1)
    assert (result.status, result.total_cost, result.objective) == ("stopped", None, None)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_genset_that_pays_only_relaxed_is_not_built(method):
    site = GENSET | {
        "cost_per_hour": 40,
        "existing_units": 0,
        "max_units": 1,
        "capex_per_unit": 1e4,
        "lifetime_years": 1,
    }
    result = feederplan.solve(tiny(gensets=site), method=method)
    assert (result.plan, result.total_cost) == ([], pytest.approx(50 * YEAR))
    assert result.lower_bound <= 50 * YEAR * (1 + 1e-9)


@pytest.mark.parametrize(
    ("emissions", "diesel_only", "total", "kg", "price"),
    [
        ({"cap_kg": "none"}, True, 91_833.35, 4463.56, 0),
        ({"cap_kg": "none"}, False, 93_018.30, 4213.78, 0),
        ({"cap_kg": "none", "price_per_kg": 7.7361}, False, 93_886.77, 3639.36, 0),
        ({}, False, 98_859.85, 3444.04, 64.70),
    ],
)
@pytest.mark.filterwarnings("ignore:scenarios.csv")
def test_the_four_optima_of_ryus_day(emissions, diesel_only, total, kg, price):
    feederplan.new("day", "dispatch-3unit")
    if diesel_only:
        Path("day/generators.csv").unlink()
    result = feederplan.solve(feederplan.read_study("day", settings={"emissions": emissions}))
    (figures,) = result.frame("years").to_dict("records")
    assert result.total_cost - figures.get("carbon_cost", 0) == pytest.approx(total, rel=1e-3)
    assert figures["emitted_kg"] == pytest.approx(kg, rel=3e-3)
    assert figures.get("emission_cap_price_per_kg", 0) == pytest.approx(price, rel=0.03)


def test_solankis_units_rank_by_emissions_at_full_load_as_published():
    curves = {  # MW, then t/h by its square, by itself and by 1; the published t/MWh
        "G1": (2.5, 1.2228, -0.48236, 1.4235, 3.14),
        "G2": (1.4, 0.0234, 0.8114, 0.1505, 0.95),
        "G3": (0.8, 4.3792, -0.4755, 0.3449, 3.46),
        "G9": (0.31, 0, 1.8849, -0.0087, 1.86),
        "G13": (0.5, 0.0088, 8.9722, 0.0594, 9.09),
    }
    for mw, square, linear, constant, published in curves.values():
        curve = {"kg_per_mw2h": 1e3 * square, "kg_per_mwh": 1e3 * linear, "kg_per_hour": 1e3 * constant}
        figures = year(gensets=GENSET | curve | {"unit_mw": mw, "min_mw": 0.3 * mw}, loads={"p_mw": 3})
        assert figures["emitted_kg"] / mw / 1e3 == pytest.approx(published, abs=0.01)


def test_a_start_emits():
    genset = GENSET | {"min_mw": 0.5, "start_kg": 80}
    profiles = steps(price=[50, 50], demand=[0, 1])
    assert year({"step_hours": 2}, gensets=genset, loads=DEMAND, profiles=profiles)["emitted_kg"] == pytest.approx(20)


DIRTY = {"substations": {"kg_per_mwh": 500}, "gensets": GENSET | {"cost_per_mwh": 80, "kg_per_mwh": 200}}


@pytest.mark.parametrize(
    ("emissions", "total", "kg", "price"),
    [
        ({}, 50, 500, None),
        ({"price_per_kg": 0.05}, 75, 500, None),
        ({"price_per_kg": 0.2}, 120, 200, None),
        ({"cap_kg": 350 * YEAR}, 65, 350, 0.1),
        ({"cap_kg": 350 * YEAR, "fee_per_kg": 0.04}, 56, 500, 0.04),
        ({"cap_kg": 350 * YEAR, "fee_per_kg": 1}, 65, 350, 0.1),
    ],
)
def test_a_carbon_price_a_cap_and_a_fee(emissions, total, kg, price):
    figures = year({"emissions": emissions}, **DIRTY)
    found = figures["total_cost"], figures["emitted_kg"], figures.get("emission_cap_price_per_kg")
    assert found == pytest.approx((total, kg, price))


def test_the_cap_and_the_price_follow_their_trends():
    settings = {"years": 2, "emissions": {"cap_kg": 400 * YEAR, "price_per_kg": 0.01}, "growth.carbon_price": 1}
    years = feederplan.solve(tiny(settings, trends=[{"year": 2, "emission_cap": 0.75}], **DIRTY)).tables["years"]
    assert years["emitted_kg"] == pytest.approx([400 * YEAR, 300 * YEAR])
    assert years["carbon_cost"] == pytest.approx([4 * YEAR, 6 * YEAR])


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_cap_is_met_where_the_grid_is_dirtiest_and_over_the_year(method):
    scenarios = [{"scenario": name, "hours": YEAR / 2} for name in ("all", "clean")]
    profiles = [{"scenario": name, "step": 1, "price": 50, "mix": mix} for name, mix in (("all", 1.6), ("clean", 0.4))]
    tables = DIRTY | {"substations": {"kg_per_mwh": 500, "emission_profile": "mix"}}
    study = tiny({"emissions.cap_kg": 350 * YEAR}, scenarios=scenarios, profiles=profiles, **tables)
    assert feederplan.solve(study, method=method).total_cost == pytest.approx(YEAR * (50 + 30 * 0.25))


def test_a_cap_is_met_with_a_genset_that_is_on_or_off():
    tables = DIRTY | {"gensets": DIRTY["gensets"] | {"min_mw": 0.8}}
    result = feederplan.solve(tiny({"emissions.cap_kg": 350 * YEAR}, **tables))
    assert result.total_cost == pytest.approx(YEAR * (50 + 30 * 0.8))
    assert result.status == "converged"


def test_export_earns_no_emission_credit():
    grid = {"kg_per_mwh": 500, "max_export_mw": 5, "export_price_profile": "price"}
    assert year(substations=grid, gensets=GENSET)["emitted_kg"] == 0


def test_an_island_sheds_the_load_of_least_value_first():
    loads = [{"load": n, "bus": "b", "p_mw": 1.5, "unserved_cost_per_mwh": c} for n, c in (("x", 900), ("y", None))]
    assert cost(gensets=GENSET, loads=loads, **ISLAND) == pytest.approx(2 * 20 + 900)


def test_an_island_needs_reactive_power_and_passes_the_ac_check():
    tables = ISLAND | {"loads": {"q_mvar": 0.5}, "branches": {"r_ohm": 1, "x_ohm": 2}}
    with pytest.warns(UserWarning, match="nothing on it gives reactive power"):
        assert year(gensets=GENSET | {"bus": "a"}, **tables)["shed_mwh"] == pytest.approx(1, abs=1e-3)
    figures = year(gensets=GENSET | {"bus": "a", "unit_mvar": 1}, **tables)
    assert figures["generated_mwh"] == pytest.approx(1 + figures["ac_lost_mwh"], rel=2e-4)


def test_storage_bridges_an_outage():
    tables = {"substations": {"profile": "up"}, "profiles": steps(price=[50] * 4, up=[1, 1, 1, 0])}
    assert cost(**tables) == pytest.approx((3 * 50 + 10_000) / 4)
    site = BATTERY | {"existing_units": 0, "max_units": 2, "capex_per_unit": 1e4, "lifetime_years": 1}
    assert built(feederplan.solve(tiny(storage=site, **tables))) == {(1, "e"): 1}


def test_spinning_reserve_starts_a_second_unit_or_is_a_named_shortfall():
    genset = GENSET | {"unit_mw": 1.05, "cost_per_hour": 5}
    reserve = {"reserve.load_share": 0.1}
    assert cost(reserve, gensets=genset | {"existing_units": 2}, **ISLAND) == pytest.approx(30)
    result = feederplan.solve(
        tiny(reserve | {"reserve.shortfall_cost_per_mwh": 200}, gensets=genset, **ISLAND), out="run"
    )
    assert result.total_cost == pytest.approx(YEAR * (25 + 0.05 * 200))
    assert 'island "rock": spinning reserve, MW' in result.message
    assert result.tables["shortfalls"]["worst"] == pytest.approx([0.05])
    assert "spinning reserve" in Path("run/shortfalls.csv").read_text()
    assert "Where it falls short" in feederplan.report("run").read_text()


def test_renewable_output_needs_reserve_too():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 1, "existing_units": 1}
    tables = ISLAND | {"gensets": GENSET | {"cost_per_hour": 5}, "generators": pv}
    assert (cost(**tables), cost({"reserve.renewable_share": 0.25}, **tables)) == pytest.approx((0, 5))


@pytest.mark.parametrize(
    ("reserve", "kept_mwh", "lacking"),
    [
        ({"blackout_hours": 2.5}, 2.5, 0),
        ({"blackout_hours": 7, "blackout_load_share": 0.5}, 3.5, 0),
        ({"blackout_hours": 5}, 4, 1),
    ],
)
def test_energy_kept_back_for_a_blackout_is_not_traded(reserve, kept_mwh, lacking):
    found = cost({"reserve": reserve}, storage=BATTERY, profiles=steps(price=[10, 10, 90, 90]))
    assert found == pytest.approx(50 - 80 * (4 - kept_mwh) / 4 + 1000 * lacking)


def test_a_blackout_needs_power_as_well_as_energy():
    weak = BATTERY | {"unit_mw": 0.6}
    assert cost({"reserve.blackout_hours": 1}, storage=weak, profiles=steps(price=[50, 50])) == pytest.approx(450)


def test_a_peak_charge_above_its_free_level_is_shaved():
    tariff = {"peak_cost_per_mw_day": 110, "free_peak_mw": 0.5}
    tables = {"substations": tariff, "loads": DEMAND, "profiles": steps(price=[50, 50], demand=[0, 2])}
    assert cost(**tables) == pytest.approx(50 + 110 / 24 * 1.5)
    assert cost(storage=BATTERY, **tables) == pytest.approx(50 + 110 / 24 * 0.5)


def test_rafiees_battery_delivers_off_peak_energy_at_68_70_a_mwh_and_never_sells_it():
    battery = BATTERY | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    grid = {"max_export_mw": 9, "export_price_profile": "sale"}
    profiles = steps(price=[62, 92], sale=[4.34, 6.44], demand=[0, 1])
    figures = year(storage=battery, substations=grid, loads=DEMAND, profiles=profiles)
    assert (2 * figures["total_cost"], figures["sold_mwh"]) == pytest.approx((68.7, 0), abs=0.01)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_load_of_constant_impedance_is_a_shunt(method):
    line = {"r_ohm": 4, "x_ohm": 3}
    profiles = steps(price=[50, 50], demand=[1, 1])
    load = DEMAND | {"p_mw": 0.8, "q_mvar": 0.3, "p_exponent": 2}
    result = feederplan.solve(tiny(branches=line, loads=load, profiles=profiles), method=method)
    current = 1 / (0.04 + 0.03j + 1 / (0.8 - 0.3j))
    assert result.total_cost == pytest.approx(YEAR * 50 * current.real, rel=5e-4)


def test_p_and_q_have_exponents_of_their_own():
    load = {"q_mvar": 0.5, "p_exponent": 1, "q_exponent": 2}
    grid = {"vm_pu": 0.96}
    _, found = operated(loads=load, substations=grid)
    assert (found["substations/p_mw"], found["substations/q_mvar"]) == pytest.approx((0.96, 0.5 * 0.96**2), rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"gensets": GENSET | {"cost_per_mw2h": -1}}, "gensets, row 1, cost_per_mw2h: .* not convex"),
        ({"gensets": GENSET | {"kg_per_mwh": -1}}, "kg_per_mwh: the emissions fall below 0 at 2 MW"),
        ({"gensets": GENSET | {"min_mw": 3}}, "min_mw: 3 is above unit_mw"),
        ({"substations": None}, "substations.csv: this table is missing. Add it, or an islands.csv"),
        ({"islands": {"island": "rock", "bus": "b"}}, "join two substations"),
        ({"substations": {"profile": "price"}}, "profile: .* rises above 1"),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**tables)


SMALL = GENSET | {"unit_mw": 1, "min_mw": 0.5, "cost_per_mwh": 100, "kg_per_hour": 100, "kg_per_mwh": 500}


@pytest.mark.parametrize("share", [0.4, 0.6, 0.9])
@pytest.mark.parametrize("in_one_milp", [True, False])
def test_a_capped_genset_runs_in_some_steps_and_not_in_all_or_none(share, in_one_milp, monkeypatch):
    if not in_one_milp:
        monkeypatch.setattr("decomposition.second_stage.integer.discrete._BLOCK_COLUMNS", 1)
    study = tiny({"emissions.cap_kg": share * 600 * YEAR}, gensets=SMALL, profiles=steps(price=[1] * 4), **ISLAND)
    best = feederplan.solve(study, method="monolith").total_cost
    assert best < 0.7 * 10_000 * YEAR
    assert [feederplan.evaluate(study, []).total_cost, feederplan.solve(study).total_cost] == pytest.approx([best] * 2)


@pytest.mark.parametrize("small", [4_000, 0])
@pytest.mark.parametrize("limits", [{}, {"limits.unserved_mwh": 0}])
def test_a_small_genset_is_built_beside_one_that_is_too_large_to_run(limits, small, monkeypatch):
    monkeypatch.setattr("decomposition.methods.integer_search._SMALL", small)
    site = {
        "genset": "s",
        "unit_mw": 1,
        "existing_units": 0,
        "max_units": 1,
        "capex_per_unit": 1e3,
        "lifetime_years": 1,
    }
    gensets = [GENSET | {"min_mw": 1.5}, GENSET | site | {"cost_per_mwh": 120}]
    result = feederplan.solve(tiny(limits, gensets=gensets, **ISLAND))
    assert (built(result), result.total_cost) == ({(1, "s"): 1}, pytest.approx(120 * YEAR + 1e3))
    assert result.status == ("converged" if small else "stalled")


def test_a_study_that_only_its_relaxation_can_meet_is_infeasible():
    result = feederplan.solve(tiny({"limits.unserved_mwh": 0}, gensets=GENSET | {"min_mw": 1.5}, **ISLAND))
    assert result.status == "infeasible" and "with units on or off" in result.message


def test_a_genset_whose_least_output_only_invented_losses_could_take_is_stopped():
    tables = {"loads": DEMAND, "profiles": steps(demand=[1, 1.5]), "branches": {"r_ohm": 2, "x_ohm": 1}} | ISLAND
    result, found = operated(gensets=GENSET | {"bus": "a", "unit_mvar": 1, "min_mw": 1.025}, **tables)
    assert (result.ac_check["violations"], found["gensets/running_units"].tolist()) == (0, [0, 1])


@pytest.mark.parametrize(
    "tables",
    [
        {"branches": {"r_ohm": 1, "x_ohm": 1, "b_us": 50, "g_us": 5}},
        {"loads": {"q_mvar": 0.3, "p_exponent": 1, "q_exponent": 2}},
        {"loads": {"feed_in_mw": 1.2}},
    ],
)
def test_an_outage_needs_no_plant_to_keep_a_dead_feeder_live(tables):
    grid = {"profile": "up", "vm_pu": 1.03, "max_export_mw": 1}
    figures = year({"solver.rel_gap": 1e-4}, substations=grid, profiles=steps(price=[50, 50], up=[1, 0]), **tables)
    assert figures["shed_mwh"] == pytest.approx(0 if "feed_in_mw" in tables.get("loads", {}) else 0.5, abs=0.02)
