"""What one more unit of a technology would save at every bus, if it took the nodal prices as they are.

The unit's best dispatch is an LP of its own equations. That is solved at a few buses, each time at the one whose
prices are least like any so far. Every bus then gets the best of those dispatches at its own prices, which can only
be too low.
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

_MOST_BUSES = 12  # at which the LP is solved, in each subproblem
_ALIKE = 0.02  # of a subproblem's mean price: buses whose prices differ by less, in the mean, share a dispatch


def units_of(model: Model) -> list["Unit"]:
    """The first candidate of each technology that could stand at any bus."""
    first: dict[str, Asset] = {}
    for asset in model.study.candidates:
        if isinstance(asset, Generator | Storage | Genset | Capacitor):
            first.setdefault(asset.kind, replace(asset, existing_units=0))
    return [Unit(model, asset) for asset in first.values()]


class Unit(Model):
    """One asset alone, with the study's carbon price and yearly limits."""

    def __init__(self, model: Model, asset: Asset) -> None:
        self.asset = asset
        super().__init__(model.study, model.investment, model.program.first_stage, merge=False)
        self._original = np.unique(model.place, return_index=True)[1]  # a scenario behind each merged one
        self._shared = SharedLp(self.program.recourse, np.zeros((2, 0, self.study.steps), dtype=int))
        form = self._forms["unit/injection"]
        self._injection = np.zeros((form.matrix.shape[0], self._shared.columns))  # P and then Q, by step
        columns = form.terms.value - 1 - model.program.link_columns.shape[1]
        self._injection[:, columns[columns >= 0]] = form.matrix.toarray()[:, columns >= 0]

    def savings(self, operated: Operated, prices: Floats) -> Floats:
        """Per hour, by scenario and bus. `prices` are by scenario, bus, and then P and Q by step."""
        steps = self.study.steps
        everyone = np.arange(len(prices))
        without = self._lps(operated, 0.0)
        idle_cost = self._solved(without).values()
        lps = self._lps(operated, 1.0)
        own_cost = lps.cost.copy()
        best = np.full(prices.shape[:2], -np.inf)
        rough_prices = prices.astype(np.float32)
        distance = np.full(prices.shape[:2], np.inf)  # to the nearest bus at which it was solved
        alike = _ALIKE * np.abs(rough_prices).sum(axis=2).mean(axis=1)
        for _ in range(_MOST_BUSES):
            bus = distance.argmax(axis=1)
            lps.cost[:] = own_cost - prices[everyone, bus] @ self._injection / steps
            primal = self._solved(lps).primal
            earned = (prices @ (primal @ self._injection.T)[:, :, None])[:, :, 0] / steps
            best = np.maximum(best, earned + (idle_cost - (own_cost * primal).sum(axis=1))[:, None])
            distance = np.minimum(distance, np.abs(rough_prices - rough_prices[everyone, bus, None]).sum(axis=2))
            if (distance.max(axis=1) <= alike).all():
                break
        return best

    def _add_devices(self, operation: Operation) -> None:
        self.asset.operate(operation.builder(self.asset))

    def _add_network(self, operation: Operation) -> None:
        builder = operation.builder(self.asset)
        bus = self.study.tree.index[self.asset.bus]
        operation.reports.clear()
        operation.reports["unit/injection"] = {"p": builder.each(operation.p[bus]), "q": builder.each(operation.q[bus])}

    def _add_reserves(self, operation: Operation) -> None:
        """A lone unit has no feeder to keep any for."""

    def _lps(self, operated: Operated, units: float) -> DeviceLps:
        count = len(operated.scenarios)
        groups = np.full(count, operated.group)
        links = operated.values[:, : 1 + self.program.link_columns.shape[1]].copy()
        links[:, 1 + [asset.name for asset in self.study.candidates].index(self.asset.name)] = units
        data = self.program.data(groups, self._original[operated.scenarios])
        weights = np.tile(np.append(1.0, operated.prices), (count, 1))
        scenarios = operated.scenarios
        request = Request(groups, scenarios, scenarios, data, links, np.stack([links, links], axis=1), weights)
        lps = DeviceLps(self._shared, request, np.zeros(0, dtype=int))
        lps.start_cold(lps.everyone)
        return lps

    def _solved(self, lps: DeviceLps) -> DeviceLps:
        """An LP that fails leaves its values unknown, and so blank in the table."""
        lps.primal[lps.solve(lps.everyone, OwnRows.none()) != OPTIMAL] = np.nan
        return lps
