"""Subproblems with discrete columns. A search sees them relaxed; here a plan gets true solutions."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import Cuts
from decomposition.gap import Gap
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer.milps import Milp
from decomposition.second_stage.integer.rounding import RoundingHeuristic
from decomposition.second_stage.solver import Effort, Precision, Request, SubproblemSolver
from decomposition.second_stage.subproblems import Operated, Subproblems

SHARE_OF_GAP = 0.25  # for the relaxed search, and again for each subproblem's choice
_FEW = 1_000  # subproblems; beyond that, MILPs for all of them take too long
_BLOCK_COLUMNS = 2_500  # of the scenarios that share one MILP under a limit


class DiscreteSubproblems(Subproblems):
    """Its solutions are true ones, while `evaluate` still gives the relaxation's costs and cuts."""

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
        settled_solver = self.solver.settled(program.data_width)
        self._settled = Subproblems(program.settled(), ranks, accelerations, callback, solver=settled_solver)
        assert self._settled.program.choices is not None
        self._choices = self._settled.program.choices  # a rank keeps up only those of its own subproblems
        self._excess = np.zeros(self._choices.shape[:2])  # of their cost over the relaxation's, likewise
        self._rel_gap = max(SHARE_OF_GAP * gap.relative, 1e-7)
        self._rounding = RoundingHeuristic(self.solver, settled_solver, self._rel_gap, callback)
        self._known: dict[tuple[int, bytes], tuple[Floats, Floats]] = {}  # both, for a group at some links
        self.are_few = self._excess.size <= _FEW

    def give(self, point: Floats, choices: Floats) -> None:
        """Choices that are known to be good at a point, by group and scenario."""
        for group, linking_variables in enumerate(self.program.linking_variables(point)):
            self._known[self._key(group, linking_variables)] = (
                self._rounding.nearest(choices[group]),
                0 * choices[group, :, 0],
            )

    def improve(self, point: Floats, choices: Floats) -> None:
        """Takes such choices in those groups in which they cost less than its own."""
        own_costs = self.true_costs(point)
        own = dict(self._known)
        self.give(point, choices)
        for group in np.flatnonzero(~(self.true_costs(point) < own_costs)).tolist():
            key = self._key(group, self.program.linking_variables(point)[group])
            self._known[key] = own[key]

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        for group in range(len(self.program.groups)) if groups is None else groups:
            self._settle(point, group)
        return self._settled.operate(point, groups)

    def true_costs(self, point: Floats) -> Floats:
        """Of each group; infinite where no feasible choice was found."""
        groups = range(len(self.program.groups))
        for group in groups:
            self._settle(point, group)
        return self._costs(point, groups)

    def violations(self, point: Floats) -> list[str]:
        if relaxed := super().violations(point):
            return relaxed
        missed = (self.program.groups[group].name for group in np.flatnonzero(np.isinf(self.true_costs(point))))
        return [f"{name}: no dispatch in whole steps, or with units on or off, was found" for name in missed]

    def strengthened_cuts(self, point: Floats, lower: Floats, upper: Floats) -> Cuts:
        """Cuts on the true costs, which hold where the links lie within these bounds, by group."""
        linking_variables = self.program.linking_variables(point)
        weights = self.program.scenarios.weights
        searches = self.priced(point, range(len(linking_variables)))

        def mine() -> Floats:
            sums = np.zeros((len(linking_variables), self._pass.chunks, linking_variables.shape[1]))
            for group, search in searches.items():
                for scenarios, request in self._requests(group, linking_variables[group], search.prices):
                    cuts = self._rounding.strengthened_cuts(request, lower[group], upper[group])
                    np.add.at(sums[group], self._pass.chunk[scenarios], weights[scenarios, None] * cuts)
            return sums

        with self.ranks.clock("subproblems"):
            sums = np.sum(self.ranks.each(mine), axis=0)
        return Cuts.joined(
            [Cuts.none(lower.shape[1]), *(Cuts.optimality(g, self._by_cut_group(sums[g])) for g in searches)]
        )

    def wanted(self, point: Floats) -> Floats:
        """By group: the links, with what its worst subproblem would add to them at first-stage prices.

        That finds units whose worth the relaxation hides. It speaks of the point last costed.
        """
        program = self.program
        weights = self.program.scenarios.weights
        first = self.program.first_stage
        wanted = program.linking_variables(point)[:, 1:]
        for group, search in self.priced(point, range(len(wanted))).items():
            mine = self._pass.scenarios_of(group)
            columns = program.link_columns[group]
            lost = self._gathered(mine, weights[mine] * np.minimum(self._excess[group, mine], 1e100))
            if not lost.max() > self._rel_gap * abs(search.cost) / len(lost) or not np.isfinite(search.cost):
                continue
            data = program.data(np.array([group]), np.array([lost.argmax()]))
            hours = program.groups[group].weight * weights[lost > 0.1 * lost.max()].sum()
            upper = np.where(
                (first.cost[columns] > 0) & first.integer[columns], first.col_upper[columns], wanted[group]
            )
            milp = Milp(data, np.ones(1), search.prices, wanted[group], upper, -first.cost[columns] / hours)
            found = self.ranks.first(
                partial(self._rounding.milps.solve, milp, search.cost / weights.sum())
            ).linking_variables
            wanted[group] = wanted[group] if found is None else found
        return wanted

    def _key(self, group: int, linking_variables: Floats) -> tuple[int, bytes]:
        """The same on all ranks, though each may change the own data of its subproblems."""
        own = b"" if self.program.own_data is None else hashlib.sha256(self.program.own_data[group].tobytes()).digest()
        return group, linking_variables.tobytes() + (b"".join(self.ranks.all_of(own)) if own else b"")

    def _costs(self, point: Floats, groups: Sequence[int]) -> Floats:
        found = self._settled.priced(point, groups)
        return np.array([found[group].cost if group in found else np.inf for group in groups])

    def _settle(self, point: Floats, group: int) -> None:
        linking_variables = self.program.linking_variables(point)[group]
        if (key := self._key(group, linking_variables)) not in self._known:
            if self.program.recourse.limits:
                self._choose_under_limits(point, group)
            else:
                self._choose(group, linking_variables, np.zeros(0))
            self._known[key] = self._choices[group].copy(), self._excess[group].copy()
        self._choices[group], self._excess[group] = self._known[key]

    def _choose_under_limits(self, point: Floats, group: int) -> None:
        """At the limits' prices alone, a marginal unit is on in all scenarios or in none. So more is tried."""
        linking_variables = self.program.linking_variables(point)[group]
        relaxed = self.priced(point, [group]).get(group)
        if relaxed is None or np.isinf(relaxed.cost):
            return
        self._choose(group, linking_variables, relaxed.prices, only_round=self.are_few)
        best = self._choices[group].copy()
        least = self._costs(point, [group])[0]
        for attempt in ("blocks", "dear") if self.are_few else ("dear",):
            if least - relaxed.cost <= self._rel_gap * abs(relaxed.cost) or (attempt == "dear" and least < np.inf):
                break
            if attempt == "blocks":
                self._choose_in_blocks(point, group, relaxed.cost)
            else:
                self._choose(group, linking_variables, 100 * (relaxed.prices + 1))
            if (cost := self._costs(point, [group])[0]) < least:
                best = self._choices[group].copy()
                least = cost
        self._choices[group] = best

    def _choose_in_blocks(self, point: Floats, group: int, cost: float) -> None:
        """Each block of scenarios is one MILP, which may use as much of the limits as it does when relaxed."""
        recourse = self.program.recourse
        weights = self.program.scenarios.weights + 1e-12
        for operated in Subproblems.operate(self, point, [group]):
            own = operated.values[:, -recourse.columns :] @ recourse.cost[:, len(recourse.cost_data) :]
            data, usage = (self._gathered(operated.scenarios, values) for values in (operated.data, own))
            usage -= np.minimum(weights @ usage, 0) / weights.sum()
            count = -(-len(weights) // max(1, _BLOCK_COLUMNS // self.solver.as_lp().recourse.columns))
            linking_variables = self.program.linking_variables(point)[group, 1:]
            free = np.zeros(len(recourse.limits))
            milps = {
                tuple(block): replace(
                    Milp.at(linking_variables, data[block], weights[block], free),
                    allowance=weights[block] @ usage[block] / weights[block].sum() + 1e-9,
                )
                for block in np.array_split(np.arange(len(weights)), count)[self.ranks.rank :: self.ranks.size]
            }
            for part in self.ranks.each(partial(self._solve_blocks, milps, cost / weights.sum())):
                for block, choices in part.items():
                    self._choices[group, list(block)] = choices

    def _solve_blocks(self, milps: dict[tuple[int, ...], Milp], size: float) -> dict[tuple[int, ...], Floats]:
        with self.ranks.clock("subproblems"):
            solved = {block: self._rounding.milps.solve(milp, size).choices for block, milp in milps.items()}
        return {block: self._rounding.nearest(choices) for block, choices in solved.items() if choices is not None}

    def _gathered(self, scenarios: Ints, values: Floats) -> Floats:
        """From each rank's rows, those of all scenarios."""
        places, rows = zip(*self.ranks.all_of((scenarios, values)), strict=True)
        return np.asarray(np.concatenate(rows)[np.argsort(np.concatenate(places))])

    def _choose(self, group: int, linking_variables: Floats, prices: Floats, only_round: bool = False) -> None:
        def mine() -> None:
            for scenarios, request in self._requests(group, linking_variables, prices):
                chosen = self._rounding.choose(request, only_round)
                self._choices[group, scenarios], self._excess[group, scenarios] = chosen

        with self.ranks.clock("subproblems"):
            self.ranks.locally(mine)

    def _requests(self, group: int, linking_variables: Floats, prices: Floats) -> Iterator[tuple[Ints, Request]]:
        """For this rank's scenarios of a group, at the same links and prices of the limits."""
        mine = self._pass.scenarios_of(group)
        by_group = np.tile(linking_variables, (len(self.program.groups), 1))
        precision = Precision(self.solver.accuracy, effort=Effort.NONE)
        for batch in self._pass.batches(len(mine), in_full=True):
            scenarios = mine[batch]
            groups = np.full(len(scenarios), group)
            weights = np.tile(np.append(1.0, prices), (len(scenarios), 1))
            yield scenarios, self._pass.request(groups, scenarios, by_group, weights, precision, in_full=True)


def subproblems_of(
    program: Program,
    ranks: Ranks,
    accelerations: Accelerations,
    callback: SolverCallback,
    gap: Gap,
    least_cut_groups: int = 1,
    solver: SubproblemSolver | None = None,
) -> Subproblems:
    if program.recourse.discrete:
        return DiscreteSubproblems(program, ranks, accelerations, callback, gap, least_cut_groups, solver)
    return Subproblems(program, ranks, accelerations, callback, least_cut_groups, solver)
