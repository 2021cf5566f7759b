"""Voltage bands and ratings, against hand calculations in per unit."""

import math

import pytest

from tests.planning.hourly import year
from tests.planning.rows import GENERATOR


@pytest.mark.parametrize(
    ("settings", "tables", "served"),
    [
        # At the lowest voltage V, a resistance r delivers V x (the substation's voltage - V) / r.
        ({}, {"branches": {"r_ohm": 10}}, 0.95 * 0.05 / 0.1),
        ({"network.min_vm_pu": 0.92}, {"branches": {"r_ohm": 10}}, 0.92 * 0.08 / 0.1),
        ({}, {"branches": {"r_ohm": 10}, "substations": {"vm_pu": 1.02}}, 0.95 * 0.07 / 0.1),
        # Behind a reactance x, and with Q = P, the power solves (V + x P / V)^2 + (x P / V)^2 = 1.
        (
            {},
            {"branches": {"x_ohm": 10}, "loads": {"p_mw": 1, "q_mvar": 1}},
            (math.sqrt(2 - 0.95**2) - 0.95) * 0.95 / 0.2,
        ),
        # A rating of 0.6 MVA is used at a power factor of 0.8, which is Q/P = 0.75.
        ({}, {"branches": {"max_mva": 0.6}, "loads": {"q_mvar": 0.75}}, 0.6 * 0.8),
        ({}, {"substations": {"existing_mva": 0.6}, "loads": {"q_mvar": 0.75}}, 0.6 * 0.8),
        ({"network.model": "block-losses"}, {"substations": {"existing_mva": 0.6, "max_q_ratio": 0.75}}, 0.6 * 0.8),
    ],
)
def test_load_is_shed_at_each_limit(settings, tables, served):
    figures = year(settings | {"network.unserved_cost_per_mwh": 900}, **tables)
    assert 1 - figures["shed_mwh"] == pytest.approx(served, rel=1e-3)
    assert figures["unserved_cost"] == pytest.approx(900 * figures["shed_mwh"])


def test_a_bus_can_have_a_band_of_its_own():
    buses = [{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 10, "min_vm_pu": 0.97, "max_vm_pu": 1.01}]

    importing = year(buses=buses, branches={"r_ohm": 10})
    assert importing["min_vm_pu"] == pytest.approx(0.97, abs=1e-4)

    exporting = year(
        buses=buses,
        branches={"r_ohm": 1},
        generators=GENERATOR | {"unit_mw": 5},
        substations={"max_export_mw": 9, "export_price_profile": "price"},
    )
    assert exporting["max_vm_pu"] == pytest.approx(1.01, abs=1e-4)
