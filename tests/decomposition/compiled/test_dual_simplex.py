"""The compiled simplex method against HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from decomposition.callback import SolverCallback
from decomposition.compiled import batch_lp, dual_simplex, jit


def random_lp(rng):
    """Returns a matrix, a cost, and the lower and upper bounds of the columns and then the rows.

    Small integers make the LP degenerate. Its bounds and rows are of every kind, and it may be infeasible.
    """
    n = rng.integers(1, 60)
    m = rng.integers(1, 40)
    matrix = rng.integers(-3, 4, (m, n))
    matrix[rng.random((m, n)) >= rng.uniform(0.05, 0.5)] = 0
    # The bounds lie around one point, except that a few rows are shifted away from it.
    point = rng.integers(-2, 3, n)
    shifts = np.where(rng.random(m) < 0.02, 5, 0)
    levels = np.append(point, matrix @ point + shifts)
    lower = levels - rng.choice([0, 1, 2, np.inf], n + m)
    upper = levels + rng.choice([0, 1, 2, np.inf], n + m)
    # A cost that is made from feasible duals keeps the LP bounded.
    lower_duals = np.where(np.isfinite(lower), rng.integers(0, 3, n + m), 0)
    upper_duals = np.where(np.isfinite(upper), rng.integers(0, 3, n + m), 0)
    duals = lower_duals - upper_duals
    cost = duals[:n] + matrix.T @ duals[n:]
    return matrix.astype(float), cost.astype(float), lower, upper


@settings(max_examples=300)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_highs_from_any_statuses(seed):
    jit.load(SolverCallback())
    rng = np.random.default_rng(seed)
    matrix, cost, lower, upper = random_lp(rng)
    m, n = matrix.shape
    rows = jit.sparse_rows(sparse.csr_array(matrix))
    status = rng.integers(0, 4, (1, n + m)).astype(np.int8)
    primal = np.zeros((1, n))
    reduced = np.zeros((1, n + m))
    empty = np.zeros(0)
    (outcome,) = batch_lp.solve_each(
        members=np.zeros(1, int),
        shared=rows,
        shared_values=rows.value[None],
        cost=cost[None],
        lower=lower[None],
        upper=upper[None],
        status=status,
        primal=primal,
        reduced=reduced,
        own_start=np.zeros(2, int),
        own=jit.sparse_rows(sparse.csr_array((0, n))),
        own_lower=empty,
        own_upper=empty,
        own_status=empty.astype(np.int8),
        own_multipliers=empty,
        own_levels=empty,
    )

    peer = milp(cost, constraints=LinearConstraint(matrix, lower[n:], upper[n:]), bounds=Bounds(lower[:n], upper[:n]))
    assert outcome == (dual_simplex.OPTIMAL if peer.success else dual_simplex.INFEASIBLE)
    if peer.success:
        levels = np.append(primal[0], matrix @ primal[0])
        assert np.all((lower - 1e-7 <= levels) & (levels <= upper + 1e-7))
        assert cost @ primal[0] == pytest.approx(peer.fun, abs=1e-6)
        assert reduced[0, :n] == pytest.approx(cost + matrix.T @ reduced[0, n:], abs=1e-7)
