"""mpi-sppy's own L-shaped method on our model, as a baseline.

Each scenario, with all its years, is one of its subproblems: the form in which it has the fewest to build.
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

_UNIT = 1e4  # of money, which keeps its coefficients in range


def solve(task: Task) -> dict[str, Any]:
    """The figures of a summary. It runs to its own end, so the caller must enforce any time limit."""
    with redirect_stdout(io.StringIO()):
        import pyomo.environ  # noqa: F401  (registers the HiGHS interface)
        from mpisppy.opt.lshaped import LShapedMethod
        from mpisppy.utils.sputils import attach_root_node

    investment = Investment(task.study)
    program = Model(task.study, investment, investment.program).program
    if program.recourse.limits or program.recourse.discrete or program.all_futures.risk.weight:
        raise InputError("lshaped takes no study with a yearly limit, on/off decisions or a weight on risk.")
    first = program.first_stage
    weights = program.scenarios.weights

    def scenario(name: str) -> Any:
        whole = extensive_form(_alone(program, int(name.removeprefix("s"))))
        model = pyomo_model(replace(whole, cost=whole.cost / _UNIT), first_columns=len(first.cost))
        cost = pyo.quicksum(c * x for c, x in zip((first.cost / _UNIT).tolist(), model.first.values(), strict=True))
        model._mpisppy_probability = float(weights[int(name.removeprefix("s"))] / weights.sum())
        attach_root_node(model, cost, [model.first])
        return model

    names = [f"s{i}" for i in range(len(weights))]
    solver = {"root_solver": "appsi_highs", "sp_solver": "highs", "sp_solver_options": {"threads": 1}}
    floors = {"valid_eta_lb": dict.fromkeys(names, 0.0)} if min(task.study.lowest.values()) >= 0 else {}
    options = (
        solver
        | floors
        | {
            "root_solver_options": {"threads": 1, "mip_rel_gap": task.gap.relative},
            "relax_subproblems": True,
            "max_iter": 1000,
            "verbose": False,
        }
    )
    with redirect_stdout(io.StringIO()):
        method = LShapedMethod(options, names, scenario)
        method.lshaped_algorithm()
    return {
        "status": "ended",
        "objective": None,
        "lower_bound": method._LShaped_bound * _UNIT,
        "rel_gap": None,
        "iterations": method.iter + 1,
    }


def _alone(program: Program, index: int) -> Program:
    scenarios = program.scenarios
    return replace(program, scenarios=Scenarios(("",), np.array([scenarios.weights.sum()]), scenarios.data[[index]]))
