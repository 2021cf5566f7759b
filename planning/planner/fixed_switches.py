"""Plans a grid that has both many upgrades and switches, for a few fixed choices of its open points.

Cuts that hold for every setting of the switches are too weak to choose among hundreds of conductors. So the study is
solved once with the present open points, and once with those that `planning.reinforcement.open_points` proposes. Each
of those searches has a bound of its own, which says nothing of other open points.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from decomposition.callback import SolverCallback, UnloggedCallback
from decomposition.cuts.kinds import Cuts
from decomposition.gap import Gap, relative_gap
from decomposition.runtime.ranks import Ranks
from decomposition.state import SolverState
from planning.formulation.investment import Investment
from planning.planner.descent import Descent
from planning.reinforcement import open_points
from planning.reinforcement.search import ReinforcementSearch
from planning.second_stage import SecondStage
from planning.study.plan import Plan
from planning.task import Task


class FixedPlan(NamedTuple):
    plan: Plan  # of the whole study, with the state of every switch
    gap: float  # to the best plan with the same open points


def plans_with_fixed_switches(task: Task, gap: Gap, ranks: Ranks, callback: SolverCallback) -> Iterator[FixedPlan]:
    """Yields the best plan of each choice of open points that has one. All ranks call this together."""
    choices = {"present": task.study.tree.closed}
    with callback.activity("Choosing open points"):
        proposed = ranks.first(lambda: open_points.promising_tree(task.study, callback.check).closed)
    if proposed != choices["present"]:
        choices["proposed"] = proposed
    for name, closed in choices.items():
        with callback.activity(f"Planning for the {name} open points"):
            found = _best_plan(task, closed, gap, ranks, UnloggedCallback(callback))
        if found:
            yield found


def _best_plan(task: Task, closed: set[str], gap: Gap, ranks: Ranks, callback: SolverCallback) -> FixedPlan | None:
    fixed = open_points.with_switches_fixed(task.study, closed)
    investment = Investment(fixed)
    second_stage = SecondStage(replace(task, study=fixed), investment, ranks, callback)
    state = SolverState(Cuts.none(0), money_base=fixed.base.money)
    state.adopt(second_stage.subproblems.layout)
    search = ReinforcementSearch(second_stage, state, gap, callback)
    search.run()
    if state.incumbent is None:
        return None
    Descent(second_stage, state, search.try_plan, callback).run()

    stages = range(len(fixed.timeline.stages))
    switches = task.study.topology.switches
    states = {(stage, switch.name): switch.name in closed for stage in stages for switch in switches}
    builds = investment.plan(state.incumbent, stages).built
    return FixedPlan(Plan(builds, states), relative_gap(state.upper, state.lower))
