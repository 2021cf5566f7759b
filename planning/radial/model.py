"""The operation model without its network.

It compiles the devices' equations as usual, and records in a `Coupling` how their columns enter the network. For the
results, it recovers the network's quantities from a solution by a power flow.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from decomposition.arrays import Floats, Ints
from decomposition.compiled.jit import sparse_rows
from decomposition.errors import ModelError
from decomposition.problem.recourse import Products
from decomposition.pyomo_io.compiler import Form, Symbols
from decomposition.second_stage.subproblems import Operated
from planning.devices.contract import Account, Steps
from planning.formulation.model import Dispatch, Model
from planning.formulation.networks.balance import BOOST, lossy_shunts
from planning.formulation.networks.limits import LIMIT_WEIGHT
from planning.formulation.operation import Operation
from planning.radial.kernels import sweep
from planning.radial.kernels.sweep import QUANTITIES, L, P, Q, RadialNetwork, V
from planning.radial.network.coupling import Coupling, ports_of
from planning.radial.network.grid import Grid
from planning.radial.network.limits import FIRST_LIMIT, Kind
from planning.radial.site_values import SingleUnit, single_units
from planning.study.tree import Line


class RadialModel(Model):
    """A model whose recourse has the devices alone, so that only the radial solver can solve its program."""

    def _add_devices(self, operation: Operation) -> None:
        operation.limits_waste = True
        operation.susceptances = {}
        super()._add_devices(operation)

    def _add_network(self, operation: Operation) -> None:
        """Adds only the few columns by which the solver's rows for the network enter the LP."""
        study = self.study
        # The injection of a device that follows the voltage has coefficients that vary with the data, but a port needs
        # fixed ones. So each such bus gets plain columns that equal its injections.
        for bus in list(operation.voltages):
            builder = operation.builder(study.tree.buses[bus])
            for name, injections in (("p", operation.p), ("q", operation.q)):
                injection = builder.variable(name)
                builder.equal(injection, injections[bus])
                injections[bus] = injection
        operation.voltage(study.tree.roots[0])  # makes the voltage columns of all roots, which are inputs
        for line in study.tree.tap_changers:
            operation.reports[BOOST][line.branch.name] = _boost(operation, line)

        builder = operation.builder(study.sources[0])
        self._excess = builder.variable("excess", 0)
        builder.at_most(self._excess, 0, "has a feeder that misses a limit", "pu", LIMIT_WEIGHT)

        # The losses are the sum of all supplies and injections. The marker, fixed at 0, picks up their price.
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
        """Also builds the grid and the coupling, which reads the compiled reports of the injections."""
        super()._compile_reports(operation, symbols)
        study = self.study
        self.names["branches"] = list(dict.fromkeys(arc.name for arc in study.topology.arcs))
        branch_number = {name: i for i, name in enumerate(self.names["branches"])}
        self._branch_of_arc = np.array([branch_number[arc.name] for arc in study.topology.arcs])
        # root x step
        self._root_voltages = np.array([symbols.columns_of(operation.voltages[root]) for root in study.tree.roots])
        self._boosts = np.array([symbols.columns_of(boost) for boost in operation.reports.get(BOOST, {}).values()], int)
        susceptances = operation.susceptances or {}
        self._with_susceptance = list(susceptances)  # the devices
        self._susceptances = symbols.form(mvar for by_step in susceptances.values() for mvar in by_step)
        self.grid = Grid(study, operation.injection_bounds)
        self.coupling = self._build_coupling(operation, symbols)
        del self._excess, self._loss_marker  # they would keep the whole Pyomo model alive

    def _build_coupling(self, operation: Operation, symbols: Symbols) -> Coupling:
        study = self.study
        # A term of the inputs is constant in a subproblem if its value is a linking variable, and else has a column.
        inputs = self._inputs(symbols.first_column)
        is_constant = inputs.terms.value < symbols.first_column
        varying = sparse.coo_array(inputs.matrix[:, ~is_constant])
        if inputs.terms.datum[~is_constant][varying.col].any():
            raise ModelError("In an injection, no datum may multiply a decision")
        columns = inputs.terms.value[~is_constant][varying.col] - symbols.first_column
        by_column = sparse.coo_array((varying.data, (varying.row, columns)), (varying.shape[0], len(symbols.columns)))

        pairs = [[symbols.columns_of(flow) for flow in pair] for pair in operation.exclusive.values()]
        first_option = 1 + len(study.candidates)  # the linking variables are 1, the candidates' units, and the options
        return Coupling(
            ports=ports_of(by_column, study.steps),
            constants=sparse_rows(inputs.matrix[:, is_constant]),
            terms=Products(inputs.terms.datum[is_constant], inputs.terms.value[is_constant]),
            own_column=self._own_columns(operation, symbols),
            loss_marker=symbols.columns_of(self._loss_marker),
            exclusive=np.array(pairs, dtype=int).reshape(-1, 2, study.steps).swapaxes(0, 1),
            options=first_option + np.arange(len(study.topology.options)),
        )

    def _own_columns(self, operation: Operation, symbols: Symbols) -> Ints:
        """Returns each function's own column, as step x kind x bus, or -1 where it has none."""
        own_column = np.full((self.study.steps, len(Kind), self.grid.buses), -1)
        own_column[:, FIRST_LIMIT:] = symbols.columns_of(self._excess)[:, None, None]
        followed_voltages = {bus: v for bus, v in operation.voltages.items() if bus not in self.study.tree.roots}
        for kind, by_bus in (
            (Kind.ACTIVE_SUPPLY, operation.supplied_p),
            (Kind.REACTIVE_SUPPLY, operation.supplied_q),
            (Kind.VOLTAGE, followed_voltages),
        ):
            for bus, variables in by_bus.items():
                own_column[:, kind, bus] = symbols.columns_of(variables)
        return own_column

    def _inputs(self, first_column: int) -> Form:
        """Returns the network's inputs as expressions, in the order step x input x bus."""
        steps = self.study.steps
        buses = self.grid.buses
        tree = self.study.tree

        def of_columns(at_buses: list[int]) -> sparse.csr_array:
            """Puts one term for each step at each of these buses."""
            element, step = np.divmod(np.arange(len(at_buses) * steps), steps)
            places = np.array(at_buses, dtype=int)[element] * steps + step, np.arange(len(step))
            return sparse.csr_array((np.ones(len(step)), places), shape=(buses * steps, len(step)))

        # The expressions of each block are in the order bus x step. A demand is the negative of an injection.
        p = self._forms["buses/p_mw"]
        q = self._forms["buses/q_mvar"]
        b = self._susceptances
        boosts = of_columns([line.child for line in tree.tap_changers])
        susceptances = of_columns([tree.index[device.bus] for device in self._with_susceptance]) @ b.matrix
        blocks = [-p.matrix, -q.matrix, of_columns(tree.roots), boosts, susceptances]
        by_quantity = sparse.block_diag(blocks, format="csr")
        order = np.arange(self.grid.inputs * buses * steps).reshape(-1, buses, steps).transpose(2, 0, 1)
        columns = np.append(self._root_voltages, self._boosts)
        terms = Products(
            np.concatenate([p.terms.datum, q.terms.datum, np.zeros(len(columns), dtype=int), b.terms.datum]),
            np.concatenate([p.terms.value, q.terms.value, first_column + columns, b.terms.value]),
        )
        return Form(by_quantity[order.ravel()], terms)

    def site_values(self, operated: Operated) -> dict[str, Floats]:
        """Returns, for each technology, what one more unit would save at every bus in this rank's scenarios."""
        if not len(operated.scenarios):
            return {unit.asset.name: np.zeros(self.grid.buses) for unit in self._units}
        # The duals are per hour of a whole scenario, and so carry each step's share of it.
        prices = self.study.steps * operated.duals.reshape(len(operated.scenarios), self.grid.buses, -1)
        hours = self.program.scenarios.weights[operated.scenarios]
        return {unit.asset.name: hours @ unit.savings(operated, prices) for unit in self._units}

    @cached_property
    def _units(self) -> list[SingleUnit]:
        return single_units(self)

    def dispatch(self, operated: Operated) -> Dispatch:
        """Adds the flows, losses and voltages to the devices' dispatch."""
        dispatch = super().dispatch(operated)
        scenarios = len(operated.scenarios)
        steps = self.study.steps
        flows: Floats = np.zeros((scenarios, steps, QUANTITIES, self.grid.buses))
        shunt_losses: Floats = np.zeros((scenarios, steps, self.grid.buses))
        # scenario x step x branch. An open branch carries nothing.
        p, q, losses = np.zeros((3, scenarios, steps, len(self.names["branches"])))
        if scenarios:
            configuration = self.grid.configuration(operated.values[0, self.coupling.options])
            assert configuration
            network = configuration.network
            susceptances = self._susceptances.of(operated.data, operated.values).reshape(
                scenarios, len(self._with_susceptance), steps
            )
            flows = self._power_flows(operated, dispatch, network, susceptances)
            self._add_reactive_power(dispatch, susceptances, flows[:, :, V])
            branches = self._branch_of_arc[configuration.main_arc]
            p[:, :, branches] = flows[:, :, P, network.child]
            q[:, :, branches] = flows[:, :, Q, network.child]
            losses[:, :, branches] = network.r * flows[:, :, L, network.child]
            shunt_losses = network.conductance * flows[:, :, V]

        quantities = {
            "branches/p_mw": p,
            "branches/q_mvar": q,
            "branches/loss_mw": losses,
            "buses/squared_vm_pu": flows[:, :, V],
        }
        if lossy_shunts(self.study):
            quantities["buses/shunt_loss_mw"] = shunt_losses
        return replace(dispatch, quantities=dispatch.quantities | quantities)

    def _add_reactive_power(self, dispatch: Dispatch, susceptances: Floats, squared_vm: Floats) -> None:
        """Adds what the devices' susceptances supply to their reported power and to that of their buses, in place."""
        for number, device in enumerate(self._with_susceptance):
            bus = self.study.tree.index[device.bus]
            mvar = susceptances[:, number] * squared_vm[:, :, bus]
            dispatch.quantities["buses/q_mvar"][:, :, bus] += mvar
            dispatch.quantities[f"{device.TABLE}/q_mvar"][:, :, self.names[device.TABLE].index(device.name)] += mvar

    def _power_flows(
        self, operated: Operated, dispatch: Dispatch, network: RadialNetwork, susceptances: Floats
    ) -> Floats:
        """Solves the power flows of a dispatch, and returns them as scenario x step x quantity x bus.

        `susceptances` is scenario x device x step.
        """
        scenarios = len(operated.scenarios)
        steps = self.study.steps
        buses = self.grid.buses
        solution = operated.values[:, operated.values.shape[1] - self.program.recourse.columns :]
        inputs = np.zeros((scenarios, steps, self.grid.inputs, buses))
        inputs[:, :, P] = -dispatch.quantities["buses/p_mw"]
        inputs[:, :, Q] = -dispatch.quantities["buses/q_mvar"]
        inputs[:, :, V, self.study.tree.roots] = solution[:, self._root_voltages.T]
        if tap_changers := self.study.tree.tap_changers:
            inputs[:, :, sweep.BOOST, [line.child for line in tap_changers]] = dispatch.quantities[BOOST]
        for number, device in enumerate(self._with_susceptance):
            inputs[:, :, sweep.SUSCEPTANCE, self.study.tree.index[device.bus]] += susceptances[:, number]

        cases = scenarios * steps
        flows = np.zeros((cases, max(QUANTITIES, self.grid.inputs), buses))
        solved = np.zeros(cases, dtype=bool)
        sweep.sweep(np.arange(cases), network, inputs.reshape(cases, -1, buses), flows, solved, sweep.EXACT)
        return flows.reshape(scenarios, steps, -1, buses)


def _boost(operation: Operation, line: Line) -> Steps:
    """Adds what a line's tap changer may add to its squared sending voltage, which is in proportion to that voltage."""
    least, most = (ratio - line.parent_tap**-2 for ratio in line.sending_ratios)
    lowest_v, highest_v = operation.study.squared_voltages[:, line.parent].tolist()
    builder = operation.builder(line.branch)
    boost = builder.variable("boost", least * highest_v, most * highest_v)
    if lowest_v < highest_v:
        v = operation.voltage(line.parent)
        builder.at_most(least * v, boost)
        builder.at_most(boost, most * v)
    return boost
