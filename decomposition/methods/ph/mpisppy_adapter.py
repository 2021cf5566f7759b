"""Runs single steps of progressive hedging on the bundles, with mpi-sppy.

mpi-sppy's own loop knows neither a gap nor a checkpoint, and takes no more ranks than it has scenarios. So it runs
on the first ranks only, one step at a time, and its weights and means are set before each step and read after it.
Each bundle is one of its scenarios. It calls the weights `W`, and the means `xbars`.
"""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyomo.core as pyo

from decomposition.arrays import Floats
from decomposition.cuts.kinds import AnyCuts
from decomposition.errors import SolverError
from decomposition.methods.ph.bundles import Bundles
from decomposition.pyomo_io.export import add_rows, pyomo_model
from decomposition.runtime.ranks import Ranks

with redirect_stdout(io.StringIO()):  # mpi-sppy prints as it is imported
    import pyomo.environ  # noqa: F401  (registers the HiGHS interface)
    from mpi4py import MPI
    from mpisppy import tt_timer
    from mpisppy.opt.ph import PH
    from mpisppy.utils.sputils import attach_root_node

_ROOT = "ROOT"  # mpi-sppy's name for the first stage. It indexes hedged column j by (_ROOT, j)
_OPTIONS = {
    "solver_name": "appsi_highs",
    "linearize_proximal_terms": True,  # so that every bundle stays an LP
    "proximal_linearization_tolerance": 1e-4,  # a finer one follows the quadratic penalty better, with more rows
    # mpi-sppy requires the next three, but its loop never runs, and rho is set before each step.
    "defaultPHrho": 1.0,
    "PHIterLimit": 0,
    "convthresh": 0.0,
    "verbose": False,
    "display_progress": False,
    "toc": False,
}


class Hedger:
    """Holds the Pyomo models of this rank's bundles. All ranks must create it, and call `step`, together."""

    def __init__(self, bundles: Bundles, cuts: AnyCuts, ranks: Ranks) -> None:
        self._bundles = bundles
        self._ranks = ranks
        self._models: dict[int, Any] = {}  # by bundle
        self._row_counts: dict[int, int] = {}  # by bundle: how many rows its LP had when its model was last updated
        self._ph: Any = None  # stays None on a rank without a bundle
        has_bundle = ranks.rank < len(bundles)
        comm = ranks.comm.Split(1 if has_bundle else 0, ranks.rank) if ranks.size > 1 else MPI.COMM_SELF
        if has_bundle:
            self._ph = self._start(cuts, comm)

    def step(self, cuts: AnyCuts, weights: Floats, means: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """Solves each bundle with its weights and its penalty, and returns the next weights and means.

        The weights are bundle x hedged column. The means and rho have one entry for each hedged column.
        """
        self._ranks.locally(lambda: self._solve(cuts, weights, means, rho))
        if self._ph:
            self._ph.Compute_Xbar()
            self._ph.Update_W(verbose=False)

        mine = {}
        for index, model in self._models.items():
            parameters = model._mpisppy_model
            mine[index] = (_values(parameters.W, len(means)), _values(parameters.xbars, len(means)))
        by_bundle = {}
        for of_one_rank in self._ranks.all_of(mine):
            by_bundle.update(of_one_rank)
        next_weights = np.array([by_bundle[index][0] for index in range(len(self._bundles))])
        _, next_means = by_bundle[0]  # every bundle has the same
        return next_weights, next_means

    def _start(self, cuts: AnyCuts, comm: Any) -> Any:
        """Sets up mpi-sppy, which shares out the bundles and calls back for the models of this rank's."""
        tt_timer.ostream = io.StringIO()  # silences its timer
        names = [f"bundle{index}" for index in range(len(self._bundles))]
        shares = self._bundles.shares

        def column_probabilities(model: Any) -> list[tuple[int, float]]:
            pairs = zip(model.hedged.values(), shares[model.bundle_index], strict=True)
            return [(id(variable), share) for variable, share in pairs]

        ph = PH(
            dict(_OPTIONS),
            names,
            lambda name: self._build_model(names.index(name), cuts),
            mpicomm=comm,
            variable_probability=column_probabilities,
        )
        ph.PH_Prep(defer_attach=False)
        ph._create_solvers()
        ph.reenable_W_and_prox()
        return ph

    def _build_model(self, index: int, cuts: AnyCuts) -> Any:
        """Builds a bundle's model, with a copy of every hedged column in the variable `hedged`.

        mpi-sppy needs the same hedged columns in every bundle. Those that this one lacks are fixed to 0, and have no
        share in the mean.
        """
        problem, columns = self._bundles.problem(index, cuts)
        model = pyomo_model(problem)
        has_column = self._bundles.has_column[index]
        own = zip(np.flatnonzero(has_column).tolist(), columns.tolist(), strict=True)
        originals = {j: model.x[column] for j, column in own}  # by hedged column
        hedged_columns = range(len(has_column))
        model.hedged = pyo.Var(hedged_columns, bounds=lambda _, j: originals[j].bounds if j in originals else (0, 0))
        model.copying = pyo.Constraint(hedged_columns, rule=lambda _, j: model.hedged[j] == originals.get(j, 0))
        model.bundle_index = index
        model._mpisppy_probability = float(self._bundles.probabilities[index])
        attach_root_node(model, 0.0, [model.hedged])
        self._models[index] = model
        self._row_counts[index] = len(problem.row_lower)
        return model

    def _solve(self, cuts: AnyCuts, weights: Floats, means: Floats, rho: Floats) -> None:
        for index in self._models:
            self._add_new_cuts(index, cuts)
            self._set_parameters(index, weights[index], means, rho)
        if self._ph:
            self._ph.solve_loop(solver_options={"threads": 1})
        if not all(model._mpisppy_data.solution_available for model in self._models.values()):
            raise SolverError("A bundle of progressive hedging has no solution.")

    def _add_new_cuts(self, index: int, cuts: AnyCuts) -> None:
        problem, _ = self._bundles.problem(index, cuts)
        row_count = len(problem.row_lower)
        rows_after_cuts = 1 if self._bundles.risk.weight else 0  # the row of the CVaR stays the last in the LP
        new_rows = range(self._row_counts[index] - rows_after_cuts, row_count - rows_after_cuts)
        add_rows(self._models[index], problem, new_rows)
        self._row_counts[index] = row_count

    def _set_parameters(self, index: int, weights: Floats, means: Floats, rho: Floats) -> None:
        model = self._models[index]
        parameters = model._mpisppy_model
        for j in range(len(means)):
            parameters.W[_ROOT, j] = weights[j]
            parameters.xbars[_ROOT, j] = means[j]
            parameters.rho[_ROOT, j] = rho[j]
            if model.hedged[j].value is None:  # mpi-sppy linearises the penalty at the current value, so needs one
                start = means[j] if self._bundles.has_column[index, j] else 0.0
                model.hedged[j].set_value(start, skip_validation=True)


def _values(parameter: Any, count: int) -> Floats:
    """Reads one of mpi-sppy's parameters, for each of `count` hedged columns."""
    return np.array([parameter[_ROOT, j].value for j in range(count)], dtype=float)
