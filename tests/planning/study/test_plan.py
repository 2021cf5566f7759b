"""Plans that the user gives, to evaluate or to fix: their switches, blank cells and futures."""

import pytest

import feederplan
from tests.planning.rows import CABLE, line, ring
from tests.planning.test_futures import BILL, PV, builds, fork
from tests.studies import YEAR, built, tiny


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ({"asset": "ca", "closed": True}, "form a loop"),
        ({"asset": "bc", "closed": False}, 'to bus "c"'),
    ],
)
def test_a_plan_that_is_not_radial_is_infeasible(row, fault):
    result = feederplan.evaluate(tiny(**ring()), [{"year": 1, "units": 0} | row])
    assert result.status == "infeasible"
    assert fault in result.message


def test_a_blank_cell_closes_a_new_branch_and_leaves_its_build_free():
    # The new branch is too expensive to be built unless it must be closed.
    new_branch = CABLE | {"upgrade": "n", "branch": None, "from_bus": "c", "to_bus": "a", "capex_per_unit": 1e7}
    study = tiny(**ring(branches=[line("ab"), line("bc", switchable=True)], upgrades=new_branch))
    result = feederplan.solve(study, fix=[{"year": 1, "asset": "n", "units": None, "closed": True}])
    assert built(result)[1, "n"] == 1

    with pytest.raises(feederplan.InputError, match="units: the cell is blank"):
        feederplan.solve(study, fix=[{"year": 1, "asset": "n", "units": None, "closed": None}])
    with pytest.raises(feederplan.InputError, match="closed"):
        feederplan.solve(study, fix=[{"year": 1, "asset": "n", "units": 0, "close": 1}])  # a misspelt column
    with pytest.raises(feederplan.InputError, match='first_year: nothing could feed bus "c"'):
        tiny({"years": 3}, **ring(branches=[line("ab")], upgrades=new_branch | {"first_year": 3}))


def test_a_plan_may_not_use_knowledge_too_early():
    early = {"year": 1, "asset": "pv", "units": 1, "future": "dear"}
    with pytest.raises(feederplan.InputError, match=r"plan, row 1, future: in year 1, .* have not yet branched"):
        feederplan.evaluate(fork(), [early])
    with pytest.raises(feederplan.InputError, match="have not yet branched"):
        feederplan.solve(fork(), fix=[early, early | {"future": "free", "units": 0}])

    # Fixing the build in one future fixes it in all that have not yet branched from it.
    result = feederplan.solve(fork(), fix=[early])
    assert builds(result) == {("dear", 1), ("free", 1)}


def test_a_plan_out_of_sample():
    plan = feederplan.solve(fork()).plan
    assert feederplan.evaluate(fork(), plan).total_cost == pytest.approx(1.3 * BILL)  # 1 + 0.4 x 0.75

    without_futures = tiny(
        {"years": 2},
        generators=PV,
        scenarios=[{"scenario": "all", "hours": YEAR / 2}, {"scenario": "dear", "hours": YEAR / 2}],
        profiles=[{"scenario": "all", "step": 1, "price": 25}, {"scenario": "dear", "step": 1, "price": 75}],
    )
    with pytest.raises(feederplan.InputError, match="--follow"):
        feederplan.evaluate(without_futures, plan)

    # Year 1 costs 0.5 or 1.5 bills for energy, and year 2 costs 0.75 for the PV.
    spread = feederplan.evaluate(without_futures, plan, follow="dear").spread["scenarios"]
    assert spread["mean"] / BILL == pytest.approx(1.75)
    assert spread["std"] / BILL == pytest.approx(0.5)
    assert spread["min"] / BILL == pytest.approx(1.25)
    assert spread["max"] / BILL == pytest.approx(2.25)
