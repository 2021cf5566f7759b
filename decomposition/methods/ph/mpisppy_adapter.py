"""The bundles inside mpi-sppy's progressive hedging, which is stepped from outside.

mpi-sppy's own loop knows neither a gap nor a checkpoint, and takes no more ranks than scenarios. So it
runs on the first ranks only, and its weights and means are read and set between steps.
"""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from decomposition.cuts.kinds import AnyCuts
from decomposition.errors import SolverError
from decomposition.methods.ph.bundles import Bundles
from decomposition.pyomo_io.export import add_rows, pyomo_model
from decomposition.pyomo_io.imports import pyo
from decomposition.runtime.ranks import Ranks

with redirect_stdout(io.StringIO()):  # it prints as it is imported
    import pyomo.environ  # noqa: F401  (registers the HiGHS interface)
    from mpi4py import MPI
    from mpisppy import tt_timer
    from mpisppy.opt.ph import PH
    from mpisppy.utils.sputils import attach_root_node

_OPTIONS = {
    "solver_name": "appsi_highs",
    "linearize_proximal_terms": True,  # so that every bundle stays an LP
    "proximal_linearization_tolerance": 1e-4,
    "defaultPHrho": 1.0,
    **{"PHIterLimit": 0, "convthresh": 0.0, "verbose": False, "display_progress": False, "toc": False},
}


class Hedger:
    """Every method is called by all ranks together. Arrays are by bundle and hedged column."""

    def __init__(self, bundles: Bundles, cuts: AnyCuts, ranks: Ranks) -> None:
        self._bundles = bundles
        self._ranks = ranks
        self._models: dict[int, Any] = {}
        self._ph: Any = None
        active = ranks.rank < len(bundles.all)
        comm = ranks.comm.Split(int(active), ranks.rank) if ranks.size > 1 else MPI.COMM_SELF
        if active:
            tt_timer.ostream = io.StringIO()
            names = [f"bundle{i}" for i in range(len(bundles.all))]
            shares = bundles.shares
            self._ph = PH(
                dict(_OPTIONS),
                names,
                lambda name: self._model(names.index(name), cuts),
                mpicomm=comm,
                variable_probability=lambda m: [
                    (id(v), p) for v, p in zip(m.copies.values(), shares[m.number], strict=True)
                ],
            )
            self._ph.PH_Prep(defer_attach=False)
            self._ph._create_solvers()
            self._ph.reenable_W_and_prox()

    def step(self, cuts: AnyCuts, weights: Floats, means: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """Solves each bundle, pulled towards the means. Returns the next weights and means."""
        self._ranks.locally(lambda: self._solve(cuts, weights, means, rho))
        if self._ph:
            self._ph.Compute_Xbar()
            self._ph.Update_W(verbose=False)
        mine = {
            i: [
                [getattr(m._mpisppy_model, name)["ROOT", j].value for j in range(len(means))] for name in ("W", "xbars")
            ]
            for i, m in self._models.items()
        }
        found = np.array(
            [values for _, values in sorted(item for part in self._ranks.all_of(mine) for item in part.items())]
        )
        return found[:, 0], found[0, 1]

    def _model(self, index: int, cuts: AnyCuts) -> Any:
        """A hedged column that is not this bundle's is a stand-in with no probability."""
        problem, hedged = self._bundles.problem(index, cuts)
        model = self._models[index] = pyomo_model(problem)
        member = self._bundles.member[index]
        own = dict(zip(np.flatnonzero(member).tolist(), (model.x[i] for i in hedged.tolist()), strict=True))
        model.copies = pyo.Var(range(len(member)), bounds=lambda _, i: own[i].bounds if i in own else (0, 0))
        model.copying = pyo.Constraint(range(len(member)), rule=lambda _, i: model.copies[i] == own.get(i, 0))
        model.number = index
        model.row_count = len(problem.row_lower)
        model._mpisppy_probability = float(self._bundles.probabilities[index])
        attach_root_node(model, 0.0, [model.copies])
        return model

    def _solve(self, cuts: AnyCuts, weights: Floats, means: Floats, rho: Floats) -> None:
        for index, model in self._models.items():
            problem, _ = self._bundles.problem(index, cuts)
            risky = bool(self._bundles.risk.weight)  # the row of the risk stays the last
            add_rows(model, problem, range(model.row_count - risky, len(problem.row_lower) - risky))
            model.row_count = len(problem.row_lower)
            terms = model._mpisppy_model
            for i in range(len(means)):
                key = ("ROOT", i)
                terms.W[key] = weights[index, i]
                terms.xbars[key] = means[i]
                terms.rho[key] = rho[i]
                if model.copies[i].value is None:
                    model.copies[i].set_value(means[i] * self._bundles.member[index, i], skip_validation=True)
        if self._ph:
            self._ph.solve_loop(solver_options={"threads": 1})
        if not all(model._mpisppy_data.solution_available for model in self._models.values()):
            raise SolverError("A bundle of progressive hedging has no solution.")
