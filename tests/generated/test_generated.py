"""The quick form of the generator, and its table of units against the product's own."""

from collections import Counter

import pytest

import feederplan
from planning.data.placeholders import Placeholder
from planning.data.schema import columns_of
from planning.data.settings import SECTIONS
from planning.data.units import dimension_of
from planning.study.study import TABLES
from tests.generated.checks import GAP, examine
from tests.generated.drawing import draw
from tests.generated.variants import DIMENSIONS, rescaled, study_of

SEEDS_IN_A_BATCH = 10
LEAST_FEASIBLE = 6  # in a batch. An infeasible study tests little


@pytest.mark.parametrize("first", [0, 10])
def test_no_results_of_a_drawn_study_contradict_each_other(first):
    verdicts = [examine(seed) for seed in range(first, first + SEEDS_IN_A_BATCH)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}
    endings = Counter(verdict.endings["benders"] for verdict in verdicts)
    assert endings["converged"] + endings["stalled"] >= LEAST_FEASIBLE


def test_the_draws_use_every_table_and_every_limit():
    drafts = [draw(seed) for seed in range(200)]
    assert {table for draft in drafts for table, rows in draft.tables.items() if rows} >= {
        kind.TABLE for kind in TABLES if kind is not Placeholder
    }
    keys = {key for draft in drafts for key in draft.settings}
    for section in ("finance", "limits", "emissions", "reserve", "risk"):
        assert keys >= {f"{section}.{column.name}" for column in columns_of(SECTIONS[section])}


def test_each_column_is_converted_to_per_unit_by_its_true_dimension():
    """The list is by power and exchange rate. An amount of money grows with both."""
    listed = {name: (power - rate, rate) for (power, rate), names in DIMENSIONS.items() for name in names.split()}
    listed["solver.abs_gap"] = (0, 1)
    owners = [("", kind) for kind in TABLES] + [(f"{name}.", section) for name, section in SECTIONS.items()]
    for prefix, owner in owners:
        for column in columns_of(owner):
            if column.kind is float:
                assert dimension_of(column.name) == listed.get(prefix + column.name, (0, 0)), column.name


@pytest.mark.parametrize("against", ["emissions", "renewable-share"])
def test_a_trade_off_curve_is_the_same_at_any_scale(against):
    def costs(power, rate):
        points = feederplan.tradeoff(study_of(rescaled(draw(12), power, rate)), against, points=3)["points"]
        return [point["total_cost"] / (power * rate) for point in points]

    assert costs(0.0025, 1e-6) == pytest.approx(costs(250, 17_000), rel=GAP)


@pytest.mark.long
@pytest.mark.parametrize("seed", [31, 66, 187, 271, 354, 486, 508, 755])
def test_a_seed_with_a_hard_study_has_no_fault(seed):
    assert examine(seed).faults == []
