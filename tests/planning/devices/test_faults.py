"""A fault in a device's row is reported with its column and its cause."""

import pytest

import feederplan
from tests.planning.rows import CABLE, GENSET
from tests.studies import tiny


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"gensets": GENSET | {"cost_per_mw2h": -1}}, "gensets, row 1, cost_per_mw2h: .* not convex"),
        ({"gensets": GENSET | {"kg_per_mwh": -1}}, "kg_per_mwh: the emissions fall below 0 at 2 MW"),
        ({"gensets": GENSET | {"min_mw": 3}}, "min_mw: 3 is above unit_mw"),
        ({"substations": {"profile": "price"}}, "profile: .* rises above 1"),
        (
            {"substations": {"tap_step_pu": 0.02, "min_tap": 3, "max_tap": 2}},
            "substations, row 1, min_tap: .* the tap range is empty",
        ),
        ({"substations": {"tap_step_pu": 0.02, "min_tap": 3, "max_tap": 5}}, "no tap keeps"),  # 1.06 pu or more
        ({"substations": {"tap_step_pu": 0.01}}, "the tap range is empty"),
        ({"upgrades": CABLE | {"branch": "ba"}}, 'upgrades, row 1, branch: "ba" is not in branches.csv'),
        ({"upgrades": CABLE | {"from_bus": "a"}}, "branch: give either"),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**tables)
