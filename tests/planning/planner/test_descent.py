"""Plans at the default gap, where the energy bill dwarfs the investment, against their neighbours and by hand."""

import pytest

import feederplan
from tests.planning.rows import CABLE, buses, line
from tests.studies import YEAR, built, steps, tiny_tables

YEARS = 5
PEAK_HOURS = 2
NOTICEABLE = 1e-3  # of the investment


def growing_town(settings=None, r_ohm=0, **changes):
    """A peak of 20 MW grows by 10 % a year, behind a substation of 25 MVA. It is 1.62 MW too high in year 4.

    Shedding that costs 32,400. A further transformer has an annuity of 10,000, and each needless cable one of 2,000.
    The energy costs 500 million in all, so the default gap is far larger than any of these.
    """
    names = ("ab", "bc", "bd")
    cable = CABLE | {"r_ohm": r_ohm / 2, "x_ohm": r_ohm, "max_mva": 90, "capex_per_unit": 4e4, "lifetime_years": 20}
    tables = {
        "buses": buses("abcd"),
        "branches": [line(name, r_ohm, max_mva=60) for name in names],
        "upgrades": [cable | {"upgrade": f"cable {name}", "branch": name} for name in names],
        "loads": [{"load": bus, "bus": bus, "p_mw": 10, "profile": "demand"} for bus in "cd"],
        "substations": {"existing_mva": 25, "unit_mva": 10, "max_units": 2}
        | {"capex_per_unit": 2e5, "lifetime_years": 20},
        "scenarios": [{"scenario": "all", "hours": YEAR - PEAK_HOURS}, {"scenario": "peak", "hours": PEAK_HOURS}],
        "profiles": [*steps(price=[900], demand=[0.5]), {"scenario": "peak", "step": 1, "price": 900, "demand": 1}],
    }
    settings = {"years": YEARS, "growth.all_loads": 0.1} | (settings or {})
    return feederplan.make_study(settings, **tiny_tables(**tables | changes))


def neighbours(plan):
    """Yields each plan in which one build is dropped, or is made a year earlier or later."""
    rows = [{name: row[name] for name in ("year", "asset", "units")} for row in plan]
    for row in rows:
        others = [other for other in rows if other is not row]
        yield others
        for year in (row["year"] - 1, row["year"] + 1):
            if 1 <= year <= YEARS:
                yield [*others, row | {"year": year}]


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
@pytest.mark.parametrize("settings", [{}, {"limits.unserved_mwh": 0}])
def test_a_transformer_that_pays_is_built_in_its_year_and_nothing_else_is(method, settings):
    result = feederplan.solve(growing_town(settings), method=method)
    energy_bill = sum(900 * 1.1**age * (10 * (YEAR - PEAK_HOURS) + 20 * PEAK_HOURS) for age in range(YEARS))
    assert result.inputs.settings.solver.rel_gap * energy_bill > result.capex
    assert built(result) == {(4, "grid"): 1}
    assert result.total_cost == pytest.approx(energy_bill + 2 * 10_000, abs=NOTICEABLE * 2 * 10_000)


def test_a_transformer_that_costs_more_than_the_shed_load_waits():
    """Its annuity of 50,000 lies between the cost of shedding in year 4, and the 78,000 of year 5."""
    substation = {"existing_mva": 25, "unit_mva": 10, "max_units": 2, "capex_per_unit": 1e6, "lifetime_years": 20}
    result = feederplan.solve(growing_town(substations=substation))
    assert built(result) == {(5, "grid"): 1}
    assert result.shed_mwh == pytest.approx(PEAK_HOURS * (20 * 1.1**3 - 25), rel=1e-4)


def test_no_build_can_be_dropped_or_moved_for_a_noticeable_saving():
    """With losses, each cable comes to pay in some year, as the load grows."""
    study = growing_town({"finance.discount_rate": 0.05}, r_ohm=0.001)
    result = feederplan.solve(study)
    assert len(result.plan) > 1
    own_cost = feederplan.evaluate(study, result.plan).total_cost
    noticeable = NOTICEABLE * result.costs["investment"]
    for plan in neighbours(result.plan):
        assert feederplan.evaluate(study, plan).total_cost > own_cost - noticeable, plan


def test_a_capacitor_that_pays_only_in_fractions_is_dropped():
    """Half a step would cancel the load's reactive power. The whole step only reverses it, and saves nothing."""
    capacitor = {"capacitor": "bank", "bus": "b", "unit_mvar": 1.2, "max_units": 1}
    tables = tiny_tables(
        branches={"r_ohm": 1},
        loads=[{"load": "mill", "bus": "b", "p_mw": 1, "q_mvar": 0.5}, {"load": "city", "bus": "a", "p_mw": 200}],
        substations={"existing_mva": 900},
        capacitors=capacitor | {"capex_per_unit": 3000, "lifetime_years": 10},
    )
    result = feederplan.solve(feederplan.make_study({}, **tables))
    assert (result.status, built(result)) == ("converged", {})
