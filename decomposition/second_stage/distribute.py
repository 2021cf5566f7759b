"""One pass over the subproblems, spread over the ranks.

A group's scenarios are cut into chunks. The chunks depend on the program alone, and one rank sums a
chunk in a fixed order, so the number of ranks changes neither the cuts' shape nor any sum.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import Answers, Precision, Request, SubproblemError, SubproblemSolver

_TASKS = 1024  # chunks in all groups together: enough to share out evenly among many ranks


@dataclass(frozen=True)
class Totals:
    """The sums of the `Answers` in each chunk of one group, weighted by scenario."""

    feasible: bool
    shortfall: float
    cost: Floats  # chunk
    usage: Floats  # chunk x limit
    cut: Floats  # chunk x link
    local_cut: Floats


@dataclass(frozen=True)
class Solutions:
    """One rank's share of one group's solutions."""

    scenarios: Ints
    primal: Floats
    duals: Floats


def chunks_of(program: Program) -> Ints:
    """The chunk of each scenario."""
    scenarios = len(program.scenarios.weights)
    return np.arange(scenarios) * min(scenarios, max(1, _TASKS // len(program.groups))) // scenarios


class SubproblemPass:
    def __init__(self, program: Program, solver: SubproblemSolver, ranks: Ranks, callback: SolverCallback) -> None:
        self.program = program
        self.solver = solver
        self._ranks = ranks
        self._callback = callback
        self.chunk = chunks_of(program)
        self.chunks = int(self.chunk[-1]) + 1
        # A rank gets the same chunk of many groups: those subproblems are alike, and a pass over a
        # few groups still keeps every rank busy.
        tasks = self.chunks * len(program.groups)
        owner = np.arange(tasks).reshape(self.chunks, -1) * ranks.size // tasks
        self._mine: Mask = owner == ranks.rank
        self.link_ranges = program.link_ranges(program.first_stage.col_lower, program.first_stage.col_upper)

    def run(
        self,
        linking_variables: Floats,
        weights: Mapping[int, Floats],
        precision: Precision,
        solutions: dict[int, Solutions] | None = None,
    ) -> dict[int, Totals]:
        """Solves the groups in `weights`, each of which gives the weight of its cost and then of each limit.

        Given `solutions`, this rank's are left in there.
        """
        groups = np.array(list(weights))
        work = partial(self._solve, linking_variables, groups, np.array(list(weights.values())), precision, solutions)
        clock = self._ranks.clock
        with clock("subproblems"):
            shares = self._ranks.each(work)
        sums = [np.zeros((len(groups), self.chunks, *part.shape[1:])) for part in shares[0][1]]
        for mine, parts in shares:
            for total, part in zip(sums, parts, strict=True):
                total[mine] = part
        clock.counts["chunks"] = self._mine.size
        clock.counts["bytes"] += sum(total.nbytes for total in sums)
        for name, count in self.solver.counts.items():
            clock.counts[name] += count
        self.solver.counts.clear()
        return {
            int(group): Totals(not infeasible.any(), shortfall.sum(), *by_chunk)
            for group, infeasible, shortfall, *by_chunk in zip(groups, *sums, strict=True)
        }

    def scenarios_of(self, group: int) -> Ints:
        """Those that this rank solves."""
        return np.flatnonzero(self._mine[self.chunk, group])

    def request(
        self,
        groups: Ints,
        scenarios: Ints,
        linking_variables: Floats,
        weights: Floats,
        precision: Precision,
        in_full: bool,
    ) -> Request:
        """The links are by group. The other arrays have one row for each subproblem."""
        return Request(
            groups=groups,
            scenarios=scenarios,
            keys=groups * len(self.chunk) + scenarios,
            data=self.program.data(groups, scenarios),
            linking_variables=linking_variables[groups],
            link_ranges=self.link_ranges[groups],
            weights=weights,
            precision=precision,
            in_full=in_full,
        )

    def batches(self, count: int, in_full: bool, breaks: Sequence[int] = ()) -> Iterator[slice]:
        """Cuts so many subproblems into batches that suit the solver. One begins at each of the `breaks`."""
        size = self.solver.batch_size(in_full)
        for first, end in pairwise([0, *breaks, count]):
            yield from (slice(start, min(start + size, end)) for start in range(first, end, size))

    def _solve(
        self,
        linking_variables: Floats,
        groups: Ints,
        weights: Floats,
        precision: Precision,
        solutions: dict[int, Solutions] | None,
    ) -> tuple[Mask, list[Floats]]:
        """This rank's chunks, and their sums in the order of the fields of `Totals`."""
        scenarios, slots = np.nonzero(self._mine[:, groups][self.chunk])
        breaks = np.zeros(0, dtype=int)
        if self.solver.is_dear:
            slots, scenarios = np.nonzero(self._mine[:, groups][self.chunk].T)
            breaks = np.flatnonzero(np.diff(slots)) + 1
        links = linking_variables.shape[1]
        shapes = [(), (), (), (weights.shape[1] - 1,), (links,), (links,)]
        sums = [np.zeros((len(groups), self.chunks, *shape)) for shape in shapes]
        in_full = solutions is not None
        found = []
        for batch in self.batches(len(slots), in_full, breaks.tolist()):
            slot = slots[batch]
            scenario = scenarios[batch]
            request = self.request(groups[slot], scenario, linking_variables, weights[slot], precision, in_full)
            answers = self._answer(request, batch.start, len(slots))
            weight = self.program.scenarios.weights[scenario]
            weighted = (answers.shortfall, answers.cost, answers.usage, answers.cut, answers.local_cut)
            terms = [1.0 - answers.feasible, *((values.T * weight).T for values in weighted)]
            for total, term in zip(sums, terms, strict=True):
                np.add.at(total, (slot, self.chunk[scenario]), term)
            found.append((answers.primal, answers.duals))
        self._callback.advanced(len(slots), len(slots))
        if solutions is not None:
            nothing = np.zeros((0, self.solver.recourse.columns)), np.zeros((0, 0))
            primal, duals = map(np.concatenate, zip(*(found or [nothing]), strict=True))
            for i, group in enumerate(groups.tolist()):
                solutions[group] = Solutions(scenarios[slots == i], primal[slots == i], duals[slots == i])
        mine = self._mine[:, groups].T
        return mine, [total[mine] for total in sums]

    def _answer(self, request: Request, done_before: int, total: int) -> Answers:
        def tick(done: int) -> None:
            self._callback.check()
            self._callback.advanced(done_before + done, total)

        tick(0)
        try:
            return self.solver.solve(request, tick)
        except SubproblemError as error:
            group, scenario = divmod(error.key, len(self.chunk))
            message = f"The subproblem of {self.program.place(group, scenario)} {error}"
            if self._callback.folder and error.write_lp:
                path = self._callback.folder / f"failed-{group + 1}-{scenario + 1}.mps"
                error.write_lp(path)
                message += f" Its LP is in {path}."
            raise SolverError(f"{message} The usual cause is numbers of very different sizes.") from None
