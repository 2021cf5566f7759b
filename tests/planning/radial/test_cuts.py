"""The radial solver's costs and cuts, on seeded random studies."""

import numpy as np
import pytest

import feederplan
from decomposition.accelerations import Accelerations
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, Cuts, LocalCuts, NewCuts
from decomposition.gap import Gap
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import Effort
from decomposition.state import SolverState
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.investment import Investment
from planning.second_stage import SecondStage
from planning.study.plan import Plan
from planning.task import Method, Task
from tests.studies import congested_study, random_study


def second_stage(study, **changes):
    return SecondStage(Task(study, Method.BENDERS, Gap(1e-5), **changes), Investment(study), Ranks(), SolverCallback())


def integral_plans(study, investment, rng, count):
    plans = ({(0, a.name): int(rng.integers(a.max_units + 1)) for a in study.candidates} for _ in range(count))
    return [investment.point(Plan(built)) for built in plans]


@pytest.mark.parametrize("seed", [*range(24), 1432])
def test_the_two_solvers_agree(seed):
    """The LP's 100 tangents lie just below the true losses. At 1432 it overstates them, and is only a bound."""
    study = random_study(seed, storage=seed % 2 == 1)
    radial = second_stage(study)
    lp = second_stage(study, accelerations=Accelerations(radial_solver=False), tangents=100)
    assert (radial.is_radial, lp.is_radial) == (True, False)
    for point in integral_plans(study, radial.model.investment, np.random.default_rng(seed), 3):
        exact = radial.subproblems.evaluate(point).costs
        relaxed = lp.subproblems.evaluate(point).costs
        assert (exact >= relaxed - 1e-7 * np.abs(relaxed)).all()
        if exact != pytest.approx(relaxed, rel=2e-4, abs=100):
            dispatch_of_lp = PlanEvaluation(lp.model, lp.subproblems, point, None)
            dispatch_of_lp.run()
            assert (seed, dispatch_of_lp.passes) == (1432, False)
    assert radial.fallbacks() == 0


def cuts_against_costs(seed):
    """Checks that no proving cut exceeds the cost of an AC-feasible dispatch, or cuts off its plan.

    The cuts come from integral and fractional points, over wide and narrow ranges. Returns the hard situations that
    the study has met, so that the caller can tell that the check was not an empty one.
    """
    study = congested_study(seed)
    stage = second_stage(study, accelerations=Accelerations(split_cuts=False))
    subproblems = stage.subproblems
    program = subproblems.program
    first = program.first_stage
    points = integral_plans(study, stage.model.investment, np.random.default_rng(seed), 5)
    found = [subproblems.evaluate(point).cuts for point in points]
    found.append(subproblems.evaluate(np.mean(points, axis=0), cut_tolerance=100).cuts)
    subproblems.narrow(first.col_lower, first.col_upper, Effort.THOROUGH)
    found += [subproblems.evaluate(point).cuts for point in points[:2]]
    subproblems.narrow(np.min(points, axis=0), np.max(points, axis=0), Effort.USUAL)
    found += [subproblems.evaluate(point).cuts for point in points[:2]]
    cuts = NewCuts.joined(found)

    seen = {"local cuts"} if cuts.local is not None else set()
    for point in points:
        evaluation = PlanEvaluation(stage.model, subproblems, point, None)
        evaluation.run()
        if not evaluation.feasible:
            seen.add("infeasible plans")
            continue
        assert evaluation.finding.violations == 0
        year = evaluation.totals[0]
        cost = sum(year.costs.values())
        values = cuts.proving.coefficients @ program.linking_variables(point)[0]
        is_feasibility = cuts.proving.cut_group == FEASIBILITY
        assert (values[is_feasibility] <= 1e-7).all()
        assert (values[~is_feasibility] <= cost + 1e-7 * abs(cost) + 1e-2).all()
        if year.quantities["buses/ac_vm_pu"].highest.max() > 1.02 - 1e-6:
            seen.add("voltage rise")
    return seen


def test_no_proving_cut_exceeds_the_cost_of_an_ac_feasible_dispatch():
    seen = [what for seed in range(40) for what in cuts_against_costs(seed)]
    assert min(seen.count(what) for what in ("local cuts", "infeasible plans", "voltage rise")) >= 5


def test_proving_cuts_hold_also_with_kept_rows_and_lenient_tolerances(monkeypatch):
    monkeypatch.setattr("planning.radial.dispatch.device_lp._MANY_STORES", 1)
    monkeypatch.setattr("planning.radial.solver._LARGE_FROM", 0)
    seen = [what for seed in range(40, 55) for what in cuts_against_costs(seed)]
    assert {"local cuts", "voltage rise"} <= set(seen)


def test_with_its_rows_kept_a_subproblem_is_solved_again_in_about_one_round(monkeypatch):
    study = feederplan.read_study("bus34-storage", settings={"years": 1})

    def rounds_of_second_solve(keeps_rows):
        monkeypatch.setattr("planning.radial.solver._LARGE_FROM", 0 if keeps_rows else 10**9)
        subproblems = second_stage(study).subproblems
        most = subproblems.program.first_stage.col_upper
        first = subproblems.evaluate(most, 1e-4).costs
        first_stage = subproblems.program.first_stage
        subproblems.narrow(first_stage.col_lower, first_stage.col_upper, Effort.USUAL)  # so that it solves afresh
        subproblems.ranks.clock.counts.clear()
        assert subproblems.evaluate(most, 1e-4).costs == pytest.approx(first, rel=2e-4)
        return subproblems.ranks.clock.counts["lp_solves"]

    assert rounds_of_second_solve(keeps_rows=True) < 1.5 * study.subproblems
    assert rounds_of_second_solve(keeps_rows=False) > 3 * study.subproblems


def test_a_local_cut_cannot_reach_the_bound():
    coefficients = np.array([[5.0, 0.0]])
    state = SolverState(Cuts.none(1))
    state.add_cuts(NewCuts(Cuts.optimality(0, coefficients - 1), LocalCuts.optimality(0, coefficients)))
    state.raise_estimate(5.0)
    assert (state.lower, state.estimate) == (-np.inf, 5.0)
    with pytest.raises(TypeError):
        Cuts.joined([state.cuts, state.local_cuts])
