"""Two-stage programs from Birge and Louveaux, Introduction to Stochastic Programming."""

from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from decomposition.accelerations import Accelerations
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import Cuts
from decomposition.gap import Gap
from decomposition.methods.ph import loop as hedging
from decomposition.problem.program import Group, Program, Scenarios
from decomposition.pyomo_io.compiler import compile_first_stage, compile_recourse
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, SolverState


class TextbookRun(NamedTuple):
    ending: Ending
    state: SolverState
    subproblems: Subproblems


def solved(program, method, gap=1e-8, **switches):
    """Solves a program with the module `method`. The switches are those of `Accelerations`."""
    state = SolverState(Cuts.none(program.linking_columns.shape[1]))
    cut_groups = 3 if method is hedging else 1  # each cut group becomes a bundle
    subproblems = Subproblems(program, Ranks(), Accelerations(**switches), SolverCallback(), cut_groups)
    ending = method.solve(subproblems, state, Gap(gap), SolverCallback())
    return TextbookRun(ending, state, subproblems)


def _program(first, second, outcomes, weights):
    """Compiles the models of both stages into a program with one group, and a scenario for each outcome."""
    first_stage, symbols = compile_first_stage(first)
    recourse, _ = compile_recourse(second, list(second.x.values()), list(second.data.values()))
    data = np.column_stack([np.ones(len(outcomes)), outcomes])
    scenarios = Scenarios(tuple(map(str, outcomes)), np.array(weights), data)
    group = Group("the second stage", 1.0, symbols.columns_of(first.x.values()), np.ones(data.shape[1]))
    return Program(first_stage, recourse, (group,), scenarios)


def farmer(yields=(0.8, 1.0, 1.2)):
    """Section 1.1: wheat, corn and beets on 500 acres."""
    first = pyo.ConcreteModel()
    first.x = pyo.Var(range(3), bounds=(0, 500))
    first.land = pyo.Constraint(expr=sum(first.x.values()) <= 500)
    first.cost = pyo.Objective(expr=150 * first.x[0] + 230 * first.x[1] + 260 * first.x[2])

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.data = pyo.Var(range(1))
    m.bought = pyo.Var(range(2), bounds=(0, None))
    m.sold = pyo.Var(range(4), bounds=(0, None))
    harvest = [tons * m.data[0] * m.x[crop] for crop, tons in enumerate((2.5, 3, 20))]
    m.feed = pyo.Constraint(range(2), rule=lambda m, i: harvest[i] + m.bought[i] - m.sold[i] >= (200, 240)[i])
    m.beets = pyo.Constraint(expr=m.sold[2] + m.sold[3] <= harvest[2])
    m.quota = pyo.Constraint(expr=m.sold[2] <= 6000)
    sales = sum(price * m.sold[i] for i, price in enumerate((170, 150, 36, 10)))
    m.cost = pyo.Objective(expr=238 * m.bought[0] + 210 * m.bought[1] - sales)
    return _program(first, m, yields, [1 / len(yields)] * len(yields))


def without_complete_recourse(most=None, domain=pyo.NonNegativeReals):
    """The example of feasibility cuts in section 5.1: at least 80 % of each demand has to be met."""
    first = pyo.ConcreteModel()
    first.x = pyo.Var(range(2), domain=domain, bounds=(0, most))
    first.cost = pyo.Objective(expr=3 * first.x[0] + 2 * first.x[1])

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.data = pyo.Var(range(2))
    m.y = pyo.Var(range(2), bounds=(0, None))
    m.first_resource = pyo.Constraint(expr=3 * m.y[0] + 2 * m.y[1] <= m.x[0])
    m.second_resource = pyo.Constraint(expr=2 * m.y[0] + 5 * m.y[1] <= m.x[1])
    m.floor = pyo.Constraint(range(2), rule=lambda m, i: m.y[i] >= 0.8 * m.data[i])
    m.ceiling = pyo.Constraint(range(2), rule=lambda m, i: m.y[i] <= m.data[i])
    m.cost = pyo.Objective(expr=-15 * m.y[0] - 12 * m.y[1])
    return _program(first, m, [(4, 4), (4, 8), (6, 4), (6, 8)], [0.25] * 4)
