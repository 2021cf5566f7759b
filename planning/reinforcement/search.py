"""Benders decomposition for a study that is mostly a choice among conductors.

The usual method starts with fractions of units. Half a cable says little about a whole one, though, and the master has
thousands of binary variables. So this variant costs whole plans only, and differs in other ways too:

- Before a plan is dispatched, each limit that it must break gives a feasibility cut of its own, in the manner of lazy
  constraints. A plan with such a cut is not dispatched at all. See `planning.radial.cuts.single_limits`.
- A plan that costs far more than its cuts have promised gets further ones. See `soft_limits`.
- The master leaves out the upgrades that cannot be worth their price. See `screening`.
- An optimality cut is kept only if it raises the master's cost of its own plan, which keeps the master small.
- While it steers, the master ends at the root of its search tree. Where many conductors are alike, branching takes
  long and gains little.

The local cuts steer until they promise no better plan. The master then runs on the proving cuts, whose optimum is the
lower bound, until the gap is closed or stops closing.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from decomposition.arrays import Floats, Mask
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, AnyCuts, Cuts, LocalCuts, NewCuts
from decomposition.gap import Gap, has_stalled
from decomposition.methods import benders
from decomposition.methods.master import Master, Proposal
from decomposition.state import Ending, Phase, SolverState
from planning.radial.cuts.single_limits import SingleLimitCuts
from planning.radial.model import RadialModel
from planning.reinforcement.screening import Screening
from planning.reinforcement.soft_limits import SoftLimitCuts
from planning.second_stage import SecondStage

# These are multiples of the target gap.
_STEERING_MASTER_GAP = 0.1
_PROVING_MASTER_GAP = 0.5  # is lost from the bound, and a finer one can make the master ten times as slow
_STEERING_GAP = 0.3  # the local cuts steer until they promise no more than this
_CUT_ACCURACY = 0.2  # on top of the share that `benders.cut_accuracy` takes, since conductors differ by little
_LEAST_LIFT = 0.02  # what all cuts that are not kept may add up to

# Until a plan is feasible, the master has no cut on the losses. Its many like conductors then make an exact optimum
# slow to prove, and that would be of no use.
_FIRST_MASTER_GAP = Gap(0.1)

_BOUND_EVERY = 5  # iterations of steering. That takes a further master, and gives a stopped run its bound
_FAR_OFF = 0.02  # of the costs: a plan that is worse than the incumbent by more has probably had to shed load
_PATIENCE = 6  # iterations over which progress is judged. More may still close the gap, and take longer to give up
_STALLED_SHARE = 0.85  # a phase ends if that many iterations leave this share of its open gap


class ReinforcementSearch:
    """One search. Every method is called by all ranks together."""

    def __init__(self, second_stage: SecondStage, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
        model = second_stage.model
        subproblems = second_stage.subproblems
        assert isinstance(model, RadialModel)
        self._second_stage = second_stage
        self._subproblems = subproblems
        self._program = subproblems.program
        self._ranks = subproblems.ranks
        self._state = state
        self._gap = gap
        self._callback = callback
        self._screening = Screening(model)
        self._limit_cuts = SingleLimitCuts(model, lambda _: callback.check())
        self._checked: set[tuple[int, bytes]] = set()  # the stages and linking variables that have had those cuts

    def run(self) -> Ending:
        self._steer()
        return self._prove()

    def try_plan(self, point: Floats, gap: Gap) -> bool:
        """Adds the cuts of a plan to the state, and offers it. Says whether there were any new cuts."""
        state = self._state
        if self._cut_off_by_limits(point):
            return True
        accuracy = benders.cut_accuracy(state, gap.times(_CUT_ACCURACY))
        evaluation = self._subproblems.evaluate(point, accuracy, for_distant_plans=True)
        benders.offer(self._program, state, point, evaluation.costs)
        if self._is_far_off(point, evaluation.costs):
            state.add_cuts(self._worth_keeping(self._soft_limits.cuts(point, accuracy), point, gap))
        cuts = self._worth_keeping(evaluation.cuts, point, gap)
        state.add_cuts(cuts)
        return len(cuts.proving) + len(cuts) > 0

    @cached_property
    def _soft_limits(self) -> SoftLimitCuts:
        return SoftLimitCuts(self._second_stage, self._callback)

    def _is_far_off(self, point: Floats, group_costs: Floats) -> bool:
        """Says whether a plan that the cuts have taken for better than the incumbent is much worse."""
        state = self._state
        promised = self._subproblems.objective_by_cuts(state.steering_cuts, point)
        seemed_better = -np.inf < promised < state.upper
        if not seemed_better or not np.isfinite(group_costs).all():
            return False
        return self._program.objective(point, group_costs) - state.upper > _FAR_OFF * state.magnitude

    def _steer(self) -> None:
        """Costs the plans that the local cuts propose, until those promise no better one."""
        state = self._state
        open_gaps: list[float] = []
        steering_gap = self._gap.times(_STEERING_GAP)
        while not steering_gap.closed(state.upper, state.lower):
            self._callback.iterating()
            state.phase = Phase.INTEGER
            proposal = self._solve_master(state.steering_cuts, is_proof=False)
            if proposal is None or steering_gap.closed(state.upper, proposal.bound):
                return
            has_new_cuts = self.try_plan(proposal.point, self._gap)
            open_gaps.append(state.upper - proposal.bound)
            is_due = has_new_cuts and len(open_gaps) % _BOUND_EVERY == 0
            if is_due and (proof := self._solve_master(state.cuts, is_proof=True)):
                state.raise_bound(proof.bound)
            self._close_iteration()
            if not has_new_cuts or has_stalled(open_gaps, _PATIENCE, _STALLED_SHARE):
                return

    def _prove(self) -> Ending:
        """Costs the plans that the proving cuts cannot yet rule out."""
        state = self._state
        open_gaps: list[float] = []
        while not self._gap.closed(state.upper, state.lower):
            self._callback.iterating()
            state.phase = Phase.PROVING
            proposal = self._solve_master(state.cuts, is_proof=True)
            if proposal is None:
                return Ending.INFEASIBLE if state.incumbent is None else Ending.STALLED
            state.raise_bound(proposal.bound)
            is_closed = self._gap.closed(state.upper, state.lower)
            has_new_cuts = not is_closed and self.try_plan(proposal.point, self._gap)
            open_gaps.append(state.upper - state.lower)
            self._close_iteration()
            if not has_new_cuts or has_stalled(open_gaps, _PATIENCE, _STALLED_SHARE):
                break
        return Ending.CONVERGED if self._gap.closed(state.upper, state.lower) else Ending.STALLED

    def _close_iteration(self) -> None:
        self._state.close_iteration()
        self._callback.iterated(self._state)

    def _solve_master(self, cuts: AnyCuts, is_proof: bool) -> Proposal | None:
        def solve() -> Proposal | None:
            screened = self._screening.screened(cuts)
            master = Master(screened.program, self._subproblems.cut_groups, self._callback)
            used = screened.eased_cuts if is_proof else cuts
            is_proving = self._state.phase is Phase.PROVING
            gap = self._gap.times(_PROVING_MASTER_GAP if is_proving else _STEERING_MASTER_GAP)
            if self._state.incumbent is None:
                gap = _FIRST_MASTER_GAP
            return master.solve(used, self._state, gap, integral=True, is_quick=not is_proving)

        with self._ranks.clock("master"):
            return self._ranks.first(solve)

    def _cut_off_by_limits(self, point: Floats) -> bool:
        """Adds a cut for each limit that a plan must break, and says whether there was any."""
        keys = [(stage, row.tobytes()) for stage, row in enumerate(self._program.linking_variables(point))]
        stages = [key[0] for key in keys if key not in self._checked]
        my_stages = stages[self._ranks.rank :: self._ranks.size]
        with self._ranks.clock("subproblems"):
            by_rank = self._ranks.each(partial(self._cuts_of_stages, point, my_stages))
        self._checked.update(keys)
        found = {stage: cuts for by_stage in by_rank for stage, cuts in by_stage.items() if len(cuts)}
        for stage in sorted(found):
            self._state.add_cuts(found[stage])
        return bool(found)

    def _cuts_of_stages(self, point: Floats, stages: list[int]) -> dict[int, NewCuts]:
        found = {}
        for stage in stages:
            proving, local = self._limit_cuts.broken_limits(point, stage).cuts
            found[stage] = NewCuts(Cuts.feasibility(stage, proving), LocalCuts.feasibility(stage, local))
        return found

    def _worth_keeping(self, new: NewCuts, point: Floats, gap: Gap) -> NewCuts:
        """Drops the optimality cuts that say next to nothing new about their own plan."""
        state = self._state
        linking_variables = self._program.linking_variables(point)
        allowed = gap.allowed(state.upper) if np.isfinite(state.upper) else 0.0
        least_lift = _LEAST_LIFT * allowed / self._program.weights.sum() / self._subproblems.cut_groups

        def is_higher(cuts: AnyCuts, known: AnyCuts) -> Mask:
            highest = known.highest(linking_variables, self._subproblems.cut_groups)  # group x cut group
            lift = cuts.values(linking_variables) - highest[cuts.group, cuts.cut_group]
            return np.asarray((cuts.cut_group == FEASIBILITY) | (lift > least_lift))

        proving = new.proving[is_higher(new.proving, state.cuts)]
        if new.local is None and state.local_cuts is None:
            return NewCuts(proving)
        local = LocalCuts.of(new.proving) if new.local is None else _unconfined(new, linking_variables)
        return NewCuts(proving, local[is_higher(local, state.steering_cuts)])


def _unconfined(new: NewCuts, linking_variables: Floats) -> LocalCuts:
    """Returns the local cuts, with each feasibility cut replaced by its proving one, raised to the same violation.

    The subproblems' own local feasibility cuts hold for one choice of conductors alone, so a change of any line evades
    them. They are kept only where the proving cut sees no violation.
    """
    assert new.local is not None
    proven = new.proving.values(linking_variables)
    raised = new.proving.coefficients.copy()
    raised[:, 0] += np.maximum(new.local.values(linking_variables) - proven, 0.0)
    is_replaced = new.proving.rule_out(linking_variables)
    return replace(new.local, coefficients=np.where(is_replaced[:, None], raised, new.local.coefficients))
