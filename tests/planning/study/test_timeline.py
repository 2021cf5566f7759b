"""How scenarios, growth rates, trends and a tree of futures give each year its weights and values."""

import numpy as np
import pytest

import feederplan
from tests.planning.hourly import cost
from tests.planning.test_futures import BILL, FORK, fork
from tests.studies import YEAR, steps, tiny

ROOT, CHILD = FORK


def test_scenarios_count_by_their_hours_and_steps_by_their_mean():
    scenarios = [{"scenario": "all", "hours": 0.25 * YEAR}, {"scenario": "dear", "hours": 0.75 * YEAR}]
    profiles = [
        *steps(price=[10, 30]),
        {"scenario": "dear", "step": 1, "price": 100},
        {"scenario": "dear", "step": 2, "price": 100},
    ]
    assert cost(scenarios=scenarios, profiles=profiles) == pytest.approx(0.25 * (10 + 30) / 2 + 0.75 * 100)


@pytest.mark.parametrize(
    ("settings", "trends", "bills"),
    [
        ({"growth.price": 0.1}, [], 1 + 1.1 + 1.21 + 1.331),
        ({"growth.all_loads": 0.1, "growth.price": 0.1}, [], 1 + 1.21 + 1.21**2 + 1.21**3),
        ({}, [{"year": 3, "price": 2}], 1 + 1.5 + 2 + 2),
        # The load rises by 1 each year on its way from 2 to 8, and the price triples from year 2 on.
        (
            {},
            [{"year": 1, "all_loads": 2}, {"year": 2, "price": 3}, {"year": 7, "all_loads": 8}],
            2 + 3 * (3 + 4 + 5),
        ),
    ],
)
def test_growth_and_trends(settings, trends, bills):
    result = feederplan.solve(tiny({"years": 4} | settings, trends=trends))
    assert result.total_cost == pytest.approx(bills * BILL)


def test_a_future_follows_its_parent_or_ramps_from_it():
    futures = [
        {"future": "a", "probability": 0.5},
        {"future": "b", "probability": 0.25, "parent": "a", "branch_year": 3},
        {"future": "c", "probability": 0.25, "parent": "b", "branch_year": 4},
    ]
    trends = [
        {"year": 5, "price": 5},
        {"year": 4, "future": "b", "price": 0},
        {"year": 4, "future": "c", "all_loads": 2},
    ]
    years = feederplan.solve(tiny({"years": 5}, futures=futures, trends=trends)).tables["years"]
    bills = np.reshape(years["energy_cost"], (3, 5)) / BILL  # future x year
    demand_mw = np.reshape(years["demand_mwh"], (3, 5)) / YEAR  # future x year
    assert bills[0] == pytest.approx([1, 2, 3, 4, 5])
    assert bills[1] == pytest.approx([1, 2, 1, 0, 0])  # b ramps from a's price in year 2
    assert bills[2] == pytest.approx([1, 2, 1, 0, 0])  # c lists no price, so it follows b
    assert demand_mw[2] == pytest.approx([1, 1, 1, 2, 2])


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"futures": [ROOT, CHILD | {"probability": 0.5}]}, "futures, probability: they sum to 0.9, not 1"),
        ({"futures": [ROOT | {"parent": "free", "branch_year": 2}, CHILD]}, "row 1, parent: the parents form a cycle"),
        ({"futures": [ROOT, CHILD | {"branch_year": 3}]}, "row 2, branch_year: 3 is outside the horizon"),
        ({"futures": [ROOT, CHILD | {"branch_year": None}]}, "row 2, branch_year: the cell is blank"),
        ({"futures": [ROOT, {"future": "free", "probability": 0.6}]}, "another future has no parent"),
        (
            {
                "futures": [
                    ROOT | {"probability": 0.2},
                    CHILD,
                    {"future": "x", "probability": 0.2, "parent": "free", "branch_year": 1},
                ]
            },
            'row 3, branch_year: 1 is before its parent "free" branches',
        ),
        (
            {"trends": [{"year": 1, "future": "free", "price": 2}]},
            'trends, row 1, year: "free" is its parent until year 2',
        ),
        ({"trends": [{"year": 2, "future": "fre", "price": 2}]}, 'Did you mean "free"'),
    ],
)
def test_faults_in_a_tree(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault) as raised:
        fork(**tables)
    assert len(raised.value.faults) == 1
