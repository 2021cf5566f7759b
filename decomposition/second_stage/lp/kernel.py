"""Solves a batch of subproblems on one rank, with as few simplex runs as it can."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.errors import SolverError
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp.bases import BasisReader
from decomposition.second_stage.lp.basis_pool import Pool, Sharing
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.simplex import Simplex, Vertex, WarmStart

_SHARE_UP_TO = 400_000  # entries of a basis, columns x features; larger ones cost more than a solve
_MOST_SAMPLED = 48  # simplex runs, in a batch that may be answered roughly
_OWN_START_FROM = 1_000  # columns; a smaller LP is solved sooner than its basis is restored


class SimplexError(SolverError):
    """HiGHS failed on the subproblem at `index` in the batch, which it still holds."""

    index = 0


class Kernel:
    def __init__(self, recourse: Recourse, accelerations: Accelerations, counts: Counter[str]) -> None:
        self.recourse = recourse
        self._accelerations = accelerations
        self._counts = counts
        self.simplex = Simplex(recourse, accelerations.lazy_tangents)
        small = recourse.columns * len(recourse.rhs_parameters.datum) <= _SHARE_UP_TO
        shares = (
            accelerations.share_bases and small and recourse.rows and not len(recourse.varying)
        )  # a basis is of one matrix
        self._reader = BasisReader(self.simplex) if shares else None
        self._pool = Pool()
        self._samples = accelerations.sample_passes
        self._starts: dict[int, tuple[Floats, WarmStart]] = {}  # by subproblem, with the features that it had
        self._last: Floats = np.full(len(recourse.rhs_parameters.datum), np.inf)  # those of the LP that HiGHS holds

    def solve(self, batch: Batch, groups: Ints, tick: Callable[[], None]) -> None:
        """Answers the batch. Once a subproblem proves infeasible, the rest of its group may stay unsolved."""
        sharing = Sharing(self._pool, batch)
        pending = np.flatnonzero(~batch.solved)
        sample = _MOST_SAMPLED if self._reader and self._samples and batch.cut_tolerance else 0
        if sample:  # the others keep their order, in which each starts from a like one
            drawn = np.random.default_rng(0).permutation(pending)
            pending = np.append(drawn[: 2 * sample], np.sort(drawn[2 * sample :]))
        while len(pending):
            tick()
            member = int(pending[0])
            pending = pending[1:]
            began = time.perf_counter()
            vertex = self._run(batch, member)
            self._counts["lp_solves"] += 1
            if self.simplex.solves == 1:  # every rank has to make this cold solve
                self._counts["unshared_microseconds"] += round(1e6 * (time.perf_counter() - began))
            if vertex is None:
                self._samples = False
                sample = 0  # an estimate would hide others like it
                pending = pending[groups[pending] != groups[member]]
                continue
            batch.take_vertex(member, vertex)
            if self._reader and self._pool.is_worth_a_try():
                sharing.share(
                    self._reader.read(vertex, batch.rhs_parameters[member], batch.cost_parameters[member]), pending
                )
            if (sample := sample - 1) >= 0:
                self._counts["sampled"] += sharing.estimate(member, pending)
            pending = pending[~batch.solved[pending]]
            self.simplex.forget_idle_tangents(rough=batch.cut_tolerance > 0)
            if self.recourse.columns >= _OWN_START_FROM:
                self._starts[int(batch.keys[member])] = (self._last.astype(np.float32), self.simplex.save())

    def _run(self, batch: Batch, member: int) -> Vertex | None:
        """Starts from the subproblem's own last basis or from its neighbour's, whichever was found nearer."""
        rhs_parameters = batch.rhs_parameters[member]
        earlier, start = self._starts.get(int(batch.keys[member]), (self._last, None))
        neighbour_is_nearer = np.abs(rhs_parameters - self._last).sum() < np.abs(rhs_parameters - earlier).sum()
        if self._accelerations.nearest_start and neighbour_is_nearer:
            self._counts["nearest_starts"] += 1
            start = None
        self._last = rhs_parameters
        try:
            return self.simplex.solve(rhs_parameters, batch.cost_parameters[member], batch.cut_tolerance, start)
        except SolverError as error:
            failure = SimplexError(str(error))
            failure.index = member
            raise failure from None
