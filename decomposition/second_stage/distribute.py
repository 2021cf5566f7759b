"""Runs one pass over the subproblems, spread over the ranks.

A *pass* solves every scenario of some groups once. A group's scenarios are divided into *chunks* of consecutive
scenarios. The chunks depend on the program alone, and one rank sums a chunk in a fixed order, so the number of ranks
changes neither the shape of the cuts nor any sum.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.callback import SolverCallback
from decomposition.cuts.from_duals import CutPair
from decomposition.errors import SolverError
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import Answers, Precision, Request, SubproblemError, SubproblemSolver

_TOTAL_CHUNKS = 1024  # in all groups together: enough to share out evenly among many ranks


@dataclass(frozen=True)
class Solutions:
    """The solutions of those scenarios of one group that this rank has solved."""

    scenarios: Ints
    primal: Floats  # scenario x column
    duals: Floats  # scenario x priced row


@dataclass(frozen=True)
class GroupOutcome:
    """What a pass has found for one group. The sums are weighted by scenario, and are the same on all ranks."""

    feasible: bool
    cost_underestimate: float
    cost: Floats  # by chunk
    usage: Floats  # chunk x limit
    cuts: CutPair  # one row for each chunk
    solutions: Solutions | None  # None unless the pass was run `with_solutions`


class _ChunkSums(NamedTuple):
    """The `Answers` of a pass, summed over each chunk. All but the count are weighted by scenario."""

    infeasible_count: Floats  # group x chunk
    cost_underestimate: Floats  # group x chunk
    cost: Floats  # group x chunk
    usage: Floats  # group x chunk x limit
    proving_cut: Floats  # group x chunk x (1 + linking variable)
    local_cut: Floats  # group x chunk x (1 + linking variable)

    @staticmethod
    def zeros(groups: int, chunks: int, limits: int, cut_width: int) -> "_ChunkSums":
        return _ChunkSums(
            infeasible_count=np.zeros((groups, chunks)),
            cost_underestimate=np.zeros((groups, chunks)),
            cost=np.zeros((groups, chunks)),
            usage=np.zeros((groups, chunks, limits)),
            proving_cut=np.zeros((groups, chunks, cut_width)),
            local_cut=np.zeros((groups, chunks, cut_width)),
        )

    def add(self, places: tuple[Ints, Ints], answers: Answers, scenario_weights: Floats) -> None:
        """Adds each answer at its place, which is a group and a chunk."""
        np.add.at(self.infeasible_count, places, np.where(answers.feasible, 0.0, 1.0))
        np.add.at(self.cost_underestimate, places, answers.cost_underestimate * scenario_weights)
        np.add.at(self.cost, places, answers.cost * scenario_weights)
        np.add.at(self.usage, places, answers.usage * scenario_weights[:, None])
        np.add.at(self.proving_cut, places, answers.proving_cut * scenario_weights[:, None])
        np.add.at(self.local_cut, places, answers.local_cut * scenario_weights[:, None])

    def outcome(self, position: int, solutions: Solutions | None) -> GroupOutcome:
        """Returns the outcome of the group at this position in the pass."""
        return GroupOutcome(
            feasible=not self.infeasible_count[position].any(),
            cost_underestimate=self.cost_underestimate[position].sum(),
            cost=self.cost[position],
            usage=self.usage[position],
            cuts=CutPair(proving=self.proving_cut[position], local=self.local_cut[position]),
            solutions=solutions,
        )


class _Schedule(NamedTuple):
    """The subproblems of a pass that one rank solves, in the order in which it does."""

    positions: Ints  # by subproblem: the position of its group among those of the pass
    scenarios: Ints  # by subproblem
    breaks: list[int]  # the subproblems at which a new batch has to begin


def chunks_of(program: Program) -> Ints:
    """Returns the chunk of each scenario."""
    scenarios = len(program.scenarios.weights)
    chunks = min(scenarios, max(1, _TOTAL_CHUNKS // len(program.groups)))
    return np.arange(scenarios) * chunks // scenarios


class SubproblemPass:
    """Runs passes with one solver. Its `program` may be replaced by another that differs only in its data."""

    def __init__(self, program: Program, solver: SubproblemSolver, ranks: Ranks, callback: SolverCallback) -> None:
        self.program = program
        self.solver = solver
        self._ranks = ranks
        self._callback = callback
        self.chunk_of_scenario = chunks_of(program)
        self.chunks = int(self.chunk_of_scenario[-1]) + 1
        # A rank gets the same chunk of many groups: those subproblems are alike, and a pass over a
        # few groups still keeps every rank busy.
        all_chunks = self.chunks * len(program.groups)
        owner = np.arange(all_chunks).reshape(self.chunks, -1) * ranks.size // all_chunks
        self._is_mine: Mask = owner == ranks.rank  # chunk x group
        self.linking_ranges = program.linking_ranges(program.first_stage.col_lower, program.first_stage.col_upper)

    def run(
        self,
        linking_variables: Floats,
        objective_weights: Mapping[int, Floats],
        precision: Precision,
        with_solutions: bool = False,
    ) -> dict[int, GroupOutcome]:
        """Solves the groups that are the keys of `objective_weights`. All ranks call this together.

        `objective_weights` gives for each group the weight of its cost, and then the price of each limit.
        `linking_variables` has a row for every group of the program. If `with_solutions`, each rank keeps its own.
        """
        groups = np.array(list(objective_weights))
        objective_rows = np.array(list(objective_weights.values()))
        clock = self._ranks.clock
        solve_mine = partial(self._solve_mine, linking_variables, groups, objective_rows, precision, with_solutions)
        with clock("subproblems"):
            sums, solutions = self._ranks.locally(solve_mine)
            self._exchange(sums, groups)
        clock.counts["chunks"] = self._is_mine.size
        clock.counts["bytes"] += sum(array.nbytes for array in sums)
        for name, count in self.solver.counts.items():
            clock.counts[name] += count
        self.solver.counts.clear()
        return {group: sums.outcome(position, solutions.get(group)) for position, group in enumerate(groups.tolist())}

    def scenarios_of(self, group: int) -> Ints:
        """Returns the scenarios of a group that this rank solves."""
        return np.flatnonzero(self._is_mine[self.chunk_of_scenario, group])

    def request(
        self,
        groups: Ints,
        scenarios: Ints,
        linking_variables: Floats,
        objective_weights: Floats,
        precision: Precision,
        with_solutions: bool,
    ) -> Request:
        """Builds a request. `linking_variables` has a row for each group, and the other arrays for each subproblem."""
        return Request(
            groups=groups,
            scenarios=scenarios,
            keys=groups * len(self.chunk_of_scenario) + scenarios,
            data=self.program.data(groups, scenarios),
            linking_variables=linking_variables[groups],
            linking_ranges=self.linking_ranges[groups],
            objective_weights=objective_weights,
            precision=precision,
            with_solutions=with_solutions,
        )

    def batches(self, count: int, with_solutions: bool, breaks: Sequence[int] = ()) -> Iterator[slice]:
        """Divides so many subproblems into batches that suit the solver. One begins at each of the `breaks`."""
        size = self.solver.batch_size(with_solutions)
        for first, end in pairwise([0, *breaks, count]):
            for start in range(first, end, size):
                yield slice(start, min(start + size, end))

    def _schedule(self, groups: Ints) -> _Schedule:
        """Orders this rank's subproblems scenario by scenario, or group by group if the solver asks for that."""
        is_mine = self._is_mine[:, groups][self.chunk_of_scenario]  # scenario x group of the pass
        if self.solver.solves_group_by_group:
            positions, scenarios = np.nonzero(is_mine.T)
            group_starts = np.flatnonzero(np.diff(positions)) + 1
            return _Schedule(positions, scenarios, group_starts.tolist())
        scenarios, positions = np.nonzero(is_mine)
        return _Schedule(positions, scenarios, [])

    def _solve_mine(
        self,
        linking_variables: Floats,
        groups: Ints,
        objective_weights: Floats,
        precision: Precision,
        with_solutions: bool,
    ) -> tuple[_ChunkSums, dict[int, Solutions]]:
        """Solves this rank's subproblems. Returns the sums of its chunks, and any solutions by group."""
        schedule = self._schedule(groups)
        count = len(schedule.scenarios)
        limits = objective_weights.shape[1] - 1
        sums = _ChunkSums.zeros(len(groups), self.chunks, limits, linking_variables.shape[1])
        answered = []
        for batch in self.batches(count, with_solutions, schedule.breaks):
            positions = schedule.positions[batch]
            scenarios = schedule.scenarios[batch]
            request = self.request(
                groups[positions], scenarios, linking_variables, objective_weights[positions], precision, with_solutions
            )
            answers = self._solve_batch(request, batch.start, count)
            places = (positions, self.chunk_of_scenario[scenarios])
            sums.add(places, answers, self.program.scenarios.weights[scenarios])
            if with_solutions:
                answered.append(answers)
        self._callback.advanced(count, count)
        solutions = self._solutions_by_group(groups, schedule, answered) if with_solutions else {}
        return sums, solutions

    def _solutions_by_group(self, groups: Ints, schedule: _Schedule, answered: list[Answers]) -> dict[int, Solutions]:
        if answered:
            primal = np.concatenate([answers.primal for answers in answered])
            duals = np.concatenate([answers.duals for answers in answered])
        else:  # this rank has no chunk of these groups
            primal = np.zeros((0, self.solver.recourse.columns))
            duals = np.zeros((0, 0))
        solutions = {}
        for position, group in enumerate(groups.tolist()):
            in_group = schedule.positions == position
            solutions[group] = Solutions(schedule.scenarios[in_group], primal[in_group], duals[in_group])
        return solutions

    def _exchange(self, sums: _ChunkSums, groups: Ints) -> None:
        """Sends the sums of this rank's chunks to all ranks, and fills in the other chunks with theirs."""
        my_chunks = self._is_mine[:, groups].T  # group of the pass x chunk
        my_values = [array[my_chunks] for array in sums]
        for their_chunks, their_values in self._ranks.all_of((my_chunks, my_values)):
            for array, values in zip(sums, their_values, strict=True):
                array[their_chunks] = values

    def _solve_batch(self, request: Request, done_before: int, total: int) -> Answers:
        """Calls the solver and reports its progress. If a subproblem fails, names it and saves its LP."""

        def tick(done: int) -> None:
            self._callback.check()
            self._callback.advanced(done_before + done, total)

        tick(0)
        try:
            return self.solver.solve(request, tick)
        except SubproblemError as error:
            group, scenario = divmod(error.key, len(self.chunk_of_scenario))
            message = f"The subproblem of {self.program.subproblem_name(group, scenario)} {error}"
            if self._callback.folder and error.write_lp:
                path = self._callback.folder / f"failed-{group + 1}-{scenario + 1}.mps"
                error.write_lp(path)
                message += f" Its LP is in {path}."
            raise SolverError(f"{message} The usual cause is numbers of very different sizes.") from None
