import os
import signal
from pathlib import Path

import pytest

import feederplan
from decomposition.methods.ph.mpisppy_adapter import Hedger
from decomposition.runtime import checkpoint
from tests.commands import ranks_of, start, summary
from tests.planning.test_futures import fork


@pytest.mark.long
def test_killed_on_two_ranks_it_resumes_on_one_with_its_weights_and_bounds(monkeypatch):
    process = start("solve", "bus34-futures", "--method", "ph", "--rel-gap", 3e-3, "--out", "run", "--ranks", 2)
    next(line for line in process.stderr if line.split()[:1] == ["6"])
    os.kill(ranks_of(process)[0], signal.SIGKILL)
    process.communicate(timeout=60)
    before = checkpoint.load(Path("run")).checkpoint.state
    given = []
    step = Hedger.step
    monkeypatch.setattr(Hedger, "step", lambda self, *state: given.append(state[1]) or step(self, *state))
    result = feederplan.resume("run")
    assert before.hedging.weights.any()
    assert (given[0] == before.hedging.weights).all()
    assert (result.status, result.ranks, summary("run")["method"]) == ("converged", 1, "ph")
    assert before.lower <= result.lower_bound <= 12_275_901  # the cost of a plan that Benders finds


def test_more_ranks_than_bundles():
    assert feederplan.solve(fork(), method="ph", ranks=3).total_cost == pytest.approx(1.3 * 50 * 8760)


@pytest.mark.long
def test_a_gap_that_it_cannot_prove_ends_as_stalled():
    result = feederplan.solve(feederplan.read_study("bus34-small", settings={"years": 10}), method="ph", rel_gap=0)
    assert result.status == "stalled"
    assert 0 < result.rel_gap < 1e-3
