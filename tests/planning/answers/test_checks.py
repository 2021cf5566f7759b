"""The checks of a final plan can fail. Each test plants one fault in the model, and expects the run to say so."""

from dataclasses import replace

import numpy as np
import pytest

import feederplan
from planning.devices.generator import Generator
from planning.formulation import investment
from planning.formulation.networks.branch_flow import BranchFlow
from tests.planning.rows import GENERATOR, GENSET
from tests.studies import tiny


def plant_in_generator(monkeypatch, method, faulty):
    """Makes the generator's calls of one method of its builder go through `faulty`, which gets the original too."""
    operate = Generator.operate

    class Builder:
        def __init__(self, builder):
            self._builder = builder

        def __getattr__(self, name):
            original = getattr(self._builder, name)
            return (lambda *arguments: faulty(original, *arguments)) if name == method else original

    monkeypatch.setattr(Generator, "operate", lambda self, builder: operate(self, Builder(builder)))


def assert_unverified(study, words):
    result = feederplan.solve(study)
    assert result.status == "unverified"
    assert words in result.message


def test_power_that_no_device_has_produced_is_found(monkeypatch):
    plant_in_generator(monkeypatch, "inject", lambda inject, p, q, bounds: inject(1.01 * p, q, bounds))
    assert_unverified(tiny(generators=GENERATOR | {"unit_mw": 0.5}), "the power balance is out by -0.005 MW")


def test_a_cost_that_the_model_leaves_out_is_found(monkeypatch):
    plant_in_generator(monkeypatch, "pay", lambda pay, kind, cost: pay(kind, 0.9 * cost))
    assert_unverified(tiny(generators=GENERATOR | {"cost_per_mwh": 20}), "the operation costs 175,200")


def test_a_yearly_limit_that_the_model_miscounts_is_found(monkeypatch):
    plant_in_generator(monkeypatch, "count", lambda count, account, amount: count(account, 2 * amount))
    study = tiny({"limits.renewable_share": 0.5}, generators=GENERATOR | {"cost_per_mwh": 80})
    assert_unverified(study, "misses limits.renewable_share by 2190 MWh")


def test_a_wrong_annuity_is_found(monkeypatch):
    add_candidate = investment._add_candidate

    def add_at_half_the_price(model, study, k, asset, spending):
        add_candidate(model, study, k, replace(asset, capex_per_unit=asset.capex_per_unit / 2), spending)

    monkeypatch.setattr(investment, "_add_candidate", add_at_half_the_price)
    site = {"existing_units": 0, "max_units": 1, "capex_per_unit": 1000, "lifetime_years": 1}
    study = tiny({"finance.discount_rate": 0}, gensets=GENSET | site)
    evaluated = feederplan.evaluate(study, [{"year": 1, "asset": "g", "units": 1}])
    assert (evaluated.status, "the investment costs 1,000" in evaluated.message) == ("unverified", True)

    # The plan that builds nothing is costed rightly, but nothing is proven about it.
    solved = feederplan.solve(study)
    assert (solved.status, solved.plan, solved.lower_bound) == ("stalled", [], None)


def test_losses_that_are_too_low_fail_the_ac_check_and_are_repaired(monkeypatch, capsys):
    """With its only tangents at ten times the flow, the LP has no losses at all."""
    study = tiny(branches={"r_ohm": 2, "x_ohm": 1})
    exact = feederplan.solve(study)
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: False)
    monkeypatch.setattr(BranchFlow, "_graded_contacts", lambda self, arc, reach: np.array([10 * reach]))
    result = feederplan.solve(study, progress=True)
    assert "the model understates the losses" in capsys.readouterr().err
    assert result.total_cost == pytest.approx(exact.total_cost, rel=1e-4)
