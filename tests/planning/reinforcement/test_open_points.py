"""Moving an open point competes with new conductors."""

import pytest

import feederplan
from planning.reinforcement import choice
from tests.planning.rows import CABLE, buses, line
from tests.studies import YEAR, built, tiny

CLOSED = ("ab", "bc", "ad")
ENERGY = 3.2 * 50 * YEAR


def ring(spare_mva):
    """The open line c-d can take bus c off line a-b, which carries 2.2 MW, and put it on line a-d, which carries 1."""
    ratings = {"ab": 2, "bc": 2, "ad": 1 + spare_mva, "cd": 2}
    return tiny(
        {"solver.rel_gap": 1e-4},
        buses=buses("abcd"),
        branches=[line(name, 0, max_mva=mva, switchable=True, closed=name in CLOSED) for name, mva in ratings.items()],
        upgrades=[
            CABLE | {"upgrade": f"{name} {mva}", "branch": name, "max_mva": mva, "capex_per_unit": price * mva}
            for name, price in (("ab", 2000), ("bc", 2000), ("ad", 4000), ("cd", 2000))
            for mva in range(3, 8)
        ],
        loads=[{"load": bus, "bus": bus, "p_mw": mw} for bus, mw in (("b", 1.4), ("c", 0.8), ("d", 1))],
    )


def opened(result):
    return {row["asset"] for row in result.plan if row.get("closed") is False}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("spare_mva", "open_line", "plan", "annuity"), [(1, "bc", {}, 0), (0.5, "cd", {(1, "ab 3"): 1}, 3000)]
)
def test_the_cheaper_of_a_switch_and_a_cable_is_chosen(spare_mva, open_line, plan, annuity, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(choice, "_MOST_SWITCHED_ARC_CASES", 0)
    result = feederplan.solve(ring(spare_mva))
    builds = {key: units for key, units in built(result).items() if units}
    assert (opened(result), builds) == ({open_line}, plan)
    assert result.total_cost == pytest.approx(ENERGY + annuity)
    if is_large:
        assert (result.status, result.lower_bound) == ("stalled", None)
        assert "local search" in result.message
    else:
        assert result.status == "converged"
