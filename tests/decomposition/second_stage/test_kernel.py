"""Compares the LP solver's accelerations with subproblems solved without them, and tests the checks on its answers."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederplan
from cases.synthetic import generated
from decomposition import highs
from decomposition.accelerations import Accelerations
from decomposition.callback import SolverCallback
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.subproblems import Subproblems
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from tests.studies import random_study

NO_ACCELERATIONS = Accelerations(**{field.name: False for field in fields(Accelerations)})


def program_of(study):
    investment = Investment(study)
    return Model(study, investment, investment.program).program


def subproblems_with(accelerations, program):
    return Subproblems(program, Ranks(), accelerations, SolverCallback())


def cut_values(cuts, program, point):
    return (cuts.coefficients * program.linking_variables(point)[cuts.group]).sum(axis=1)


@given(seed=st.integers(0, 10**6), storage=st.booleans(), cut_tolerance=st.sampled_from([0, 1e4]))
def test_costs_are_exact_and_cuts_hold_everywhere(seed, storage, cut_tolerance):
    program = program_of(random_study(seed, storage=storage))
    fast = subproblems_with(Accelerations(), program)
    plain = subproblems_with(NO_ACCELERATIONS, program)
    points = np.random.default_rng(seed).uniform(0, program.first_stage.col_upper, (4, len(program.first_stage.cost)))
    truths = [plain.evaluate(point).costs for point in points]
    for point in points:
        cuts = fast.evaluate(point, cut_tolerance=cut_tolerance).cuts.proving
        for other, truth in zip(points, truths, strict=True):
            below = cut_values(cuts, program, other)
            assert (below <= truth[cuts.group] + 1e-6 * np.abs(truth).max()).all()
    for point, truth in zip(points, truths, strict=True):
        assert fast.evaluate(point).costs == pytest.approx(truth, rel=1e-6)


def test_a_wrong_solution_does_not_pass_verification(monkeypatch):
    take = Batch.take_vertex

    def spoil(batch, member, vertex):
        take(batch, member, vertex)
        batch.primal[:, 0] += 0.01

    monkeypatch.setattr(Batch, "take_vertex", spoil)
    monkeypatch.setattr("decomposition.second_stage.lp.kernel._SHARE_UP_TO", 0)
    with pytest.raises(feederplan.FeederplanError, match=r"year 1, scenario .* failed verification"):
        feederplan.solve(random_study(1, model="block-losses"))


def test_a_subproblem_that_cannot_be_solved_is_named_and_kept(monkeypatch):
    run = highs.run

    def fail_on_subproblems(solver):
        _, presolve = solver.getOptionValue("presolve")  # it is off for subproblems, and not for the master
        return highs.SolveStatus.FAILED if presolve == "off" else run(solver)

    monkeypatch.setattr(highs, "run", fail_on_subproblems)
    with pytest.raises(feederplan.FeederplanError, match=r'year 1, scenario "w\d" failed'):
        feederplan.solve(random_study(1, model="block-losses"), out="run")
    assert len(list(Path("run").glob("failed-*.mps"))) == 1


@pytest.mark.parametrize(
    ("size", "counted"),
    [
        ({"buses": 12, "scenarios": 200, "steps": 1}, "sampled"),
        ({"buses": 34, "scenarios": 2, "steps": 24}, "nearest_starts"),
    ],
)
def test_cuts_hold_in_a_study_that_is_large_enough_for_every_acceleration(size, counted):
    study = generated(**size, years=3, sites=3, seed=1, loss_blocks=0)
    program = program_of(study)
    fast = subproblems_with(Accelerations(), program)
    plain = subproblems_with(NO_ACCELERATIONS, program)
    points = np.outer([0.1, 0.9], program.first_stage.col_upper)
    truths = [plain.evaluate(point).costs for point in points]
    for point in points:
        cuts = fast.evaluate(point, cut_tolerance=2000).cuts.proving
        for other, truth in zip(points, truths, strict=True):
            below = cut_values(cuts, program, other)
            assert (np.bincount(cuts.group, below) <= truth * (1 + 1e-6)).all()
    assert fast.ranks.clock.counts[counted] > 0
    if study.steps == 1:
        assert fast.ranks.clock.counts["lp_solves"] < plain.ranks.clock.counts["lp_solves"] / 4  # by shared bases
    else:
        assert (fast.cut_groups, plain.cut_groups) == (2, 1)
