"""Steps in which the substation is out of service."""

import pytest

import feederplan
from tests.planning.hourly import cost, year
from tests.planning.rows import BATTERY, CABLE, GENERATOR, buses, line
from tests.studies import YEAR, built, steps, tiny


def test_storage_bridges_an_outage():
    outage = {"substations": {"profile": "up"}, "profiles": steps(price=[50] * 4, up=[1, 1, 1, 0])}
    # Without storage, the load is shed in one hour of four, at the default price of 10,000.
    assert cost(**outage) == pytest.approx((3 * 50 + 10_000) / 4)

    battery = BATTERY | {"existing_units": 0, "max_units": 2, "capex_per_unit": 1e4, "lifetime_years": 1}
    result = feederplan.solve(tiny(storage=battery, **outage))
    assert built(result) == {(1, "e"): 1}


def test_a_store_that_cannot_give_the_reactive_power_is_warned_of():
    outage = {"substations": {"profile": "up"}, "profiles": steps(price=[50, 50], up=[1, 0]), "loads": {"q_mvar": 0.2}}
    with pytest.warns(UserWarning, match="gives reactive power in an outage"):
        tiny(storage=BATTERY, **outage)
    assert tiny(storage=BATTERY | {"unit_mvar": 0.2}, **outage).warnings == []


@pytest.mark.parametrize(
    ("tables", "shed_mw"),
    [
        ({"branches": {"r_ohm": 1, "x_ohm": 1, "b_us": 50, "g_us": 5}}, 0.5),
        ({"loads": {"q_mvar": 0.3, "p_exponent": 1, "q_exponent": 2}}, 0.5),
        ({"loads": {"feed_in_mw": 1.2}}, 0),  # the feed-in covers the load
    ],
    ids=["shunts", "voltage-dependent load", "feed-in"],
)
def test_an_outage_needs_no_plant_to_keep_a_dead_feeder_live(tables, shed_mw):
    """The substation is out for half of the time."""
    figures = year(
        {"solver.rel_gap": 1e-4},
        substations={"profile": "up", "vm_pu": 1.03, "max_export_mw": 1},
        profiles=steps(price=[50, 50], up=[1, 0]),
        **tables,
    )
    assert figures["shed_mwh"] == pytest.approx(shed_mw, abs=0.02)


def test_nothing_flows_in_an_outage_if_nothing_can_supply_the_reactive_losses():
    """It would pay to send the PV's output to the battery, and the tangent at a flow of 0 shows no losses."""
    with pytest.warns(UserWarning, match="gives reactive power in an outage"):
        study = tiny(
            {"solver.rel_gap": 1e-3},
            buses=buses("abcd"),
            branches=[line("ab"), line("bc"), line("bd")],
            loads={"q_mvar": 0.3},
            generators=[GENERATOR | {"generator": bus, "bus": bus, "profile": "sun"} for bus in "cd"],
            storage=BATTERY,
            substations={"profile": "up"},
            profiles=steps(price=[50, 50, 90], up=[1, 0, 1], sun=[0, 1, 0]),
        )
    result = feederplan.solve(study)
    assert (result.status, result.lp_fallbacks) == ("converged", 0)
    assert result.tables["years"]["generated_mwh"] == pytest.approx([0], abs=10)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_tie_that_is_not_built_lets_nothing_trip_on_a_feeder_that_is_supplied(method):
    """The sun shines only while the other feeder is out. A second unit of PV would then have nowhere to go."""
    pv = {"bus": "d", "unit_mw": 0.8, "profile": "sun", "curtailable": False, "existing_units": 0, "max_units": 2}
    source = {"existing_mva": 10, "price_profile": "price"}
    study = tiny(
        {"solver.rel_gap": 1e-3},
        buses=buses("abcd"),
        branches=[line("ab", switchable=True), line("cd", switchable=True)],
        loads=[{"load": bus, "bus": bus, "p_mw": 1} for bus in "bd"],
        substations=[
            source | {"substation": "a", "bus": "a", "profile": "up"},
            source | {"substation": "c", "bus": "c"},
        ],
        generators=GENERATOR | pv | {"capex_per_unit": 1000, "lifetime_years": 1},
        upgrades=CABLE | {"branch": None, "from_bus": "b", "to_bus": "d", "capex_per_unit": 1e10},
        profiles=steps(price=[50, 50], up=[1, 0], sun=[0, 1]),
    )
    assert built(feederplan.solve(study, method=method)).get((1, "g")) == 1


def test_a_trend_that_takes_a_substation_to_zero_is_an_outage():
    study = tiny(
        {"years": 2},
        branches={"r_ohm": 1, "x_ohm": 1, "b_us": 50},
        substations={"profile": "up"},
        profiles=steps(price=[50], up=[1]),
        trends=[{"year": 2, "up": 0}],
    )
    assert feederplan.solve(study).tables["years"]["shed_mwh"] == pytest.approx([0, YEAR], abs=1)


def test_the_bounds_on_flows_allow_for_feed_in_that_trips():
    """The generator gives reactive power only along with active power, for which the feed-in has to make room."""
    study = tiny(
        {"solver.rel_gap": 1e-3},
        branches={"r_ohm": 1, "x_ohm": 1, "max_mva": None},
        loads={"q_mvar": 0.2, "feed_in_mw": 1},
        generators=GENERATOR | {"bus": "a", "unit_mw": 2, "max_q_ratio": 0.3},
        substations={"profile": "up"},
        profiles=steps(price=[50, 50], up=[1, 0]),
    )
    result = feederplan.solve(study, method="monolith")
    assert (result.status, result.tables["years"]["shed_mwh"]) == ("converged", pytest.approx([0], abs=1e-3))


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_tap_changer_cannot_turn_the_cancelled_no_load_losses_into_supply(method):
    taps = {"tap_bus": "a", "tap_step": 0.015, "min_tap": -9, "max_tap": 9, "g_us": 200, "b_us": -100}
    study = tiny(branches=taps, substations={"profile": "up"}, profiles=steps(price=[50, 50], up=[1, 0]))
    result = feederplan.solve(study, method=method)
    assert (result.status, result.shed_mwh) == ("converged", pytest.approx(YEAR / 2))
