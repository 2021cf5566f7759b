"""The figures that a benchmark derives from its trials."""

import pytest

from hpc.bench.comparison import cells, disagreements, medians
from hpc.bench.projection import projections


def trial(method="benders", ranks=1, seconds=10.0, **more):
    row = {"study": "s", "subproblems": 8, "method": method, "ranks": ranks, "repeat": 1, "oversubscribed": ranks > 2}
    return row | {"status": "converged", "wall_seconds": seconds, "lower_bound": 99.0, "objective": 100.0} | more


def test_the_median_run_counts_and_a_stopped_one_is_a_bound():
    ours = [trial(seconds=seconds) for seconds in (12.0, 10.0, 9.0)]
    one, four, stopped = medians(
        [*ours, trial(ranks=4, seconds=5.0), trial("monolith", seconds=60.0, status="stopped")]
    )
    assert (one["wall_seconds"], four["speed_up"], four["efficiency"]) == (10, 2, 0.5)
    assert (cells(four)[1], cells(stopped)[4:8]) == ("4*", ["100.00", ">60.0", ">6.0", "-"])


def test_a_bound_above_a_plan_is_reported():
    assert not list(disagreements([trial(), trial("ph", lower_bound=100.0, objective=101.0)], exact=True))
    (fault,) = disagreements([trial(), trial("ph", lower_bound=100.1, objective=101.0)], exact=True)
    assert "the bound of ph" in fault


def test_a_projection_shares_out_whole_chunks():
    phases = {"subproblems_seconds": 8.5, "ac_check_seconds": 0.5, "unshared_seconds": 1.0}
    rows = projections([trial(**phases, chunks=8, collectives=0, bytes=0)], [2, 3, 100])
    assert [row["projected_seconds"] for row in rows] == pytest.approx([2 + 4, 2 + 3, 2 + 1])
