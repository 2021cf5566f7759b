"""mpi-sppy's own L-shaped method on our model, as a baseline for the benchmarks.

The L-shaped method is Benders decomposition for two-stage stochastic programs: Van Slyke and Wets, "L-shaped linear
programs with applications to optimal control and stochastic programming", SIAM Journal on Applied Mathematics, 1969.

Each scenario, with all its years, is one subproblem here. That is the form in which mpi-sppy has the fewest models to
build.
"""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from decomposition.problem.extensive import extensive_form
from decomposition.problem.program import Program, Scenarios
from decomposition.pyomo_io.export import pyomo_model
from planning.errors import InputError
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from planning.task import Task

_MONEY_UNIT = 1e4  # costs are divided by this, which keeps the cuts' coefficients in the solver's range
_MAX_ITERATIONS = 1000  # high, so that the method ends by its own test or by the benchmark's time limit


def solve(task: Task) -> dict[str, Any]:
    """Returns the keys of a run's summary that a benchmark reads. The caller must enforce any time limit."""
    with redirect_stdout(io.StringIO()):  # mpi-sppy prints as it is imported, and as it runs
        import pyomo.environ  # noqa: F401  (registers the HiGHS interface)
        from mpisppy.opt.lshaped import LShapedMethod

    investment = Investment(task.study)
    program = Model(task.study, investment, investment.program).program
    if program.recourse.limits or program.recourse.discrete or program.all_futures.risk.weight:
        raise InputError("lshaped takes no study with a yearly limit, on/off decisions or a weight on risk.")

    names = [f"s{index}" for index in range(len(program.scenarios.weights))]
    options: dict[str, Any] = {
        "root_solver": "appsi_highs",
        "root_solver_options": {"threads": 1, "mip_rel_gap": task.gap.relative},
        "sp_solver": "highs",
        "sp_solver_options": {"threads": 1},
        "relax_subproblems": True,
        "max_iter": _MAX_ITERATIONS,
        "verbose": False,
    }
    if min(task.study.lowest.values()) >= 0:  # with no negative value in any profile, zero bounds each scenario's cost
        options["valid_eta_lb"] = dict.fromkeys(names, 0.0)

    with redirect_stdout(io.StringIO()):
        method = LShapedMethod(options, names, lambda name: _scenario_model(program, int(name.removeprefix("s"))))
        method.lshaped_algorithm()
    return {
        "status": "ended",
        "objective": None,
        "lower_bound": method._LShaped_bound * _MONEY_UNIT,
        "rel_gap": None,
        "iterations": method.iter + 1,
    }


def _scenario_model(program: Program, index: int) -> Any:
    """The Pyomo model of the first stage and one scenario, as mpi-sppy takes it.

    The scenario gets the weight of all scenarios, since mpi-sppy multiplies its cost by its probability.
    """
    from mpisppy.utils.sputils import attach_root_node

    weights = program.scenarios.weights
    one_scenario = Scenarios(("",), np.array([weights.sum()]), program.scenarios.data[[index]])
    problem = extensive_form(replace(program, scenarios=one_scenario))
    unit_costs = (program.first_stage.cost / _MONEY_UNIT).tolist()
    model = pyomo_model(replace(problem, cost=problem.cost / _MONEY_UNIT), first_columns=len(unit_costs))
    first_stage_cost = pyo.quicksum(cost * x for cost, x in zip(unit_costs, model.first.values(), strict=True))
    model._mpisppy_probability = float(weights[index] / weights.sum())
    attach_root_node(model, first_stage_cost, [model.first])
    return model
