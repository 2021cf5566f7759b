"""Small made-up studies in which a subproblem is not convex, or a yearly limit couples the dispatches."""

from pathlib import Path

import numpy as np
import pytest

import feederplan

pytestmark = pytest.mark.filterwarnings("ignore:scenarios.csv, hours")


def study(name, **settings):
    return feederplan.read_study(Path(__file__).parent / "studies" / name, settings=settings)


def plan(**units):
    return [{"year": 1, "asset": asset, "units": count} for asset, count in units.items()]


def use_the_lp_solver(monkeypatch):
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: False)


def test_a_blend_of_dispatches_meets_the_cap_once_it_is_ac_feasible():
    capped = study("blend-at-a-cap")
    result = feederplan.evaluate(capped, plan(g0=1, e1=2))
    assert result.ac_check["violations"] == 0
    assert 0.999 < result.tables["years"]["emitted_kg"][0] / capped.settings.emissions.cap_kg <= 1 + 1e-7


def test_the_directions_of_stores_suit_the_price_of_the_cap(monkeypatch):
    """At a price of 0 the stores would be given directions that later force load to be shed."""
    result = feederplan.evaluate(study("stores-under-a-cap"), plan(g0=3, e0=3))
    use_the_lp_solver(monkeypatch)
    peer = feederplan.evaluate(study("stores-under-a-cap"), plan(g0=3, e0=3))
    assert result.total_cost == pytest.approx(peer.total_cost, rel=3e-3)


def test_a_unit_that_one_configuration_of_the_network_cannot_take_is_tried_in_the_others(monkeypatch):
    result = feederplan.solve(study("another-shape"))
    use_the_lp_solver(monkeypatch)
    assert result.total_cost == pytest.approx(feederplan.solve(study("another-shape")).total_cost, rel=1e-3)


def test_a_capacitor_that_is_always_on_has_a_value_at_every_bus():
    sites = feederplan.solve(study("fixed-capacitor")).tables["sites"]
    assert "capacitor" in sites["technology"]
    assert np.isfinite(sites["value_per_unit"]).all()


def test_losses_are_not_imported_while_output_is_curtailed():
    result = feederplan.solve(study("unpriced-supply"))
    assert (result.status, result.total_cost) == ("converged", pytest.approx(0, abs=1e-3))


def test_a_finer_gap_gives_no_costlier_dispatch():
    def cost_at(gap):
        return feederplan.evaluate(study("shedding-pays", **{"solver.rel_gap": gap}), plan(g0=1, cap=1)).total_cost

    assert cost_at(gap=1e-7) == pytest.approx(cost_at(gap=1e-4), rel=1e-5)
