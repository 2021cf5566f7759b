"""Generators that follow a profile, against hand calculations."""

import pytest

import feederplan
from tests.planning.hourly import cost, year
from tests.planning.rows import BATTERY, GENERATOR, SEASONS
from tests.studies import steps, tiny


@pytest.mark.parametrize(("cost_per_mwh", "output"), [(20, 0.4), (60, 0)])
def test_a_generator_runs_when_it_is_cheaper(cost_per_mwh, output):
    generator = GENERATOR | {"cost_per_mwh": cost_per_mwh, "profile": "sun"}
    figures = year(generators=generator, profiles={"sun": 0.4})
    assert figures["generated_mwh"] == pytest.approx(output)
    assert figures["curtailed_mwh"] == pytest.approx(0.4 - output)
    assert figures["total_cost"] == pytest.approx(50 - output * (50 - cost_per_mwh))


def test_a_must_run_generator_runs_anyway():
    assert cost(generators=GENERATOR | {"cost_per_mwh": 60, "curtailable": "no"}) == pytest.approx(60)


def test_at_a_negative_price_generation_gives_way():
    assert cost(generators=GENERATOR, profiles={"price": -30}) == pytest.approx(-30)


def test_reactive_power_can_come_from_generators_and_storage():
    """The load needs 0.5 Mvar and the substation gives none, so the load is served as far as its Mvar are."""
    tables = {"loads": {"q_mvar": 0.5}, "substations": {"max_q_ratio": 0}}

    generator = GENERATOR | {"unit_mw": 0.5, "max_q_ratio": 0.6}
    figures = year(generators=generator, **tables)
    assert figures["shed_mwh"] == pytest.approx(0.4)  # 1 - 0.3 / 0.5

    battery = BATTERY | {"unit_mw": 0.5, "unit_mvar": 0.4}
    figures = year(storage=battery, profiles=steps(price=[50, 50]), **tables)
    assert figures["shed_mwh"] == pytest.approx(0.2)  # 1 - 0.4 / 0.5


def test_a_generator_that_must_absorb_reactive_power_loads_the_substation():
    generator = GENERATOR | {"min_q_ratio": -0.75, "max_q_ratio": -0.75}
    result = feederplan.solve(tiny(generators=generator))
    # The generator serves the whole load, so the substation carries only its 0.75 Mvar.
    assert result.tables["assets"]["peak_mva"][0] == pytest.approx(0.75)


def test_must_run_output_that_has_nowhere_to_go_is_named():
    # The load is 1 MW in the first year and 2 MW in the second, and nothing may be exported.
    generator = GENERATOR | {"unit_mw": 1.5, "profile": "sun", "curtailable": False}
    result = feederplan.solve(tiny({"years": 2, "growth.all_loads": 1}, generators=generator, **SEASONS))
    assert result.status == "infeasible"
    assert result.message.splitlines()[1:] == [
        '  year 1, scenario "all": generator "g" has must-run output that exceeds what bus "b" can take by 0.5 MW',
        '  year 1, scenario "all": if that is not cut back, substation "grid" exceeds its export limit by 0.5 MW',
    ]
