"""Carbon prices and yearly caps on emissions, against hand calculations."""

import pytest

import feederplan
from tests.planning.hourly import year
from tests.planning.rows import GENSET
from tests.studies import YEAR, tiny

# A MWh from the genset costs 30 more than one from the grid and emits 300 kg less, so abating a kg costs 0.1.
DIRTY_GRID = {"kg_per_mwh": 500}
CLEAN_GENSET = GENSET | {"cost_per_mwh": 80, "kg_per_mwh": 200}


@pytest.mark.parametrize(
    ("emissions", "total", "kg", "cap_price"),
    [
        ({}, 50, 500, None),
        ({"price_per_kg": 0.05}, 75, 500, None),  # the grid serves the load: 50 + 0.05 x 500
        ({"price_per_kg": 0.2}, 120, 200, None),  # the genset does: 80 + 0.2 x 200
        ({"cap_kg": 350 * YEAR}, 65, 350, 0.1),  # each serves half
        ({"cap_kg": 350 * YEAR, "fee_per_kg": 0.04}, 56, 500, 0.04),  # the fee is cheaper: 50 + 0.04 x 150
        ({"cap_kg": 350 * YEAR, "fee_per_kg": 1}, 65, 350, 0.1),
    ],
)
def test_a_carbon_price_a_cap_and_a_fee(emissions, total, kg, cap_price):
    figures = year({"emissions": emissions}, substations=DIRTY_GRID, gensets=CLEAN_GENSET)
    assert figures["total_cost"] == pytest.approx(total)
    assert figures["emitted_kg"] == pytest.approx(kg)
    assert figures.get("emission_cap_price_per_kg") == pytest.approx(cap_price)


def test_the_cap_and_the_price_follow_their_trends():
    study = tiny(
        {"years": 2, "emissions": {"cap_kg": 400 * YEAR, "price_per_kg": 0.01}, "growth.carbon_price": 1},
        trends=[{"year": 2, "emission_cap": 0.75}],
        substations=DIRTY_GRID,
        gensets=CLEAN_GENSET,
    )
    years = feederplan.solve(study).tables["years"]
    assert years["emitted_kg"] == pytest.approx([400 * YEAR, 300 * YEAR])
    assert years["carbon_cost"] == pytest.approx([0.01 * 400 * YEAR, 0.02 * 300 * YEAR])


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_cap_is_met_where_the_grid_is_dirtiest_and_over_the_year(method):
    study = tiny(
        {"emissions.cap_kg": 350 * YEAR},
        substations=DIRTY_GRID | {"emission_profile": "mix"},
        gensets=CLEAN_GENSET,
        scenarios=[{"scenario": "all", "hours": YEAR / 2}, {"scenario": "clean", "hours": YEAR / 2}],
        profiles=[
            {"scenario": "all", "step": 1, "price": 50, "mix": 1.6},
            {"scenario": "clean", "step": 1, "price": 50, "mix": 0.4},
        ],
    )
    # In the dirty half the genset saves 800 - 200 kg a MWh, so a mean of 0.25 MW saves the 150 kg an hour.
    assert feederplan.solve(study, method=method).total_cost == pytest.approx(YEAR * (50 + 30 * 0.25))


def test_a_cap_is_met_with_a_genset_that_is_on_or_off():
    study = tiny({"emissions.cap_kg": 350 * YEAR}, substations=DIRTY_GRID, gensets=CLEAN_GENSET | {"min_mw": 0.8})
    result = feederplan.solve(study)
    # The cap needs only 0.5 MW of the genset, which cannot run below 0.8 MW.
    assert result.total_cost == pytest.approx(YEAR * (50 + 30 * 0.8))
    assert result.status == "converged"


def test_export_earns_no_emission_credit():
    substation = DIRTY_GRID | {"max_export_mw": 5, "export_price_profile": "price"}
    assert year(substations=substation, gensets=GENSET)["emitted_kg"] == 0
