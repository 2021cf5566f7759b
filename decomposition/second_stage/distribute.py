"""One pass over the subproblems, spread over the ranks.

A group's scenarios are cut into chunks. The chunks depend on the program alone, and one rank sums a
chunk in a fixed order, so the number of ranks changes neither the cuts' shape nor any sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.errors import SolverError
from decomposition.options import Accelerations, SolverCallback
from decomposition.problem.program import Program
from decomposition.problem.recourse import Recourse
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.lp import verify
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.kernel import Kernel, SubproblemError

_TASKS = 1024  # chunks in all groups together: enough to share out evenly among many ranks
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class Totals:
    """The weighted sums over each chunk of one group."""

    feasible: bool
    shortfall: float
    cost: Floats  # chunk
    usage: Floats  # chunk x limit
    cut: Floats  # chunk x link: times the links, a lower bound on the priced cost, and exact here


@dataclass(frozen=True)
class Solutions:
    """One rank's share of one group's optimal solutions."""

    scenarios: Ints
    primal: Floats


def chunks_of(program: Program) -> Ints:
    """The chunk of each scenario."""
    scenarios = len(program.scenarios.weights)
    return np.arange(scenarios) * min(scenarios, max(1, _TASKS // len(program.groups))) // scenarios


class SubproblemPass:
    def __init__(
        self, program: Program, recourse: Recourse, ranks: Ranks, fast: Accelerations, callback: SolverCallback
    ) -> None:
        self.program, self._ranks, self._callback = program, ranks, callback
        self.kernel = Kernel(recourse.with_rows_as_bounds(), fast)
        self.chunk = chunks_of(program)
        self.chunks, groups = int(self.chunk[-1]) + 1, len(program.groups)
        # A rank gets the same chunk of many groups: those subproblems are alike, and a pass over a
        # few groups still keeps every rank busy.
        owner = np.arange(self.chunks * groups).reshape(self.chunks, groups) * ranks.size // (self.chunks * groups)
        self._mine: Mask = owner == ranks.rank
        self._sampled = False

    def run(
        self,
        linking_variables: Floats,
        prices: dict[int, Floats],
        solutions: dict[int, Solutions] | None = None,
        cut_tolerance: float = 0.0,
    ) -> dict[int, Totals]:
        """Solves the groups in `prices`, each of which gives the weight of its cost and then of each limit.

        Given `solutions`, the answers are verified, and this rank's are left in there. `cut_tolerance` is
        the shortfall that each subproblem may have.
        """
        groups = np.array(list(prices))
        work = partial(
            self._solve, linking_variables, groups, np.array(list(prices.values())), solutions, cut_tolerance
        )
        limits = len(self.kernel.recourse.limits)
        sums = np.zeros((len(groups), self.chunks, 3 + limits + linking_variables.shape[1]))
        clock, before = self._ranks.clock, self.kernel.simplex.solves
        with clock("subproblems"):
            for mine, part in self._ranks.each(work):
                sums[mine] = part
        clock.counts["chunks"] = self._mine.size
        clock.counts["bytes"] += sums.nbytes
        clock.counts["unshared_seconds"] = max(clock.counts["unshared_seconds"], self.kernel.unshared_seconds)
        clock.counts["lp_solves"] += self.kernel.simplex.solves - before
        return {
            int(group): Totals(
                not total[:, 0].any(), total[:, 1].sum(), total[:, 2], *np.hsplit(total[:, 3:], [limits])
            )
            for group, total in zip(groups, sums, strict=True)
        }

    def _solve(
        self,
        linking_variables: Floats,
        groups: Ints,
        weights: Floats,
        solutions: dict[int, Solutions] | None,
        cut_tolerance: float,
    ) -> tuple[Mask, Floats]:
        program, recourse = self.program, self.kernel.recourse
        scenarios, slots = np.nonzero(self._mine[:, groups][self.chunk])
        to_links = np.eye(linking_variables.shape[1])[recourse.rhs_parameters.value]
        own = len(recourse.cost_data)
        sums = np.zeros((len(groups), self.chunks, 3 + len(recourse.limits) + linking_variables.shape[1]))
        primal = np.zeros((len(slots) if solutions is not None else 0, recourse.columns))
        for part in self.parts(len(slots), solutions is not None):
            slot, scenario, group = slots[part], scenarios[part], groups[slots[part]]
            batch, data = self.batch(
                group, scenario, linking_variables[group], weights[slot], solutions is not None, cut_tolerance
            )
            self._answer(batch, group, scenario, part.start, len(slots))
            cost = np.einsum("ij,ij->i", batch.cost_gradient[:, :own], data[:, recourse.cost_data])
            missed = np.column_stack([~batch.solved, batch.shortfall * program.scenarios.weights[scenario]])
            cut = (batch.rhs_gradient * data[:, recourse.rhs_parameters.datum]) @ to_links
            weighted = (
                np.column_stack([cost, batch.cost_gradient[:, own:], cut]) * program.scenarios.weights[scenario, None]
            )
            np.add.at(sums, (slot, self.chunk[scenario]), np.hstack([missed, weighted]))
            if solutions is not None:
                primal[part] = batch.primal
        self._callback.advanced(len(slots), len(slots))
        if solutions is not None:
            for i, index in enumerate(groups):
                solutions[int(index)] = Solutions(scenarios[slots == i], primal[slots == i])
        mine = self._mine[:, groups].T
        return mine, sums[mine]

    def scenarios_of(self, group: int) -> Ints:
        """Those that this rank solves."""
        return np.flatnonzero(self._mine[self.chunk, group])

    def batch(
        self,
        groups: Ints,
        scenarios: Ints,
        linking_variables: Floats,
        weights: Floats,
        in_full: bool,
        cut_tolerance: float = 0.0,
    ) -> tuple[Batch, Floats]:
        """Some subproblems, not yet solved, and their data. The arguments have one row for each."""
        recourse, data = self.kernel.recourse, self.program.data(groups, scenarios)
        prices = np.hstack([data[:, recourse.cost_data] * weights[:, :1], weights[:, 1:]])
        keys = groups * len(self.chunk) + scenarios
        return Batch(
            recourse, keys, recourse.rhs_parameters.of(data, linking_variables), prices, in_full, cut_tolerance
        ), data

    def parts(self, count: int, in_full: bool) -> Iterator[slice]:
        """Cuts so many subproblems into batches that fit in memory."""
        recourse = self.kernel.recourse
        width = len(recourse.rhs_parameters.datum) * 4
        if in_full:
            width += recourse.columns + recourse.rows + len(recourse.tangents.cone)
        size = max(1, _BATCH_VALUES // width)
        return (slice(start, start + size) for start in range(0, count, size))

    def _answer(self, batch: Batch, groups: Ints, scenarios: Ints, done: int, total: int) -> None:
        def tick() -> None:
            self._callback.check()
            self._callback.advanced(done + int(np.count_nonzero(batch.solved)), total)

        tick()
        try:
            self.kernel.solve(batch, groups, tick)
        except SubproblemError as error:
            group, scenario = int(groups[error.index]), int(scenarios[error.index])
            message = (
                f"The subproblem of {self.program.place(group, scenario)} failed, also from a cold start. {error}."
            )
            if self._callback.folder:
                path = self._callback.folder / f"failed-{group + 1}-{scenario + 1}.mps"
                self.kernel.simplex.highs.writeModel(str(path))
                message += f" Its LP is in {path}."
            raise SolverError(f"{message} The usual cause is numbers of very different sizes.") from None
        if batch.in_full:
            if doubt := verify.doubt(batch, sample=not self._sampled):
                place = self.program.place(int(groups[doubt[0]]), int(scenarios[doubt[0]]))
                raise SolverError(f"The solution for {place} failed verification: {doubt[1]}. Check the units.")
            self._sampled = True
