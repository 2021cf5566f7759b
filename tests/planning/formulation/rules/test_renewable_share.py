"""The yearly target for the renewable share, against hand calculations."""

import pytest

import feederplan
from tests.planning.rows import GENERATOR, SEASONS
from tests.studies import YEAR, built, tiny


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_share_is_met_over_the_year_at_its_shadow_price(method):
    # A renewable MWh costs 80 - 50 = 30 more than one from the grid.
    generator = GENERATOR | {"cost_per_mwh": 80, "profile": "sun"}
    result = feederplan.solve(tiny({"limits.renewable_share": 0.3}, generators=generator, **SEASONS), method=method)
    assert result.total_cost == pytest.approx(YEAR * (50 + 0.3 * 30))
    assert result.tables["years"]["renewable_share"] == pytest.approx([0.3])
    assert result.tables["years"]["renewable_share_price_per_mwh"] == pytest.approx([30])


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_share_forces_building_and_an_unreachable_one_is_named(method):
    """Each unit gives 0.2 MW for half of the year, which is a share of 0.1."""
    pv = {
        "generator": "pv",
        "bus": "b",
        "unit_mw": 0.2,
        "profile": "sun",
        "max_units": 4,
        "capex_per_unit": 1e6,
        "lifetime_years": 1,
    }
    result = feederplan.solve(tiny({"limits.renewable_share": 0.25}, generators=pv, **SEASONS), method=method)
    assert built(result) == {(1, "pv"): 3}

    for change, missed in (
        ({}, "876 MWh"),  # (0.5 - 0.4) x 8760
        ({"renewable": False}, "4,380 MWh"),  # 0.5 x 8760
    ):
        study = tiny({"limits.renewable_share": 0.5}, generators=pv | change, **SEASONS)
        result = feederplan.solve(study, method=method)
        assert result.status == "infeasible"
        assert "year 1: " in result.message
        assert f"limits.renewable_share by {missed}" in result.message
