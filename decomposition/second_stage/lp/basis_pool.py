"""Keeps the bases that have been found, and decides which of them to try on which subproblem.

A dual feasible basis bounds a subproblem's cost from below. So of all those at hand, only the one with the highest
value can be optimal, and only that one is tested. `bases` has the maths.
"""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.second_stage.lp.bases import Basis
from decomposition.second_stage.lp.batch import Batch

_MOST_BASES = 6_000  # more answer more subproblems, but every one is valued at every subproblem
_MOST_BYTES = 250e6  # limits the memory of the pool between batches
_MOST_BYTES_IN_BATCH = 2 * _MOST_BYTES  # during a batch the pool cannot be trimmed, and may grow to this
_BLOCK_SIZE = 256  # subproblems that are valued at once, so that the arrays stay in the cache
_VALUE_TOLERANCE = 1e-9  # relative and absolute: a basis that ties with the best within rounding is tested too

# The pool keeps an account of what sharing has saved, less what it has cost. The unit is one simplex run.
_STARTING_CREDIT = 200.0  # lets the pool fill before it has to pay its way
_CREDIT_PER_RUN = 0.02  # has sharing tried now and then, even where it has not paid
_READ_COST = 0.3  # of reading a basis, given that it will serve its own subproblem again
_USUAL_ENTRIES = 15_000  # reading a basis with more entries than this costs much more ...
_READ_COST_EXPONENT = 1.5  # ... by this power of its size

_ERROR_SAMPLE = 12  # simplex runs, from which the error of the other subproblems is judged. More judge it better
_SHARE_OF_TOLERANCE = 0.5  # of a batch's cut tolerance, which that error may use. The rest is a margin for a bad sample


class BasisPool:
    """The bases found so far. They are kept from pass to pass, and the least recently used are dropped first."""

    def __init__(self) -> None:
        self.bases: list[Basis] = []
        self._last_used: dict[Basis, int] = {}
        self._clock = count()
        self._bytes = 0
        self._credit = _STARTING_CREDIT

    def note_simplex_run(self) -> None:
        self._credit += _CREDIT_PER_RUN

    @property
    def wants_more(self) -> bool:
        """Whether another basis is worth reading."""
        return self._credit > 0 and self._bytes < _MOST_BYTES_IN_BATCH

    def add(self, basis: Basis) -> None:
        self.bases.append(basis)
        self._last_used[basis] = next(self._clock)
        self._credit -= _READ_COST * max(1.0, basis.primal.size / _USUAL_ENTRIES) ** _READ_COST_EXPONENT
        self._bytes += basis.nbytes

    def note_use(self, basis: Basis, subproblems: int) -> None:
        """Notes that a basis has answered so many subproblems, each of which has saved a simplex run."""
        if subproblems:
            self._last_used[basis] = next(self._clock)
            self._credit += subproblems

    def trim(self) -> None:
        """Drops the bases beyond the pool's limits, and reorders the rest."""
        self.bases.sort(key=self._last_used.__getitem__, reverse=True)
        total_bytes = np.cumsum([basis.nbytes for basis in self.bases])
        within_memory = int(np.searchsorted(total_bytes, _MOST_BYTES))
        self.bases = self.bases[: min(_MOST_BASES, within_memory)]
        self._bytes = sum(basis.nbytes for basis in self.bases)
        self._last_used = {basis: self._last_used[basis] for basis in self.bases}

    def likeliest(self, rhs_parameters: Floats, cost_parameters: Floats) -> tuple[Ints, Floats]:
        """Returns for each subproblem the basis of highest value among those that seem dual feasible, and that value.

        The value is minus infinity where there is no such basis.
        """
        subproblems = len(rhs_parameters)
        best = np.zeros(subproblems, dtype=int)
        best_value = np.full(subproblems, -np.inf)
        if not self.bases:
            return best, best_value

        # Many subproblems have the same cost parameters. A fingerprint finds them, since one number sorts much faster
        # than a row. If two different rows share a fingerprint, that only spoils a guess.
        fingerprints = cost_parameters @ np.sqrt(2 + np.arange(cost_parameters.shape[1]))
        _, firsts, distinct_row = np.unique(fingerprints, return_index=True, return_inverse=True)
        penalties = self._range_penalties(cost_parameters[firsts])  # distinct row x basis

        # A value is bilinear in the two kinds of parameters, and so linear in their products.
        value_by_product = np.array([basis.value.ravel() for basis in self.bases]).T  # product x basis
        for start in range(0, subproblems, _BLOCK_SIZE):
            block = slice(start, start + _BLOCK_SIZE)
            products = cost_parameters[block, :, None] * rhs_parameters[block, None, :]
            products = products.reshape(len(products), -1)  # subproblem x product
            values = products @ value_by_product + penalties[distinct_row[block]]  # subproblem x basis
            best[block] = values.argmax(axis=1)
            best_value[block] = values[np.arange(len(values)), best[block]]
        return best, best_value

    def _range_penalties(self, cost_parameters: Floats) -> Floats:
        """Returns for each row and each basis 0 if the row lies within its cost ranges, and else minus infinity."""
        ranges = np.array([basis.cost_ranges for basis in self.bases])  # basis x (lowest, highest) x cost parameter
        penalties = np.zeros((len(cost_parameters), len(self.bases)))
        for parameter in range(cost_parameters.shape[1]):
            values = cost_parameters[:, parameter, None]
            lowest = ranges[:, 0, parameter]
            highest = ranges[:, 1, parameter]
            penalties[(values < lowest) | (values > highest)] = -np.inf
        return penalties


class Bunching:
    """Answers the members of one batch by shared bases. It keeps track of the most promising basis for each member."""

    def __init__(self, pool: BasisPool, batch: Batch) -> None:
        self._pool = pool
        self._batch = batch
        self._errors: deque[float] = deque(maxlen=_ERROR_SAMPLE)  # of the best basis, in the latest simplex runs
        pool.trim()
        self._best, self._best_value = pool.likeliest(batch.rhs_parameters, batch.cost_parameters)  # by member

    def answer_from_pool(self) -> None:
        """Answers the members at which the most promising basis of the pool is optimal."""
        for basis, members in self._by_best_basis(np.arange(len(self._batch))):
            answered = self._batch.try_basis(members, basis)
            self._pool.note_use(basis, answered)

    def share(self, basis: Basis, pending: Ints) -> None:
        """Adds a new basis to the pool, and tries it on the pending members for which no other has a higher value."""
        batch = self._batch
        self._pool.add(basis)
        values = np.einsum("ij,ij->i", batch.rhs_parameters[pending] @ basis.value.T, batch.cost_parameters[pending])
        is_promising = values >= self._best_value[pending] - _VALUE_TOLERANCE * np.abs(values) - _VALUE_TOLERANCE
        members = pending[is_promising]
        values = values[is_promising]
        answered = batch.try_basis(members, basis)
        self._pool.note_use(basis, answered)

        lowest, highest = basis.cost_ranges
        cost_parameters = batch.cost_parameters[members]
        in_range = ((cost_parameters >= lowest) & (cost_parameters <= highest)).all(axis=1)
        self._best_value[members[in_range]] = values[in_range]
        self._best[members[in_range]] = len(self._pool.bases) - 1

    def estimate_rest(self, sampled: int, pending: Ints) -> int:
        """Answers pending members by their best bases, optimal or not, once a sample shows that those miss by little.

        `sampled` is a member that was drawn at random, and has just been solved. A dual feasible basis gives a valid
        cut also where it is not optimal. Returns how many members were answered.
        """
        batch = self._batch
        if np.isfinite(self._best_value[sampled]):
            cost = batch.rhs_gradient[sampled] @ batch.rhs_parameters[sampled]
            self._errors.append(max(float(cost - self._best_value[sampled]), 0))
        if len(self._errors) < _ERROR_SAMPLE:
            return 0
        pending = pending[~batch.solved[pending]]
        mean_error = sum(self._errors) / _ERROR_SAMPLE
        if mean_error * len(pending) <= _SHARE_OF_TOLERANCE * batch.cut_tolerance * len(batch):
            self._errors.clear()
            for basis, members in self._by_best_basis(pending):
                bounded = members[basis.dual_feasible(batch.cost_parameters[members])]
                batch.take_basis(bounded, basis, cost_underestimate=mean_error)
                self._pool.note_use(basis, len(bounded))
        return int(np.count_nonzero(batch.solved[pending]))

    def _by_best_basis(self, members: Ints) -> Iterator[tuple[Basis, Ints]]:
        """Yields each basis that is the most promising for some of these members, together with those."""
        members = members[np.isfinite(self._best_value[members])]
        if not len(members):
            return
        members = members[np.argsort(self._best[members], kind="stable")]
        starts = np.flatnonzero(np.diff(self._best[members])) + 1
        for bunch in np.split(members, starts):
            yield self._pool.bases[self._best[bunch[0]]], bunch
