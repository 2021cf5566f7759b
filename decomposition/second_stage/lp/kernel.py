"""Solves a batch of subproblems on one rank, with as few simplex runs as it can.

The bases of earlier passes answer what they can. Then one of the remaining subproblems is given to HiGHS, its basis
is tried on the others, and so on until none is left.
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.errors import SolverError
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp.bases import BasisReader
from decomposition.second_stage.lp.basis_pool import BasisPool, Bunching
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.simplex import Simplex, Vertex, WarmStart

_SHARE_UP_TO = 400_000  # entries of a basis, columns x rhs parameters. Reading a larger one costs more than a solve
_MOST_SAMPLED = 48  # simplex runs, after which a batch gives up on estimating its rest, and solves it
_DRAWN = 2 * _MOST_SAMPLED  # members that are drawn for the sample, since shared bases answer some before their turn
_OWN_START_FROM = 1_000  # columns. A smaller LP is solved sooner than its basis is restored


class SimplexError(SolverError):
    """HiGHS has failed on this member of the batch, whose LP it still holds."""

    def __init__(self, message: str, member: int) -> None:
        super().__init__(message)
        self.member = member


class _OwnStart(NamedTuple):
    """Where the last simplex run on a subproblem has ended, and the parameters that it had then."""

    rhs_parameters: Floats
    warm_start: WarmStart


class Kernel:
    """Answers batches of one recourse LP, and keeps bases and warm starts from each batch to the next."""

    def __init__(self, recourse: Recourse, accelerations: Accelerations, counts: Counter[str]) -> None:
        self.recourse = recourse
        self._accelerations = accelerations
        self._counts = counts
        self.simplex = Simplex(recourse, accelerations.lazy_tangents)
        shares_bases = accelerations.share_bases and _can_share_bases(recourse)
        self._reader = BasisReader(self.simplex) if shares_bases else None
        self._pool = BasisPool()
        self._may_sample = shares_bases and accelerations.sample_passes
        self._own_starts: dict[int, _OwnStart] = {}  # by the key of the subproblem
        self._held_parameters: Floats = np.full(len(recourse.rhs_parameters.datum), np.inf)  # of the LP in HiGHS

    def solve(self, batch: Batch, groups: Ints, tick: Callable[[], None]) -> None:
        """Answers the batch. Once a subproblem proves infeasible, the rest of its group may stay unsolved."""
        bunching = Bunching(self._pool, batch)
        bunching.answer_from_pool()
        pending = np.flatnonzero(~batch.solved)
        samples_left = 0
        if self._may_sample and batch.cut_tolerance:
            samples_left = _MOST_SAMPLED
            pending = _with_sample_first(pending)

        while len(pending):
            tick()
            member = int(pending[0])
            pending = pending[1:]
            vertex = self._run_simplex(batch, member)
            if vertex is None:
                # An estimate would hide other infeasible subproblems, so sampling ends for good.
                self._may_sample = False
                samples_left = 0
                pending = pending[groups[pending] != groups[member]]
                continue

            batch.take_vertex(member, vertex)
            self._pool.note_simplex_run()
            if self._reader and self._pool.wants_more:
                basis = self._reader.read(vertex, batch.rhs_parameters[member], batch.cost_parameters[member])
                bunching.share(basis, pending)
            if samples_left:
                samples_left -= 1
                self._counts["sampled"] += bunching.estimate_rest(member, pending)
            pending = pending[~batch.solved[pending]]

            self.simplex.unload_idle_tangents(is_rough=batch.cut_tolerance > 0)
            if self.recourse.columns >= _OWN_START_FROM:
                own_start = _OwnStart(self._held_parameters.astype(np.float32), self.simplex.save())
                self._own_starts[int(batch.keys[member])] = own_start

    def _run_simplex(self, batch: Batch, member: int) -> Vertex | None:
        """Solves one member by HiGHS. Returns None if it is infeasible."""
        began = time.perf_counter()
        rhs_parameters = batch.rhs_parameters[member]
        start = self._choose_start(int(batch.keys[member]), rhs_parameters)
        self._held_parameters = rhs_parameters
        try:
            vertex = self.simplex.solve(rhs_parameters, batch.cost_parameters[member], batch.cut_tolerance, start)
        except SolverError as error:
            raise SimplexError(str(error), member) from None
        self._counts["lp_solves"] += 1
        if self.simplex.solves == 1:  # every rank has to make this cold solve
            self._counts["unshared_microseconds"] += round(1e6 * (time.perf_counter() - began))
        return vertex

    def _choose_start(self, key: int, rhs_parameters: Floats) -> WarmStart | None:
        """Returns the subproblem's own last basis, or None if the one that HiGHS holds was found nearer to it."""
        own = self._own_starts.get(key)
        if own is None:
            return None
        held_distance = np.abs(rhs_parameters - self._held_parameters).sum()
        own_distance = np.abs(rhs_parameters - own.rhs_parameters).sum()
        if self._accelerations.nearest_start and held_distance < own_distance:
            self._counts["nearest_starts"] += 1
            return None
        return own.warm_start


def _can_share_bases(recourse: Recourse) -> bool:
    is_small = recourse.columns * len(recourse.rhs_parameters.datum) <= _SHARE_UP_TO
    has_fixed_matrix = len(recourse.varying) == 0  # a basis belongs to one matrix
    return is_small and has_fixed_matrix and recourse.rows > 0


def _with_sample_first(members: Ints) -> Ints:
    """Moves a random sample to the front. The others keep their order, in which each starts from a similar one."""
    shuffled = np.random.default_rng(0).permutation(members)
    return np.append(shuffled[:_DRAWN], np.sort(shuffled[_DRAWN:]))
