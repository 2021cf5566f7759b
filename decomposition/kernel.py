"""Solves a batch of subproblems on one rank, with as few simplex runs as it can."""

import time
from collections.abc import Callable

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.bases import Basis, BasisReader, Pool
from decomposition.errors import SolverError
from decomposition.options import Accelerations
from decomposition.recourse import Recourse
from decomposition.simplex import Simplex, Vertex, WarmStart

_SHARE_UP_TO = 400_000  # entries of a basis, columns x features; larger ones cost more than a solve
_OWN_START_FROM = 1_000  # columns; a smaller LP is solved sooner than its basis is restored
_POOL_SIZE = 6_000
_READ_COST = 0.3  # in simplex runs, given that a basis that is kept will serve its own subproblem again


class SubproblemError(SolverError):
    """HiGHS failed on the subproblem at `index` in the batch, which it still holds."""

    index = 0


class Batch:
    """Subproblems, one a row, and their answers as they come in.

    At an optimum, `by_feature . features` and `by_price . prices` both equal the cost: they are
    its gradients, from the duals and from the solution. An answer may violate tangents, as long as its
    shortfall is within `allowed`. Its cost is then too low by about that much, and its cut still holds.
    """

    def __init__(
        self, recourse: Recourse, keys: Ints, features: Floats, prices: Floats, in_full: bool, allowed: float = 0.0
    ) -> None:
        self.recourse, self.keys, self.features, self.prices = recourse, keys, features, prices
        self.solved = np.zeros(len(keys), dtype=bool)
        self.by_feature, self.by_price = np.zeros_like(features), np.zeros_like(prices)
        self.in_full, self.allowed = in_full, allowed
        self.shortfall = np.zeros(len(keys))
        self.primal = np.zeros((len(keys) * in_full, recourse.columns))
        self.duals = np.zeros((len(keys) * in_full, recourse.rows + len(recourse.tangents.cone)))

    @property
    def values(self) -> Floats:
        return np.einsum("ij,ij->i", self.by_feature, self.features)

    def take_vertex(self, member: int, vertex: Vertex) -> None:
        recourse = self.recourse
        duals = vertex.duals[: recourse.columns + recourse.rows]
        self.solved[member], self.shortfall[member] = True, vertex.shortfall
        self.by_price[member] = recourse.cost_by_price @ vertex.primal
        self.by_feature[member] = recourse.bounds_by_feature @ np.concatenate(
            [np.maximum(duals, 0), np.minimum(duals, 0)]
        )
        if self.in_full:
            rows = np.concatenate([np.arange(recourse.rows), recourse.rows + vertex.tangents])
            self.primal[member], self.duals[member, rows] = vertex.primal, vertex.duals[recourse.columns :]

    def offer(self, members: Ints, basis: Basis) -> int:
        """Answers those members at which the basis is optimal, and counts them."""
        shortfall = basis.shortfall(self.features[members], self.prices[members])
        members, shortfall = members[shortfall <= self.allowed], shortfall[shortfall <= self.allowed]
        features, prices = self.features[members], self.prices[members]
        self.solved[members], self.shortfall[members] = True, shortfall
        self.by_feature[members], self.by_price[members] = prices @ basis.value, features @ basis.value.T
        if self.in_full:
            self.primal[members] = features @ basis.primal.T
            self.duals[members[:, None], basis.active] = prices @ basis.duals.T
        return len(members)


class Kernel:
    def __init__(self, recourse: Recourse, accelerations: Accelerations) -> None:
        self.recourse = recourse
        self.simplex = Simplex(recourse, accelerations.lazy_tangents)
        small = recourse.columns * len(recourse.features.datum) <= _SHARE_UP_TO
        self._reader = BasisReader(self.simplex) if accelerations.share_bases and small and recourse.rows else None
        self._pool = Pool()
        self._credit = 200.0  # in simplex runs: what sharing has saved, less what it has cost
        self._starts: dict[int, WarmStart] = {}
        self.unshared_seconds = 0.0  # the first, cold solve, which every rank has to make

    def solve(self, batch: Batch, groups: Ints, tick: Callable[[], None]) -> None:
        """Answers the batch. Once a subproblem proves infeasible, the rest of its group may stay unsolved."""
        floor = self._from_pool(batch)
        pending = np.flatnonzero(~batch.solved)
        while len(pending):
            tick()
            member, pending = int(pending[0]), pending[1:]
            began, vertex = time.perf_counter(), self._run(batch, member)
            self.unshared_seconds = self.unshared_seconds or time.perf_counter() - began
            if vertex is None:
                pending = pending[groups[pending] != groups[member]]
                continue
            batch.take_vertex(member, vertex)
            self._credit += 0.02  # so that sharing is tried again now and then
            if self._reader and self._credit > 0:
                self._share(
                    self._reader.read(vertex, batch.features[member], batch.prices[member]), batch, pending, floor
                )
                pending = pending[~batch.solved[pending]]
            self.simplex.forget_idle_tangents()
            if self.recourse.columns >= _OWN_START_FROM:
                self._starts[int(batch.keys[member])] = self.simplex.save()

    def _from_pool(self, batch: Batch) -> Floats:
        """Answers what the bases of earlier batches can. Returns a lower estimate of each optimum."""
        self._pool.trim(_POOL_SIZE)
        if not self._pool.bases:
            return np.full(len(batch.keys), -np.inf)
        best, floor = self._pool.likeliest(batch.features, batch.prices)
        order = np.argsort(best, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(best[order])) + 1):
            basis = self._pool.bases[best[members[0]]]
            if served := batch.offer(members, basis):
                self._pool.touch(basis)
                self._credit += served
        return floor

    def _share(self, basis: Basis, batch: Batch, pending: Ints, floor: Floats) -> None:
        self._pool.add(basis)
        values = np.einsum("ij,ij->i", batch.features[pending] @ basis.value.T, batch.prices[pending])
        hopeful = values >= floor[pending] - 1e-9 * np.abs(values) - 1e-9
        members, values = pending[hopeful], values[hopeful]
        self._credit += batch.offer(members, basis) - _READ_COST
        low, high = basis.price_range
        suited = ((batch.prices[members] >= low) & (batch.prices[members] <= high)).all(axis=1)
        floor[members[suited]] = values[suited]

    def _run(self, batch: Batch, member: int) -> Vertex | None:
        start = self._starts.get(int(batch.keys[member]))
        try:
            return self.simplex.solve(batch.features[member], batch.prices[member], batch.allowed, start)
        except SolverError as error:
            failure = SubproblemError(str(error))
            failure.index = member
            raise failure from None
