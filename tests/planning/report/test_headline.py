"""What the summary, the closing message and the top of a report say about a run."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import feederplan
from feederplan.cli.summaries import of_run
from planning.report.page import chart_makers
from planning.report.run.headline import headline_of
from planning.report.run_view import RunView
from planning.results.result import Status
from tests.planning.test_futures import FORK
from tests.studies import YEAR, steps, tiny

CABLE = {
    "upgrade": "thick",
    "branch": "ab",
    "r_ohm": 0,
    "x_ohm": 0,
    "max_mva": 5,
    "length_km": 2.5,
    "capex_per_unit": 80_000,
    "lifetime_years": 40,
}
PV = {"generator": "pv", "bus": "b", "unit_mw": 4, "existing_units": 1, "profile": "sun"}


def cards(result):
    return {card.name: card for card in headline_of(RunView(result, result.inputs)).cards}


def closing(result):
    return "\n".join(of_run(result))


@pytest.fixture(scope="module")
def reinforced():
    """Demand outgrows the line in the second year."""
    settings = {"years": 2, "start_year": 2030, "growth": {"all_loads": 0.5}}
    return feederplan.solve(tiny(settings, branches={"max_mva": 1.2}, upgrades=CABLE))


def test_the_totals_are_means_over_the_futures_and_are_shown_with_their_shares():
    """By day 3 of 4 MW are curtailed. By night 0.2 of 1 MW are shed, unless a cable is built in one future."""
    futures = [FORK[0] | {"probability": 0.25}, FORK[1] | {"probability": 0.75}]
    study = tiny(
        {"years": 2},
        futures=futures,
        branches={"max_mva": 0.8},
        upgrades=CABLE,
        generators=PV,
        profiles=steps(price=[50, 50], sun=[1, 0]),
    )
    result = feederplan.evaluate(study, [{"year": 2, "asset": "thick", "units": 1, "future": "dear"}], out="run")
    expected = {"capex": 0.25 * 80_000, "shed_mwh": 1.75 * 0.2 * YEAR / 2, "curtailed_mwh": 2 * 3 * YEAR / 2}
    summary = json.loads(Path("run/summary.json").read_text())
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-3)
    assert "Shed load: 1,533 MWh over 2 years, as a mean over the futures: 8." in closing(result)  # 8.75 %
    assert "75 % of the available energy" in closing(result)
    assert cards(result)["Curtailed generation"].figure == "26,280 MWh"


def test_a_result_of_the_last_release_gets_its_totals_from_its_tables():
    shutil.copytree(Path(__file__).parents[2] / "hpc/stored/format-1-result", "run")
    result = feederplan.load_result("run")
    probability = result.frame("futures").set_index("future").probability
    for table, column in (("plan", "capex"), ("years", "shed_mwh"), ("years", "curtailed_mwh")):
        by_future = result.frame(table).groupby("future")[column].sum()
        assert getattr(result, column) == pytest.approx((by_future * probability).sum(), abs=1e-6)
    assert result.capex > 0


def test_shed_load_that_building_nothing_would_take_is_no_saving(reinforced):
    assert reinforced.cost_without_builds > 0.29 * YEAR * 10_000
    found = cards(reinforced)
    assert "Saving" not in found
    assert found["Building nothing"].figure == "fails in 2031"
    assert 'the rating of branch "ab" (125 %)' in found["Building nothing"].remark


def test_curtailment_that_building_nothing_would_take_is_a_saving():
    """The cable lets a further 1.5 MW be sold at 20, and its annuity is 2,000."""
    study = tiny(
        {"finance.discount_rate": 0},
        branches={"max_mva": 1.5},
        substations={"max_export_mw": 9, "export_price_profile": "sale"},
        upgrades=CABLE,
        generators=PV,
        profiles=steps(price=[50], sale=[20], sun=[1]),
    )
    saving = cards(feederplan.solve(study))["Saving"].figure
    assert float(saving.removesuffix(" EUR").replace(",", "")) == pytest.approx(1.5 * YEAR * 20 - 2000, rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (  # at 1.04 pu the load just fits the rating
            {"branches": {"max_mva": 1, "tap_bus": "a", "tap_step": 0.02, "min_tap": -2, "max_tap": 2}}
            | {"loads": {"p_mw": 1.04}},
            "once the reserve for tap changers is kept",
        ),
        (  # without the generator, the flow has no solution
            {"branches": {"r_ohm": 5, "x_ohm": 5}, "loads": {"p_mw": 4.5}, "generators": PV | {"unit_mw": 3}},
            "the lower voltage limit",
        ),
    ],
)
def test_shed_load_is_no_saving_where_a_plain_flow_would_hide_it(tables, words):
    study = tiny(upgrades=CABLE, profiles=steps(price=[50], sun=[1]), **tables)
    assert feederplan.evaluate(study, []).shed_mwh > 1
    assert words in cards(feederplan.solve(study))["Building nothing"].remark


def test_an_island_without_enough_plant_has_no_saving():
    plant = {"generator": "hydro", "bus": "a", "unit_mw": 2, "max_units": 1, "max_q_ratio": 0.5}
    plant |= {"capex_per_unit": 1e6, "lifetime_years": 20}
    study = tiny(substations=[], islands={"island": "isle", "bus": "a"}, generators=plant)
    assert "less than its peak demand" in cards(feederplan.solve(study))["Building nothing"].remark


def test_the_gap_is_in_money_beside_the_investment(reinforced):
    result = replace(reinforced, lower_bound=reinforced.objective - 5000, rel_gap=5000 / reinforced.objective)
    assert "Gap: 5,000 EUR, beside a discounted investment of 2,000 EUR" in closing(result)
    card = cards(result)["Gap to the best plan"]
    assert (card.figure, card.needs_attention) == ("5,000 EUR", True)


def test_a_plan_that_leaves_a_violation_has_not_passed(reinforced):
    message = 'year 2: bus "b" is below its voltage band'
    result = replace(reinforced, status=Status.INFEASIBLE, message=message, lower_bound=None, rel_gap=None)
    headline = headline_of(RunView(result, result.inputs))
    assert headline.warning == 'This plan leaves some limits broken. year 2 (2031): bus "b" is below its voltage band'
    assert [(row.year, row.length, row.capex) for row in headline.builds] == [(2031, "2.5", 80_000)]
    assert cards(result)["AC power flow"].figure == "limits are broken"
    assert "0 violations" not in closing(result) and "leaves some limits broken" in closing(result)


def test_a_placeholder_is_shown(reinforced):
    placeholder = {"placeholder": "a made-up price of energy", "place": "profiles.price", "value": "50"}
    result = feederplan.evaluate(tiny(placeholders=placeholder), [])
    assert "a made-up price of energy" in closing(result) and "a made-up price of energy" in result._repr_html_()
    assert "laceholder" not in closing(reinforced) + reinforced._repr_html_()


def test_transformers_in_parallel_are_counted():
    upgrade = CABLE | {"upgrade": "2 x 630 kVA for ab", "technology": "transformer", "length_km": None}
    study = tiny(buses=[{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 0.4}], upgrades=upgrade)
    result = feederplan.evaluate(study, [{"year": 1, "asset": upgrade["upgrade"], "units": 1}])
    assert "2 transformers" in cards(result)["Total capex"].remark


def test_an_infeasible_run_says_so_once_and_has_no_empty_chart():
    result = feederplan.solve(tiny({"limits.unserved_mwh": 0}, substations={"existing_mva": 0.5}))
    view = RunView(result, result.inputs)
    assert headline_of(view).warning.count("meets the limits") == 1
    assert "bounds" not in chart_makers(view)
