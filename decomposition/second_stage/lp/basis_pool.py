"""Which basis to try on which subproblem, and when the bases at hand are good enough."""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.second_stage.lp.bases import Basis
from decomposition.second_stage.lp.batch import Batch

_POOL_SIZE = 6_000
_POOL_BYTES = 250e6
# Reading a basis costs this many simplex runs, given that it will serve its own subproblem again; and
# much more if it has more entries than so many.
_READ_COST = 0.3
_USUAL_ENTRIES = 15_000
_SAMPLE = 12  # simplex runs, from which the error of the others is judged


class Pool:
    """The bases found so far. They are kept from pass to pass, the longest unused going first."""

    def __init__(self) -> None:
        self.bases: list[Basis] = []
        self._last_used: dict[Basis, int] = {}
        self._clock = count()
        self._bytes = 0
        self._credit = 200.0  # in simplex runs: what sharing has saved, less what it has cost

    def is_worth_a_try(self) -> bool:
        """Asked after each simplex run. Where sharing has not paid, it is still tried now and then."""
        self._credit += 0.02
        return self._credit > 0 and self._bytes < 2 * _POOL_BYTES

    def add(self, basis: Basis) -> None:
        self.bases.append(basis)
        self._last_used[basis] = next(self._clock)
        self._credit -= _READ_COST * max(1.0, basis.primal.size / _USUAL_ENTRIES) ** 1.5
        self._bytes += basis.nbytes

    def served(self, basis: Basis, subproblems: int) -> None:
        if subproblems:
            self._last_used[basis] = next(self._clock)
            self._credit += subproblems

    def trim(self) -> None:
        self.bases.sort(key=self._last_used.__getitem__, reverse=True)
        within = int(np.searchsorted(np.cumsum([basis.nbytes for basis in self.bases]), _POOL_BYTES))
        self.bases = self.bases[: min(_POOL_SIZE, within)]
        self._bytes = sum(basis.nbytes for basis in self.bases)
        self._last_used = {basis: self._last_used[basis] for basis in self.bases}

    def likeliest(self, rhs_parameters: Floats, cost_parameters: Floats) -> tuple[Ints, Floats]:
        """For each subproblem, the basis with the highest value among those that suit its prices; and that value.

        A dual feasible basis bounds the optimum from below, so only the highest can be optimal.
        """
        if not self.bases:
            return np.zeros(len(rhs_parameters), dtype=int), np.full(len(rhs_parameters), -np.inf)
        # One number sorts much faster than a row. If two rows share theirs, that only spoils a guess.
        _, first, which = np.unique(cost_parameters @ np.sqrt(2 + np.arange(cost_parameters.shape[1])), True, True)
        distinct = cost_parameters[first]
        ranges = np.array([basis.price_range for basis in self.bases])
        unsuited = np.zeros((len(distinct), len(self.bases)))
        for price, (low, high) in zip(distinct.T, ranges.T, strict=True):
            unsuited[(price[:, None] < low) | (price[:, None] > high)] = -np.inf
        flat = np.array([basis.value.ravel() for basis in self.bases]).T
        best = np.zeros(len(rhs_parameters), dtype=int)
        value = np.zeros(len(rhs_parameters))
        for start in range(0, len(rhs_parameters), 256):  # blocks that stay in the cache
            block = slice(start, start + 256)
            products = cost_parameters[block, :, None] * rhs_parameters[block, None, :]
            values = products.reshape(len(products), -1) @ flat + unsuited[which[block]]
            best[block] = values.argmax(axis=1)
            value[block] = values[np.arange(len(values)), best[block]]
        return best, value


class Sharing:
    """For one batch. It starts by answering what the pool can, and knows the best basis for each of the rest."""

    def __init__(self, pool: Pool, batch: Batch) -> None:
        self._pool = pool
        self._batch = batch
        self._errors: deque[float] = deque(maxlen=_SAMPLE)
        pool.trim()
        self._best, self._floor = pool.likeliest(batch.rhs_parameters, batch.cost_parameters)
        for basis, members in self._by_basis(np.arange(len(batch.keys))):
            pool.served(basis, batch.offer(members, basis))

    def share(self, basis: Basis, pending: Ints) -> None:
        batch = self._batch
        floor = self._floor
        self._pool.add(basis)
        values = np.einsum("ij,ij->i", batch.rhs_parameters[pending] @ basis.value.T, batch.cost_parameters[pending])
        hopeful = values >= floor[pending] - 1e-9 * np.abs(values) - 1e-9
        members = pending[hopeful]
        values = values[hopeful]
        self._pool.served(basis, batch.offer(members, basis))
        low, high = basis.price_range
        suited = ((batch.cost_parameters[members] >= low) & (batch.cost_parameters[members] <= high)).all(axis=1)
        floor[members[suited]] = values[suited]
        self._best[members[suited]] = len(self._pool.bases) - 1

    def estimate(self, solved: int, pending: Ints) -> int:
        """Answers the rest by their best bases, once a random sample shows that those miss by little enough.

        A dual feasible basis gives a valid cut also where it is not optimal. Returns how many were answered.
        """
        batch = self._batch
        if np.isfinite(self._floor[solved]):
            self._errors.append(
                max(float(batch.rhs_gradient[solved] @ batch.rhs_parameters[solved] - self._floor[solved]), 0)
            )
        pending = pending[~batch.solved[pending]]
        error = sum(self._errors) / _SAMPLE
        if len(self._errors) == _SAMPLE and error * len(pending) <= 0.5 * batch.cut_tolerance * len(batch.keys):
            self._errors.clear()
            for basis, members in self._by_basis(pending):
                members = members[basis.dual_feasible(batch.cost_parameters[members])]
                self._pool.served(basis, batch.take_basis(members, basis, error))
        return int(np.count_nonzero(batch.solved[pending]))

    def _by_basis(self, members: Ints) -> Iterator[tuple[Basis, Ints]]:
        members = members[np.isfinite(self._floor[members])]
        members = members[np.argsort(self._best[members], kind="stable")]
        for alike in np.split(members, np.flatnonzero(np.diff(self._best[members])) + 1) if len(members) else ():
            yield self._pool.bases[self._best[alike[0]]], alike
