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
    """Small whole numbers make it degenerate. Its bounds and rows are of every kind, and it may be infeasible."""
    n = rng.integers(1, 60)
    m = rng.integers(1, 40)
    matrix = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.uniform(0.05, 0.5))
    inside = rng.integers(-2, 3, n)
    levels = np.append(inside, matrix @ inside + (rng.random(m) < 0.02) * 5)
    lower = levels - rng.choice([0, 1, 2, np.inf], n + m)
    upper = levels + rng.choice([0, 1, 2, np.inf], n + m)
    # Dual feasible multipliers keep it bounded.
    signs = rng.integers(0, 3, n + m) * np.isfinite(lower) - rng.integers(0, 3, n + m) * np.isfinite(upper)
    return matrix.astype(float), (signs[:n] + matrix.T @ signs[n:]).astype(float), lower, upper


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
    nothing = np.zeros(0)
    own = (
        np.zeros(2, int),
        jit.sparse_rows(sparse.csr_array((0, n))),
        nothing,
        nothing,
        nothing.astype(np.int8),
        nothing,
        nothing,
    )
    (ending,) = batch_lp.solve_each(
        np.zeros(1, int), rows, rows.value[None], cost[None], lower[None], upper[None], status, primal, reduced, *own
    )

    peer = milp(cost, constraints=LinearConstraint(matrix, lower[n:], upper[n:]), bounds=Bounds(lower[:n], upper[:n]))
    assert ending == (dual_simplex.OPTIMAL if peer.success else dual_simplex.INFEASIBLE)
    if peer.success:
        levels = np.append(primal[0], matrix @ primal[0])
        assert np.all((lower - 1e-7 <= levels) & (levels <= upper + 1e-7))
        assert cost @ primal[0] == pytest.approx(peer.fun, abs=1e-6)
        assert reduced[0, :n] == pytest.approx(cost + matrix.T @ reduced[0, n:], abs=1e-7)
