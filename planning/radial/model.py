"""The operation model without its network, and the way back from its solutions to the network's quantities."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats
from decomposition.compiled.jit import sparse_rows
from decomposition.problem.recourse import Products
from decomposition.pyomo_io.compiler import Form, Symbols
from decomposition.pyomo_io.imports import pyo
from decomposition.second_stage.subproblems import Operated
from planning.devices.base import Account
from planning.formulation.model import Dispatch, Model
from planning.formulation.networks.balance import LIMIT_WEIGHT, lossy_shunts
from planning.formulation.operation import Operation
from planning.radial.kernels import sweep
from planning.radial.kernels.sweep import INPUTS, L, P, Q, V
from planning.radial.network.coupling import Coupling, ports_of
from planning.radial.network.grid import FIRST_LIMIT, Grid, Kind
from planning.radial.site_values import Unit, units_of


class RadialModel(Model):
    """Its recourse has the devices alone, so only the radial solver can solve its program."""

    def _add_devices(self, operation: Operation) -> None:
        operation.limits_waste = True
        super()._add_devices(operation)

    def _add_network(self, operation: Operation) -> None:
        study = self.study
        # Where a device follows the voltage, a datum multiplies a decision. The network is given a plain column.
        for bus in list(operation.voltages):
            builder = operation.builder(study.tree.buses[bus])
            for name, injections in (("p", operation.p), ("q", operation.q)):
                builder.equal(injection := builder.variable(name), injections[bus])
                injections[bus] = injection
        operation.voltage(study.tree.roots[0])

        builder = operation.builder(study.sources[0])
        self._excess = builder.variable("excess", 0)
        builder.at_most(self._excess, 0, "has a feeder that misses a limit", "pu", LIMIT_WEIGHT)
        self._loss_marker = builder.variable("loss_marker", 0, 0)
        price = study.settings.network.loss_cost_per_mwh
        if price or study.settings.limits.renewable_share is not None:
            flows = [self._loss_marker, *operation.supplied_p.values(), *operation.p.values()]
            by_step = zip(*(builder.each(flow) for flow in flows), strict=True)
            lost = np.array([pyo.quicksum(terms) for terms in by_step], dtype=object)
            builder.pay("losses", price * lost)
            builder.count(Account.LOST, lost)
        for name, bus in study.tree.index.items():
            operation.reports["buses/p_mw"][name] = builder.each(operation.p[bus])
            operation.reports["buses/q_mvar"][name] = builder.each(operation.q[bus])

    def _compile_reports(self, operation: Operation, symbols: Symbols) -> None:
        super()._compile_reports(operation, symbols)
        study = self.study
        self.names["branches"] = list(dict.fromkeys(arc.name for arc in study.topology.arcs))
        place = {name: i for i, name in enumerate(self.names["branches"])}
        self._branch_of_arc = np.array([place[arc.name] for arc in study.topology.arcs])
        self.grid = Grid(study, operation.injection_bounds)

        own_column = np.full((study.steps, len(Kind), self.grid.buses), -1)
        own_column[:, FIRST_LIMIT:] = symbols.columns_of(self._excess)[:, None, None]
        self._root_voltages = np.array([symbols.columns_of(operation.voltages[root]) for root in study.tree.roots])
        for kind, by_bus in (
            (Kind.ACTIVE_SUPPLY, operation.supplied_p),
            (Kind.REACTIVE_SUPPLY, operation.supplied_q),
            (Kind.VOLTAGE, {bus: v for bus, v in operation.voltages.items() if bus not in study.tree.roots}),
        ):
            for bus, variables in by_bus.items():
                own_column[:, kind, bus] = symbols.columns_of(variables)
        inputs = self._inputs(symbols.first_column)
        is_constant = inputs.terms.value < symbols.first_column
        varying = sparse.coo_array(inputs.matrix[:, ~is_constant])
        columns = inputs.terms.value[~is_constant][varying.col] - symbols.first_column
        by_column = sparse.coo_array((varying.data, (varying.row, columns)), (varying.shape[0], len(symbols.columns)))
        pairs = [[symbols.columns_of(flow) for flow in pair] for pair in operation.exclusive.values()]
        self.coupling = Coupling(
            ports=ports_of(by_column, study.steps),
            constants=sparse_rows(inputs.matrix[:, is_constant]),
            terms=Products(inputs.terms.datum[is_constant], inputs.terms.value[is_constant]),
            own_column=own_column,
            loss_marker=symbols.columns_of(self._loss_marker),
            exclusive=np.array(pairs, dtype=int).reshape(-1, 2, study.steps).swapaxes(0, 1),
            options=1 + len(study.candidates) + np.arange(len(study.topology.options)),
        )
        del self._excess, self._loss_marker  # they would keep the whole Pyomo model alive

    def _inputs(self, first_column: int) -> Form:
        """The network's inputs, by step, quantity and bus."""
        steps = self.study.steps
        buses = self.grid.buses
        p = self._forms["buses/p_mw"]
        q = self._forms["buses/q_mvar"]  # by bus, and then by step
        root, step = np.divmod(np.arange(self._root_voltages.size), steps)
        places = np.array(self.study.tree.roots)[root] * steps + step, np.arange(len(root))
        held = sparse.csr_array((np.ones(len(root)), places), shape=(buses * steps, len(root)))
        by_quantity = sparse.block_diag([-p.matrix, -q.matrix, held], format="csr")
        order = np.arange(INPUTS * buses * steps).reshape(INPUTS, buses, steps).transpose(2, 0, 1)
        terms = Products(
            np.concatenate([p.terms.datum, q.terms.datum, np.zeros(len(root), dtype=int)]),
            np.concatenate([p.terms.value, q.terms.value, first_column + self._root_voltages.ravel()]),
        )
        return Form(by_quantity[order.ravel()], terms)

    def site_values(self, operated: Operated) -> dict[str, Floats]:
        if not len(operated.scenarios):
            return {unit.asset.name: np.zeros(self.grid.buses) for unit in self._units}
        prices = self.study.steps * operated.duals.reshape(len(operated.scenarios), self.grid.buses, -1)
        hours = self.program.scenarios.weights[operated.scenarios]
        return {unit.asset.name: hours @ unit.savings(operated, prices) for unit in self._units}

    @cached_property
    def _units(self) -> list[Unit]:
        return units_of(self)

    def dispatch(self, operated: Operated) -> Dispatch:
        dispatch = super().dispatch(operated)
        count = len(operated.scenarios)
        steps = self.study.steps
        buses = self.grid.buses
        solution = operated.values[:, operated.values.shape[1] - self.program.recourse.columns :]
        inputs = np.zeros((count, steps, INPUTS, buses))
        inputs[:, :, P] = -dispatch.quantities["buses/p_mw"]
        inputs[:, :, Q] = -dispatch.quantities["buses/q_mvar"]
        inputs[:, :, V, self.study.tree.roots] = solution[:, self._root_voltages.T]
        flows = np.zeros((count, steps, 4, buses))
        by_branch = np.zeros((3, count, steps, len(self.names["branches"])))  # an open one carries nothing
        in_shunts: Floats = np.zeros((count, steps, buses))
        if count:
            shape = self.grid.shape(operated.values[0, self.coupling.options])
            assert shape
            network = shape.network
            by_case = inputs.reshape(-1, INPUTS, buses), flows.reshape(-1, 4, buses)
            sweep.sweep(np.arange(count * steps), network, *by_case, np.zeros(count * steps, dtype=bool), sweep.EXACT)
            p, q, current_squared = (flows[:, :, quantity, network.child] for quantity in (P, Q, L))
            by_branch[..., self._branch_of_arc[shape.arc]] = p, q, network.r * current_squared
            in_shunts = network.conductance * flows[:, :, V]
        quantities = {f"branches/{name}": by_branch[i] for i, name in enumerate(("p_mw", "q_mvar", "loss_mw"))}
        quantities["buses/squared_vm_pu"] = flows[:, :, V]
        if lossy_shunts(self.study):
            quantities["buses/shunt_loss_mw"] = in_shunts
        return replace(dispatch, quantities=dispatch.quantities | quantities)
