"""Gensets: costs, ramps, commitment and emissions, against hand calculations, enumeration and published figures."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederplan
from tests.planning.hourly import cost, year
from tests.planning.rows import GENSET
from tests.studies import YEAR, steps, tiny


@pytest.mark.parametrize(
    ("genset", "expected"),
    [
        ({}, 20),
        ({"cost_per_hour": 10}, 30),
        ({"cost_per_hour": 40}, 50),  # running would cost 60; in the relaxation, half a unit would run for 40
        ({"cost_per_hour": 40, "must_run": True}, 60),
        ({"min_mw": 1.5}, 50),  # more than the load can take
        # A unit's marginal cost, 20 + 2 x 30 x P, reaches the grid's price at P = 0.5.
        ({"cost_per_mw2h": 30}, 20 * 0.5 + 30 * 0.25 + 50 * 0.5),
        ({"cost_per_mw2h": 30, "existing_units": 2}, 20 + 2 * 30 * 0.25),
    ],
)
def test_a_genset_beside_the_grid(genset, expected):
    """A genset of 2 MW at 20 per MWh competes with the grid at 50 for a load of 1 MW."""
    assert cost(gensets=GENSET | genset) == pytest.approx(expected, rel=1e-4)


def test_a_ramp_limits_the_change_between_steps():
    per_hour = cost(
        {"step_hours": 2},
        gensets=GENSET | {"ramp_mw_per_hour": 0.25},
        loads={"profile": "demand"},
        profiles=steps(price=[50, 50], demand=[0.2, 1]),
    )
    # In two hours the output rises from 0.2 to 0.7 MW, and the grid gives the other 0.3 MW.
    assert per_hour == pytest.approx((20 * (0.2 + 0.7) + 50 * 0.3) / 2)


def keeps_minimum_times(running, genset):
    """Whether a schedule of zeros and ones, which wraps round, keeps the minimum up and down times."""
    change = running - np.roll(running, 1)
    for step in range(len(running)):
        from_here = np.roll(running, -step)
        if change[step] > 0 and not from_here[: genset["min_up_hours"]].all():
            return False
        if change[step] < 0 and from_here[: genset["min_down_hours"]].any():
            return False
    return True


def cost_of_schedule(running, genset, price, demand):
    """The least mean cost per hour under a schedule of zeros and ones. It is infinite if the schedule is infeasible."""
    is_on = running == 1
    if not keeps_minimum_times(running, genset) or (demand[is_on] < genset["min_mw"]).any():
        return np.inf
    output_if_on = np.where(price > genset["cost_per_mwh"], demand, genset["min_mw"])
    output = np.where(is_on, output_if_on, 0)
    starts = is_on & ~np.roll(is_on, 1)
    running_cost = np.where(is_on, genset["cost_per_hour"], 0) + genset["cost_per_mwh"] * output
    start_cost = np.where(starts, genset["start_cost"], 0)
    return np.mean(running_cost + price * (demand - output) + start_cost)


@given(seed=st.integers(0, 10**6), method=st.sampled_from(["benders", "monolith"]))
def test_a_commitment_is_the_best_of_all_that_keep_their_times(seed, method):
    rng = np.random.default_rng(seed)
    step_count = 6
    price = rng.uniform(0, 90, step_count)
    demand = rng.uniform(0.3, 2, step_count)
    genset = GENSET | {
        "min_mw": 0.5,
        "cost_per_hour": 15,
        "min_up_hours": rng.integers(1, 4),
        "min_down_hours": rng.integers(1, 4),
        "start_cost": rng.uniform(0, 30),
    }
    schedules = product((0, 1), repeat=step_count)
    least_cost = min(cost_of_schedule(np.array(running), genset, price, demand) for running in schedules)

    study = tiny(gensets=genset, loads={"profile": "demand"}, profiles=steps(price=price, demand=demand))
    result = feederplan.solve(study, method=method, rel_gap=1e-6)
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(YEAR * least_cost, rel=2e-6)


class EmissionCurve(NamedTuple):
    """At an output of P MW, the unit emits square x P^2 + linear x P + constant tonnes an hour."""

    unit_mw: float
    square: float
    linear: float
    constant: float
    published_tonnes_per_mwh: float  # at full load


SOLANKIS_UNITS = {
    "G1": EmissionCurve(2.5, 1.2228, -0.48236, 1.4235, 3.14),
    "G2": EmissionCurve(1.4, 0.0234, 0.8114, 0.1505, 0.95),
    "G3": EmissionCurve(0.8, 4.3792, -0.4755, 0.3449, 3.46),
    "G9": EmissionCurve(0.31, 0, 1.8849, -0.0087, 1.86),
    "G13": EmissionCurve(0.5, 0.0088, 8.9722, 0.0594, 9.09),
}


def test_solankis_units_rank_by_emissions_at_full_load_as_published():
    for name, curve in SOLANKIS_UNITS.items():
        genset = GENSET | {
            "unit_mw": curve.unit_mw,
            "min_mw": 0.3 * curve.unit_mw,
            "kg_per_mw2h": 1e3 * curve.square,
            "kg_per_mwh": 1e3 * curve.linear,
            "kg_per_hour": 1e3 * curve.constant,
        }
        figures = year(gensets=genset, loads={"p_mw": 3})
        tonnes_per_mwh = figures["emitted_kg"] / curve.unit_mw / 1e3
        assert tonnes_per_mwh == pytest.approx(curve.published_tonnes_per_mwh, abs=0.01), name


def test_a_start_emits():
    figures = year(
        {"step_hours": 2},
        gensets=GENSET | {"min_mw": 0.5, "start_kg": 80},
        loads={"profile": "demand"},
        profiles=steps(price=[50, 50], demand=[0, 1]),
    )
    assert figures["emitted_kg"] == pytest.approx(20)  # one start of 80 kg in four hours
