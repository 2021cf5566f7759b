"""Removes the needless builds that a gap lets through, by a local search from the best plan.

The gap is a share of the whole cost. Where the energy bill is large, it can exceed all that is invested, and a plan
within it may build a cable that it does not need, or lack a transformer that would pay. So these *moves* are tried:

- A build is dropped, or is made a year earlier or later. That is tried for one of its units, and for all of them.
- An upgrade gives way to another of the same branch.
- One more unit is built, if the open gap is large beside the investment.

The cuts lie below the cost of every plan. So a move is costed only if they leave room for a *noticeable* saving, which
is a small share of the investment. That takes only the stages that the move changes. The search ends when no move
saves that much.

Where the operation has discrete decisions, the search first runs on their relaxation. `with_true_costs` repeats it
with those decisions made, if the gap is large beside the investment.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import AnyCuts
from decomposition.gap import Gap
from decomposition.methods import benders
from decomposition.second_stage.integer.discrete import DiscreteSubproblems
from decomposition.state import SolverState
from planning.devices.upgrade import Upgrade
from planning.second_stage import SecondStage
from planning.words import money

# Costs a plan as exactly as a search to that gap would, and adds it and its cuts to the state.
TryPlan: TypeAlias = Callable[[Floats, Gap], object]

_NOTICEABLE = 1e-3  # of the investment, before or after the move, whichever is the larger
_WIDE_GAP = 0.02  # of the investment. Within a narrower gap, further builds could save too little to look for them
_GAP_PER_SAVING = 5  # plans are costed to a tenth of a gap, so this makes their error half of a noticeable saving
_MOST_TRUE_COSTS = 24  # plans whose discrete decisions are made. Each may take a MILP for every subproblem
_LEAST_SAVING = 1e-7  # of the size of the costs. Anything less is the solvers' noise


class _Move(NamedTuple):
    changes: tuple[tuple[int, int, float], ...]  # each is a stage, a candidate, and the units that it gains
    is_addition: bool = False

    def doubled(self) -> "_Move":
        return self._replace(changes=tuple((stage, k, 2 * units) for stage, k, units in self.changes))


def with_true_costs(second_stage: SecondStage, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
    """Runs the search on a state whose incumbent has its discrete decisions made. All ranks call this together."""
    subproblems = second_stage.subproblems
    program = subproblems.program
    point = state.incumbent
    assert isinstance(subproblems, DiscreteSubproblems) and point is not None
    investment = program.first_stage.value(point)
    hidden_by_gap = min(gap.allowed(state.upper), state.upper - state.lower)
    if not subproblems.are_few or not 0 < _WIDE_GAP * investment < hidden_by_gap:
        return

    subproblems.refine(point, _NOTICEABLE * investment / state.magnitude)
    state.upper = np.inf
    benders.offer(program, state, point, subproblems.true_costs(point))
    plans_costed = 0

    def try_plan(plan: Floats, _: Gap) -> None:
        nonlocal plans_costed
        relaxed = subproblems.evaluate(plan)
        state.add_cuts(relaxed.cuts)
        if plans_costed < _MOST_TRUE_COSTS and program.objective(plan, relaxed.costs) < state.upper:
            plans_costed += 1
            benders.offer(program, state, plan, subproblems.true_costs(plan))

    Descent(second_stage, state, try_plan, callback).run()


class Descent:
    """One local search, which improves the incumbent of a state. Every method is called by all ranks together."""

    def __init__(
        self, second_stage: SecondStage, state: SolverState, try_plan: TryPlan, callback: SolverCallback
    ) -> None:
        self._study = second_stage.model.study
        self._investment = second_stage.model.investment
        self._program = second_stage.subproblems.program
        self._subproblems = second_stage.subproblems
        self._state = state
        self._try_plan = try_plan
        self._callback = callback
        self._costed: set[bytes] = set()

        self._children: list[set[int]] = [set() for _ in self._study.timeline.stages]
        self._parent: dict[int, int] = {}
        for path in self._study.timeline.paths.values():
            for parent, child in pairwise(path):
                self._children[parent].add(child)
                self._parent[child] = parent

    def run(self) -> None:
        state = self._state
        first_plan = self._incumbent
        with self._callback.activity("Looking for needless builds"):
            while self._go_through_moves():
                pass
        if not np.array_equal(self._incumbent, first_plan):
            cost = money(state.money_base * state.upper)
            self._callback.note(f"           (With builds dropped, moved or added, the best plan costs {cost}.)")

    @property
    def _incumbent(self) -> Floats:
        assert self._state.incumbent is not None
        return self._state.incumbent

    def _go_through_moves(self) -> bool:
        """Tries each move that the cuts leave room for, additions last. Says whether any has paid."""
        if self._state.upper - self._state.lower <= self._noticeable(self._incumbent):
            return False
        promising = []
        for move in self._moves():
            self._callback.check()
            point = self._after(move)
            if point is not None and (promise := self._promise(point, move)) > 0:
                promising.append((not move.is_addition, promise, move))

        has_paid = False
        for _, _, move in sorted(promising, reverse=True):
            while self._pays(move):
                has_paid = True
                move = move.doubled()
        return has_paid

    def _pays(self, move: _Move) -> bool:
        """Makes a move if it lowers the cost, and says whether it has."""
        point = self._after(move)
        if point is None or point.tobytes() in self._costed:
            return False
        before = self._incumbent
        gap = Gap(0.0, _GAP_PER_SAVING * self._noticeable(point))
        for plan in (before, point):  # the search may have costed the incumbent too roughly to compare the two
            if self._promise(point, move) <= 0:
                return False
            if plan.tobytes() not in self._costed:
                self._costed.add(plan.tobytes())
                self._try_plan(plan, gap)
        return not np.array_equal(self._incumbent, before)

    def _promise(self, point: Floats, move: _Move) -> float:
        """Returns by how much more than is noticeable a plan may undercut the incumbent, by the cuts."""
        state = self._state
        # Local cuts could hide a needless build. For the many additions, they are the better guide.
        cuts: AnyCuts = state.steering_cuts if move.is_addition else state.cuts
        least_cost = self._subproblems.objective_by_cuts(cuts, point)
        return state.upper - max(least_cost, state.lower) - self._noticeable(point)

    def _noticeable(self, point: Floats) -> float:
        first_stage = self._program.first_stage
        investment = max(first_stage.value(point), first_stage.value(self._incumbent))
        return max(_NOTICEABLE * investment, _LEAST_SAVING * self._state.magnitude)

    def _after(self, move: _Move) -> Floats | None:
        """Returns the plan that a move leads to from the incumbent, or None if the first stage does not allow it."""
        built = self._incumbent[self._investment.built]
        for stage, k, units in move.changes:
            built[stage, k] += units
        point = self._investment.with_builds(self._incumbent, built)
        return point if self._program.first_stage.allows(point) else None

    def _moves(self) -> Iterator[_Move]:
        built = self._incumbent[self._investment.built]  # stage x candidate
        for stage, k in np.argwhere(built > 0).tolist():
            for units in sorted({1.0, float(built[stage, k])}):
                dropped = (stage, k, -units)
                yield _Move((dropped,))
                if stage in self._parent:
                    parent = self._parent[stage]
                    siblings = sorted(other for other in self._children[parent] if built[other, k] >= units)
                    yield _Move(((parent, k, units), *((sibling, k, -units) for sibling in siblings)))
                if self._children[stage]:
                    yield _Move((dropped, *((child, k, units) for child in sorted(self._children[stage]))))
                for other in self._alternatives(k):
                    yield _Move((dropped, (stage, other, units)))

        investment = self._program.first_stage.value(self._incumbent)
        if self._state.upper - self._state.lower > _WIDE_GAP * investment:
            for stage, k in np.ndindex(built.shape):
                yield _Move(((stage, k, 1.0),), is_addition=True)

    def _alternatives(self, k: int) -> list[int]:
        """Returns the other upgrades of the branch that a candidate upgrades."""
        branches = [asset.branch if isinstance(asset, Upgrade) else None for asset in self._study.candidates]
        return [other for other, branch in enumerate(branches) if branch and branch == branches[k] and other != k]
