"""A feeder of like lines whose far end is too low, so that a plan which is just too weak sheds load."""

from itertools import pairwise

import feederplan
from tests.planning.rows import CABLE, buses, line
from tests.studies import built, tiny

NAMES = "abcdefghijklmnopqrstuvwx"


def test_the_plan_has_no_more_cables_than_the_voltage_needs():
    lines = ["".join(ends) for ends in pairwise(NAMES)]
    study = tiny(
        {"solver.rel_gap": 1e-3},
        buses=buses(NAMES),
        branches=[line(name, 0.5) for name in lines],
        upgrades=[CABLE | {"upgrade": name, "branch": name, "r_ohm": 0.1, "x_ohm": 0.1} for name in lines],
        loads=[{"load": bus, "bus": bus, "p_mw": 0.08} for bus in NAMES[1:]],
    )

    def first_cables(count):
        """The lines nearest to the substation carry the most, so their cables help the most."""
        return feederplan.evaluate(study, [{"year": 1, "asset": name, "units": 1} for name in lines[:count]])

    result = feederplan.solve(study, max_iterations=8)
    count = len(built(result))
    assert (result.status, set(built(result))) == ("converged", {(1, name) for name in lines[:count]})
    assert result.shed_mwh < 1e-6 < first_cables(count - 1).shed_mwh
    assert first_cables(count + 1).total_cost > result.total_cost
