"""Optimality cuts from subproblems whose voltage limits may be broken, at a price.

Where a plan sheds load to hold a voltage, its own cut is a poor guide. The price of that limit is then so high that,
with any weaker conductor, the Lagrangian sheds all the load behind it. The cut thus sees little harm in giving up a
conductor that the plan has, and the master tries one just as bad plan after another.

A limit that may be broken at a price is a relaxation, so its cuts hold too. At a price well below that of shedding,
nothing is shed, and each conductor is valued at the flows that it would really carry. Such a cut is lower at its own
plan, but still far above the cost of a cable.
"""

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, LocalCuts, NewCuts
from decomposition.second_stage.subproblems import Subproblems
from planning.radial.solver import RadialSolver
from planning.second_stage import SecondStage
from planning.study.plan import Plan
from planning.study.study import Study

_PRICE_SHARE = 0.1  # of the price at which shedding would begin. More gives higher cuts, but with less room to spare
_LEAST_IMPEDANCE = 1e-3  # in pu. It keeps the price finite where no voltage can bind

# A local cut asks for a little more relief than the limit needs, for the reason given in `single_limits`. The margin is
# a share of the relief that the plan's builds give, and doubles each time.
_FIRST_MARGIN = 0.001
_MOST_MARGIN = 0.016


class SoftLimitCuts:
    """Every method is called by all ranks together."""

    def __init__(self, second_stage: SecondStage, callback: SolverCallback) -> None:
        model = second_stage.model
        given = second_stage.subproblems
        assert isinstance(given.solver, RadialSolver)
        solver = given.solver.with_soft_limits(_price(model.study))
        self._subproblems = Subproblems(given.program, given.ranks, Accelerations(), callback, solver=solver)
        self._subproblems.take_cut_groups(given.layout)
        self._without_builds = given.program.linking_variables(model.investment.point(Plan()))
        self._margin = _FIRST_MARGIN

    def cuts(self, point: Floats, accuracy: float) -> NewCuts:
        found = self._subproblems.evaluate(point, accuracy).cuts.proving
        proving = found[found.cut_group != FEASIBILITY]
        linking_variables = self._subproblems.program.linking_variables(point)
        relief = np.maximum(proving.values(self._without_builds) - proving.values(linking_variables), 0.0)
        raised = proving.coefficients.copy()
        raised[:, 0] += self._margin * relief
        self._margin = min(2 * self._margin, _MOST_MARGIN)
        return NewCuts(proving, LocalCuts(proving.group, proving.cut_group, raised))


def _price(study: Study) -> float:
    """Returns the price of 1 pu beyond a limit for an hour. Shedding 1 MW moves no voltage by more than its |z|."""
    impedance = np.zeros(len(study.tree.buses))  # of the path to each bus
    for line in study.tree.lines:
        impedance[line.child] = impedance[line.parent] + np.hypot(line.r, line.x)
    return _PRICE_SHARE * study.settings.network.unserved_cost_per_mwh / max(float(impedance.max()), _LEAST_IMPEDANCE)
