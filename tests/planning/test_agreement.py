"""Benders decomposition against the monolith, on seeded random studies."""

import pytest

import feederplan
from tests.studies import random_study


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param({"model": "block-losses"}, id="block-losses"),
        pytest.param({}, id="branch-flow"),
        pytest.param({"storage": True}, id="storage"),
        pytest.param({"storage": True, "share": True}, id="share"),
    ],
)
@pytest.mark.parametrize("seed", [*range(15), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(15, 25))])
def test_benders_and_the_monolith_agree(kind, seed):
    study = random_study(seed, **kind)
    benders = feederplan.solve(study, method="benders")
    monolith = feederplan.solve(study, method="monolith")
    assert benders.status == monolith.status
    if benders.status == "infeasible":
        return

    assert benders.status == "converged"
    assert benders.total_cost == pytest.approx(monolith.total_cost, rel=1e-5)
    highest_bound = max(benders.tables["history"]["lower_bound"])
    assert highest_bound <= monolith.total_cost + 1e-7 * abs(monolith.total_cost)
    assert feederplan.evaluate(study, benders.plan).total_cost == pytest.approx(benders.total_cost, rel=1e-7)
