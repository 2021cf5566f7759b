"""Subproblems with discrete columns. A search sees them relaxed, and here a plan gets its true cost and solutions.

The values of a subproblem's discrete columns are its *choices*. Once they are made (see `rounding`), they become data
of the *fixed* program, in which those columns are fixed. That is a continuous program again, and is solved like any
other. Its cost is that of a feasible dispatch, and so an upper bound, while the relaxation gives the lower bound.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.cuts.grouping import sum_by_cut_group
from decomposition.cuts.kinds import Cuts
from decomposition.gap import Gap
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.dantzig_wolfe import PriceSearch
from decomposition.second_stage.integer.milps import SubproblemMilp
from decomposition.second_stage.integer.rounding import RoundingHeuristic
from decomposition.second_stage.solver import Effort, Precision, Request, SubproblemSolver
from decomposition.second_stage.subproblems import Operated, Subproblems

SHARE_OF_GAP = 0.25  # goes to the relaxed search, and again to the choices, so that both together stay within the gap
_FINEST_GAP = 1e-7  # for the choices. A finer one would send subproblems to a MILP for the sake of rounding errors
_FEW = 1_000  # subproblems. Beyond that, MILPs for all of them take too long
_BLOCK_COLUMNS = 2_500  # of the scenarios that share one MILP under a limit. More use the limit better, but take longer
_LEAST_WEIGHT = 1e-12  # is added to each scenario's weight in a block, so that every block has a mean
_ALLOWANCE_MARGIN = 1e-9  # keeps a block's relaxed dispatch within its allowance in spite of rounding
_PRICE_MARKUP = 100  # makes the limits so expensive that the choices put meeting them before their cost
_INFEASIBLE_COST = 1e100  # stands for an infinite extra cost, which a weight of 0 would turn into NaN
_LIKE_THE_WORST = 0.1  # a scenario with this share of the worst one's extra cost is taken to gain from the same units


class _GroupChoices(NamedTuple):
    choices: Floats  # scenario x discrete column
    extra_cost: Floats  # by scenario: what its choices cost beyond its relaxation


class _BlockMilp(NamedTuple):
    scenarios: Ints
    milp: SubproblemMilp


class DiscreteSubproblems(Subproblems):
    """The subproblems of a program whose recourse has discrete columns.

    Their solutions keep those columns to their allowed values. `evaluate` still gives the relaxation's cuts.
    """

    def __init__(
        self,
        program: Program,
        ranks: Ranks,
        accelerations: Accelerations,
        callback: SolverCallback,
        gap: Gap,
        least_cut_groups: int = 1,
        solver: SubproblemSolver | None = None,
    ) -> None:
        super().__init__(program, ranks, accelerations, callback, least_cut_groups, solver)
        fixed_solver = self.solver.with_fixed_discrete(program.data_width)
        self._fixed = Subproblems(program.with_fixed_discrete(), ranks, accelerations, callback, solver=fixed_solver)
        self._new_rounding = partial(RoundingHeuristic, self.solver, fixed_solver, callback=callback)
        self._rel_gap = max(SHARE_OF_GAP * gap.relative, _FINEST_GAP)
        self._rounding = self._new_rounding(self._rel_gap)

        # A rank keeps these up to date only for its own subproblems.
        groups = len(program.groups)
        scenarios = len(program.scenarios.weights)
        lowest_levels = [levels[0] for levels in program.recourse.discrete.values()]  # 0 need not be allowed
        self._choices = np.tile(np.array(lowest_levels, dtype=float), (groups, scenarios, 1))
        self._extra_cost = np.zeros((groups, scenarios))
        self._known_choices: dict[tuple[int, bytes], _GroupChoices] = {}  # by `_key`
        self.are_few = groups * scenarios <= _FEW

    def give(self, point: Floats, choices: Floats) -> None:
        """Takes choices that are known to be good at a point: group x scenario x discrete column."""
        for group, linking_variables in enumerate(self.program.linking_variables(point)):
            rounded = self._rounding.nearest(choices[group])
            self._known_choices[self._key(group, linking_variables)] = _GroupChoices(rounded, np.zeros(len(rounded)))

    def improve(self, point: Floats, choices: Floats) -> None:
        """Takes choices as `give` does, but only in those groups in which they cost less than its own."""
        own_costs = self.true_costs(point)
        own_choices = dict(self._known_choices)
        self.give(point, choices)
        is_cheaper = self.true_costs(point) < own_costs
        linking_variables = self.program.linking_variables(point)
        for group in np.flatnonzero(~is_cheaper).tolist():
            key = self._key(group, linking_variables[group])
            self._known_choices[key] = own_choices[key]

    def refine(self, point: Floats, rel_gap: float) -> None:
        """Makes all later choices and solutions to this gap, if it is finer. The costs at `point` get no worse."""
        if rel_gap >= self._rel_gap:
            return
        self.true_costs(point)
        earlier_choices = self._choices.copy()
        self._rel_gap = max(rel_gap, _FINEST_GAP)
        self._rounding = self._new_rounding(self._rel_gap)
        self._known_choices.clear()
        self.set_accuracy(min(self.solver.accuracy, self._rel_gap))
        self.improve(point, earlier_choices)

    def set_accuracy(self, accuracy: float) -> None:
        super().set_accuracy(accuracy)
        self._fixed.set_accuracy(accuracy)

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        if groups is None:
            groups = range(len(self.program.groups))
        for group in groups:
            self._make_choices(point, group)
        self._fixed.set_choices(self._choices)
        return self._fixed.operate(point, groups)

    def true_costs(self, point: Floats) -> Floats:
        """Returns the cost of each group with its choices made. It is infinite where no feasible choice was found."""
        groups = range(len(self.program.groups))
        for group in groups:
            self._make_choices(point, group)
        return self._costs_of_choices(point, groups)

    def violations(self, point: Floats) -> list[str]:
        if relaxed := super().violations(point):
            return relaxed
        self.true_costs(point)  # this gives the fixed program the best choices that are found
        return [f"{missed}, in whole steps and with units on or off" for missed in self._fixed.violations(point)]

    def strengthened_cuts(self, point: Floats, lower: Floats, upper: Floats) -> Cuts:
        """Returns cuts on the true costs. They hold only within these bounds: group x (1 + linking variable)."""
        linking_variables = self.program.linking_variables(point)
        groups, width = linking_variables.shape
        weights = self.program.scenarios.weights
        searches = self.priced(point, range(groups))

        def sums_on_this_rank() -> Floats:
            sums = np.zeros((groups, self._pass.chunks, width))
            for group, search in searches.items():
                for request in self._requests(group, linking_variables, search.prices):
                    cuts = self._rounding.strengthened_cuts(request, lower[group], upper[group])
                    chunks = self._pass.chunk_of_scenario[request.scenarios]
                    np.add.at(sums[group], chunks, weights[request.scenarios, None] * cuts)
            return sums

        with self.ranks.clock("subproblems"):
            by_chunk = np.sum(self.ranks.each(sums_on_this_rank), axis=0)  # group x chunk x (1 + linking variable)
        by_group = [Cuts.optimality(group, sum_by_cut_group(by_chunk[group], self.cut_groups)) for group in searches]
        return Cuts.joined([Cuts.none(lower.shape[1]), *by_group])

    def wanted(self, point: Floats) -> Floats:
        """Returns each group's linking variables, raised by the units that its worst subproblem would buy.

        That finds units whose worth the relaxation hides. `point` has to be the one that was costed last.
        """
        wanted = self.program.linking_variables(point)[:, 1:]
        for group, relaxed in self.priced(point, range(len(wanted))).items():
            wanted[group] = self._wanted_by_worst(group, wanted[group], relaxed)
        return wanted

    def _wanted_by_worst(self, group: int, linking_variables: Floats, relaxed: PriceSearch) -> Floats:
        """Lets the subproblem whose choices cost most beyond its relaxation add units, at their first-stage cost."""
        program = self.program
        weights = program.scenarios.weights
        mine = self._pass.scenarios_of(group)
        my_extra_cost = weights[mine] * np.minimum(self._extra_cost[group, mine], _INFEASIBLE_COST)
        extra_cost = self._gathered(mine, my_extra_cost)  # by scenario
        is_significant = extra_cost.max() > self._rel_gap * abs(relaxed.cost) / len(extra_cost)
        if not is_significant or not np.isfinite(relaxed.cost):
            return linking_variables

        columns = program.linking_columns[group]
        unit_costs = program.first_stage.cost[columns]
        can_buy = (unit_costs > 0) & program.first_stage.integer[columns]
        # The scenarios that would gain from a unit share its cost.
        would_gain = extra_cost > _LIKE_THE_WORST * extra_cost.max()
        gaining_weight = program.groups[group].weight * weights[would_gain].sum()
        milp = SubproblemMilp(
            data=program.data(np.array([group]), np.array([extra_cost.argmax()])),
            weights=np.ones(1),
            prices=relaxed.prices,
            lower=linking_variables,
            upper=np.where(can_buy, program.first_stage.col_upper[columns], linking_variables),
            slopes=-unit_costs / gaining_weight,
        )
        outcome = self.ranks.first(partial(self._rounding.milps.solve, milp, relaxed.cost / weights.sum()))
        return linking_variables if outcome.linking_variables is None else outcome.linking_variables

    def _replace_program(self, program: Program) -> None:
        """The fixed program shares the new own data. Known choices stay, since their keys cover the own data."""
        super()._replace_program(program)
        self._fixed._replace_program(replace(self._fixed.program, own_data=program.own_data))

    def _key(self, group: int, linking_variables: Floats) -> tuple[int, bytes]:
        """Identifies all that a group's choices depend on. It is the same on all ranks, whose own data may differ."""
        if self.program.own_data is None:
            return group, linking_variables.tobytes()
        my_digest = hashlib.sha256(self.program.own_data[group].tobytes()).digest()
        return group, linking_variables.tobytes() + b"".join(self.ranks.all_of(my_digest))

    def _costs_of_choices(self, point: Floats, groups: Sequence[int]) -> Floats:
        """Returns the costs of these groups under the present choices."""
        self._fixed.set_choices(self._choices)
        searches = self._fixed.priced(point, groups)
        return np.array([searches[group].cost if group in searches else np.inf for group in groups])

    def _make_choices(self, point: Floats, group: int) -> None:
        """Sets a group's choices to those for this point, which are worked out only once."""
        key = self._key(group, self.program.linking_variables(point)[group])
        if key not in self._known_choices:
            if self.program.recourse.limits:
                self._choose_under_limits(point, group)
            else:
                self._choose_at_prices(point, group, prices=np.zeros(0))
            self._known_choices[key] = _GroupChoices(self._choices[group].copy(), self._extra_cost[group].copy())
        known = self._known_choices[key]
        self._choices[group] = known.choices
        self._extra_cost[group] = known.extra_cost

    def _choose_under_limits(self, point: Floats, group: int) -> None:
        """Makes the choices of a group whose scenarios are coupled by limits.

        At the limits' prices alone, a marginal unit is on in all scenarios or in none, which wastes a limit or breaks
        it. So MILPs of several scenarios are tried too, and as a last resort far higher prices.
        """
        relaxed = self.priced(point, [group]).get(group)
        if relaxed is None or np.isinf(relaxed.cost):
            return
        self._choose_at_prices(point, group, relaxed.prices, only_round=self.are_few)
        cost = self._costs_of_choices(point, [group])[0]

        is_good_enough = cost - relaxed.cost <= self._rel_gap * abs(relaxed.cost)
        if self.are_few and not is_good_enough:
            earlier = self._choices[group].copy()
            self._choose_in_blocks(point, group, relaxed.cost)
            cost = self._keep_cheaper(point, group, earlier, cost)
        if cost == np.inf:
            earlier = self._choices[group].copy()
            self._choose_at_prices(point, group, _PRICE_MARKUP * (relaxed.prices + 1))
            self._keep_cheaper(point, group, earlier, cost)

    def _keep_cheaper(self, point: Floats, group: int, earlier: Floats, earlier_cost: float) -> float:
        """Goes back to a group's earlier choices, unless the present ones cost less. Returns the cost of those kept."""
        cost = self._costs_of_choices(point, [group])[0]
        if cost < earlier_cost:
            return cost
        self._choices[group] = earlier
        return earlier_cost

    def _choose_at_prices(self, point: Floats, group: int, prices: Floats, only_round: bool = False) -> None:
        """Makes the choices of each scenario by itself, at these prices of the limits."""

        def choose_on_this_rank() -> None:
            for request in self._requests(group, self.program.linking_variables(point), prices):
                choices, extra_cost = self._rounding.choose(request, only_round)
                self._choices[group, request.scenarios] = choices
                self._extra_cost[group, request.scenarios] = extra_cost

        with self.ranks.clock("subproblems"):
            self.ranks.locally(choose_on_this_rank)

    def _choose_in_blocks(self, point: Floats, group: int, relaxed_cost: float) -> None:
        """Makes the choices by one MILP for each block of scenarios."""
        relaxed = next(super().operate(point, [group]), None)
        if relaxed is None:
            return
        weights = self.program.scenarios.weights + _LEAST_WEIGHT
        blocks = self._my_blocks(point, relaxed, weights)
        for solved in self.ranks.each(partial(self._solve_blocks, blocks, relaxed_cost / weights.sum())):
            for scenarios, choices in solved:
                self._choices[group, scenarios] = choices

    def _my_blocks(self, point: Floats, relaxed: Operated, weights: Floats) -> list[_BlockMilp]:
        """Builds this rank's MILPs. Each block may use as much of the limits as it does in the relaxed dispatch."""
        recourse = self.program.recourse
        primal = relaxed.values[:, -recourse.columns :]
        usage_by_column = recourse.cost[:, len(recourse.cost_data) :]  # column x limit
        data = self._gathered(relaxed.scenarios, relaxed.data)
        allowance = self._gathered(relaxed.scenarios, primal @ usage_by_column)  # scenario x limit
        unused = -np.minimum(weights @ allowance, 0)  # by limit: what the relaxed dispatch leaves is shared evenly
        allowance += unused / weights.sum()

        scenarios_per_block = max(1, _BLOCK_COLUMNS // self.solver.as_lp().recourse.columns)
        all_blocks = np.array_split(np.arange(len(weights)), math.ceil(len(weights) / scenarios_per_block))
        linking_variables = self.program.linking_variables(point)[relaxed.group, 1:]
        no_prices = np.zeros(len(recourse.limits))
        blocks = []
        for scenarios in all_blocks[self.ranks.rank :: self.ranks.size]:
            milp = SubproblemMilp.at(linking_variables, data[scenarios], weights[scenarios], no_prices)
            mean_allowance = weights[scenarios] @ allowance[scenarios] / weights[scenarios].sum()
            blocks.append(_BlockMilp(scenarios, replace(milp, allowance=mean_allowance + _ALLOWANCE_MARGIN)))
        return blocks

    def _solve_blocks(self, blocks: list[_BlockMilp], size: float) -> list[tuple[Ints, Floats]]:
        """Returns the scenarios and the choices of each block whose MILP has found a solution."""
        solved = []
        with self.ranks.clock("subproblems"):
            for block in blocks:
                choices = self._rounding.milps.solve(block.milp, size).choices
                if choices is not None:
                    solved.append((block.scenarios, self._rounding.nearest(choices)))
        return solved

    def _gathered(self, my_scenarios: Ints, my_values: Floats) -> Floats:
        """Joins the rows that the ranks have for their own scenarios into one array, in the order of scenarios."""
        scenarios, values = zip(*self.ranks.all_of((my_scenarios, my_values)), strict=True)
        order = np.argsort(np.concatenate(scenarios))
        return np.asarray(np.concatenate(values)[order])

    def _requests(self, group: int, linking_variables: Floats, prices: Floats) -> Iterator[Request]:
        """Yields the requests for this rank's scenarios of a group, at these prices of the limits."""
        mine = self._pass.scenarios_of(group)
        precision = Precision(self.solver.accuracy, effort=Effort.NONE)
        for batch in self._pass.batches(len(mine), with_solutions=True):
            yield self._request_at_prices(group, mine[batch], linking_variables, prices, precision)


def subproblems_of(
    program: Program,
    ranks: Ranks,
    accelerations: Accelerations,
    callback: SolverCallback,
    gap: Gap,
    least_cut_groups: int = 1,
    solver: SubproblemSolver | None = None,
) -> Subproblems:
    """Returns the subproblems of a program, which are `DiscreteSubproblems` if it has discrete columns."""
    if program.recourse.discrete:
        return DiscreteSubproblems(program, ranks, accelerations, callback, gap, least_cut_groups, solver)
    return Subproblems(program, ranks, accelerations, callback, least_cut_groups, solver)
