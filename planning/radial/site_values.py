"""Estimates what one more unit of a technology would save at every bus, if it took the nodal prices as they are.

    saving(bus) = the most, over the unit's dispatches, of prices(bus) . injection - operating cost

That is an LP of the unit's own equations. It is solved at only a few buses, each time at the one whose prices are
least like any so far (farthest-point sampling). Every bus then gets the best of those dispatches at its own prices, so
its estimate can only be too low.
"""

from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats
from decomposition.compiled.dual_simplex import OPTIMAL
from decomposition.second_stage.solver import Request
from decomposition.second_stage.subproblems import Operated
from planning.devices.base import Asset
from planning.devices.capacitor import Capacitor
from planning.devices.generator import Generator
from planning.devices.genset import Genset
from planning.devices.storage import Storage
from planning.formulation.model import Model
from planning.formulation.operation import Operation
from planning.radial.dispatch.device_lp import DeviceLps, OwnRows, SharedLp

_MOST_BUSES = 12  # at which the LP is solved in each subproblem. More give closer estimates, and take longer
_ALIKE = 0.02  # buses whose prices differ by less, as a share of the mean price, can share a dispatch with little loss


def single_units(model: Model) -> list["SingleUnit"]:
    """Builds a model of the first candidate of each technology that could stand at any bus."""
    first: dict[str, Asset] = {}
    for asset in model.study.candidates:
        if isinstance(asset, Generator | Storage | Genset | Capacitor):
            first.setdefault(asset.kind, replace(asset, existing_units=0))
    return [SingleUnit(model, asset) for asset in first.values()]


class SingleUnit(Model):
    """The model of one asset alone, with the study's carbon price and yearly limits."""

    def __init__(self, model: Model, asset: Asset) -> None:
        self.asset = asset
        super().__init__(model.study, model.investment, model.program.first_stage, merge=False)
        self._original = model.original_scenario  # this model merges no scenarios, and the full one does
        no_pairs = np.zeros((2, 0, self.study.steps), dtype=int)
        self._shared = SharedLp(self.program.recourse, no_pairs)

        # The unit's injection as a matrix, (P by step and then Q by step) x column.
        form = self._forms["unit/injection"]
        columns = form.terms.value - 1 - model.program.linking_columns.shape[1]  # negative for a term without a column
        self._injection = np.zeros((form.matrix.shape[0], self._shared.columns))
        self._injection[:, columns[columns >= 0]] = form.matrix.toarray()[:, columns >= 0]

    def savings(self, operated: Operated, prices: Floats) -> Floats:
        """Returns the saving per hour, as scenario x bus. `prices` is scenario x bus x (P by step, then Q by step)."""
        steps = self.study.steps
        scenarios = np.arange(len(prices))
        lps_without = self._lps(operated, units=0.0)
        self._solve(lps_without)
        cost_without = lps_without.objectives()

        lps = self._lps(operated, units=1.0)
        operating_cost = lps.cost.copy()
        best = np.full(prices.shape[:2], -np.inf)
        rough_prices = prices.astype(np.float32)  # precise enough to compare buses, and faster
        distance = np.full(prices.shape[:2], np.inf)  # from each bus's prices to the nearest that have been sampled
        alike = _ALIKE * np.abs(rough_prices).sum(axis=2).mean(axis=1)
        for _ in range(_MOST_BUSES):
            bus = distance.argmax(axis=1)  # by scenario
            lps.cost[:] = operating_cost - prices[scenarios, bus] @ self._injection / steps
            self._solve(lps)

            injection = lps.primal @ self._injection.T
            earned = (prices @ injection[:, :, None])[:, :, 0] / steps  # scenario x bus
            added_cost = (operating_cost * lps.primal).sum(axis=1) - cost_without
            best = np.maximum(best, earned - added_cost[:, None])

            to_this_bus = np.abs(rough_prices - rough_prices[scenarios, bus, None]).sum(axis=2)
            distance = np.minimum(distance, to_this_bus)
            if (distance.max(axis=1) <= alike).all():
                break
        return best

    def _add_devices(self, operation: Operation) -> None:
        self.asset.operate(operation.builder(self.asset))

    def _add_network(self, operation: Operation) -> None:
        """Adds no network, and reports only the unit's injection."""
        builder = operation.builder(self.asset)
        bus = self.study.tree.index[self.asset.bus]
        operation.reports.clear()
        operation.reports["unit/injection"] = {"p": builder.each(operation.p[bus]), "q": builder.each(operation.q[bus])}

    def _add_reserves(self, operation: Operation) -> None:
        """Adds none, since a single unit has no feeder to keep reserves for."""

    def _lps(self, operated: Operated, units: float) -> DeviceLps:
        """Sets up the LP of each operated scenario, with so many units in service."""
        scenarios = operated.scenarios
        groups = np.full(len(scenarios), operated.group)
        candidate = [asset.name for asset in self.study.candidates].index(self.asset.name)
        linking_variables = operated.values[:, : 1 + self.program.linking_columns.shape[1]].copy()
        linking_variables[:, 1 + candidate] = units
        request = Request(
            groups=groups,
            scenarios=scenarios,
            keys=scenarios,
            data=self.program.data(groups, self._original[scenarios]),
            linking_variables=linking_variables,
            linking_ranges=np.stack([linking_variables, linking_variables], axis=1),
            objective_weights=np.tile(np.append(1.0, operated.prices), (len(scenarios), 1)),
        )
        lps = DeviceLps(self._shared, request, outputs=np.zeros(0, dtype=int))
        lps.start_cold(lps.everyone)
        return lps

    def _solve(self, lps: DeviceLps) -> None:
        """Solves the LPs. One that fails gets NaN as its solution, which leaves its values blank in the table."""
        outcomes = lps.solve(lps.everyone, OwnRows.none())
        lps.primal[outcomes != OPTIMAL] = np.nan
