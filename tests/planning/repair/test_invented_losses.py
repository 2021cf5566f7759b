"""Surplus power that the convex relaxation would burn in losses that no AC flow has, and what a plan does instead."""

import feederplan
from tests.planning.hourly import operated
from tests.planning.rows import CABLE, GENSET, ISLAND
from tests.studies import built, steps, tiny


def test_an_upgrade_cures_must_run_output_that_invented_losses_would_hide():
    """Exporting 1 MW through the existing 0.06 pu raises the voltage above its band."""
    study = tiny(
        generators={"generator": "pv", "bus": "b", "unit_mw": 2, "existing_units": 1, "curtailable": False},
        branches={"r_ohm": 6, "x_ohm": 6},
        substations={"max_export_mw": 9},
        upgrades=CABLE | {"r_ohm": 1, "x_ohm": 1},
    )
    result = feederplan.solve(study)
    assert built(result) == {(1, "cable"): 1}
    assert result.ac_check["violations"] == 0


def test_a_genset_whose_least_output_only_invented_losses_could_take_is_stopped():
    """In the first step, the load and its true losses come to 1.021 MW, just below the genset's least output."""
    result, dispatch = operated(
        gensets=GENSET | {"bus": "a", "unit_mvar": 1, "min_mw": 1.025},
        loads={"profile": "demand"},
        profiles=steps(demand=[1, 1.5]),
        branches={"r_ohm": 2, "x_ohm": 1},
        **ISLAND,
    )
    assert result.ac_check["violations"] == 0
    assert dispatch["gensets/running_units"].tolist() == [0, 1]
