"""The exact AC power flow of many time steps at once, by the library power-grid-model.

Each source holds the voltage of its bus. At every other bus i, the complex voltages V solve

    P_i + jQ_i = V_i * conj(sum_k Y_ik V_k)

for the given injections P + jQ and the admittance matrix Y. The library's iterative current method is tried first,
and Newton-Raphson for the steps in which that fails. The line currents then follow from Kirchhoff's current law, in
one backward sweep from the ends of the feeders to their sources. All quantities are per unit on 1 MVA.

The library cannot vary a turns ratio from step to step. So the network is cut at each on-load tap changer. The winding
behind the tap gets a source of its own, whose power is drawn from the bus before the tap. Both are found by fixed-point
iteration.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import power_grid_model as pgm
from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType

from decomposition.arrays import Floats, Ints, Mask
from planning.data.grid import Shunt
from planning.devices.load import Load
from planning.study.study import Study
from planning.study.tree import Tree

Complexes = NDArray[np.complex128]

_BASE_VOLTS = 1e3  # the library works in SI units; with 1 kV at every bus, an ohm is one per unit on 1 MVA
_WATTS_PER_MW = 1e6
_MIN_IMPEDANCE = 1e-8  # a branch with no impedance would have an infinite admittance
_SHORT_CIRCUIT_VA = 1e20  # so high that a source holds its voltage whatever it supplies
_VOLTAGE_TOLERANCE_PU = 1e-8  # the iterations end once no voltage changes by more; trades time against accuracy
_MAX_ITERATIONS = 50  # a method that has not converged by then counts as failed
_MAX_TAP_ROUNDS = 100  # of the iteration at tap changers. Most leave a hundredth of the error, but few near collapse
_SAME_VOLTAGE_PU = 1e-12  # sources that are this near their usual voltage need no update in the library's model


@dataclass(frozen=True)
class PowerFlowResult:
    """The state of the network in each step. A step in which the flow has no solution is NaN."""

    vm_pu: Floats  # step x bus
    current_squared: Floats  # step x line
    loss_mw: Floats  # step x line
    supplied: Complexes  # step x source, in MW + j Mvar

    @property
    def solved(self) -> Mask:
        """Whether each step has a solution."""
        return np.asarray(np.isfinite(self.vm_pu).all(axis=1))

    def put(self, steps: Ints, found: "PowerFlowResult") -> None:
        """Replaces some steps by those of another result, which has only them."""
        for field in fields(self):
            getattr(self, field.name)[steps] = getattr(found, field.name)

    def discard(self, steps: Ints) -> None:
        """Marks some steps as having no solution."""
        for field in fields(self):
            getattr(self, field.name)[steps] = np.nan


class PowerFlow:
    """The power flow of one radial configuration of a study's network."""

    def __init__(self, study: Study, tree: Tree) -> None:
        self.tree = tree
        self.shunts = tree.admittances(study.rows(Shunt), tree.lines)  # each bus's, to earth, at the normal taps
        self._usual_vm_pu = np.array([source.vm_pu for source in study.sources])
        self._tapped = tree.tap_changers
        # The half of a tapped line's admittance that lies behind the tap belongs to the winding, and not to the bus.
        self._node_shunts = np.append(self.shunts, [line.shunt / 2 for line in self._tapped])
        for line in self._tapped:
            self._node_shunts[line.parent] -= line.shunt / 2 / line.parent_tap**2
        self._children = np.array([line.child for line in tree.lines], int)
        self._resistance = np.array([line.r for line in tree.lines])
        self._model = self._library_model()

    def run(
        self, p_mw: Floats, q_mvar: Floats, held_pu: Floats | None = None, tap_ratio: Floats | None = None
    ) -> PowerFlowResult:
        """Solves the flow for these injections (step x bus).

        `held_pu` (step x source) is the voltage that each source holds. By default that is its `vm_pu`. `tap_ratio`
        (step x tap changer) is the turns ratio of each of `tree.tap_changers`. By default that is its `tap_ratio`.
        """
        if held_pu is None:
            held_pu = np.tile(self._usual_vm_pu, (len(p_mw), 1))
        if tap_ratio is None:
            tap_ratio = np.tile([line.parent_tap for line in self._tapped], (len(p_mw), 1))
        injected_mva = p_mw + 1j * q_mvar
        tap_buses = [line.parent for line in self._tapped]
        before_taps_pu = held_pu[:, [self.tree.feeder[bus] for bus in tap_buses]]  # step x tap changer
        through_taps_mva = np.zeros(tap_ratio.shape, dtype=complex)
        flow, through_taps_mva = self._cut_flow(injected_mva, held_pu, before_taps_pu / tap_ratio, through_taps_mva)
        if set(tap_buses) <= set(self.tree.roots):  # the voltage there is held, whatever is drawn
            return flow

        steps = np.flatnonzero(flow.solved)  # those that have not settled
        for _ in range(_MAX_TAP_ROUNDS):
            before_taps_pu = flow.vm_pu[steps][:, tap_buses]
            found, through_taps_mva[steps] = self._cut_flow(
                injected_mva[steps], held_pu[steps], before_taps_pu / tap_ratio[steps], through_taps_mva[steps]
            )
            change_pu = np.abs(found.vm_pu - flow.vm_pu[steps]).max(axis=1)
            flow.put(steps, found)
            steps = steps[change_pu > _VOLTAGE_TOLERANCE_PU]  # which NaN is not
            if not len(steps):
                break
        flow.discard(steps)
        return flow

    def _cut_flow(
        self, injected_mva: Complexes, held_pu: Floats, windings_pu: Floats, through_taps_mva: Complexes
    ) -> tuple[PowerFlowResult, Complexes]:
        """The flow of the network that is cut at its tap changers, and the power that then passes each of them.

        The last two arguments (step x tap changer) are the estimates at the cuts.
        """
        net_mva = injected_mva.copy()
        np.subtract.at(net_mva.T, [line.parent for line in self._tapped], through_taps_mva.T)
        voltage = self._solved_voltages(net_mva, np.hstack([held_pu, windings_pu]))
        current, drawn_mva = self._downstream_currents(voltage, injected_mva)
        current_squared = np.abs(current[self._children].T) ** 2
        roots = self.tree.roots
        flow = PowerFlowResult(
            vm_pu=np.abs(voltage[:, : len(self.tree.buses)]),
            current_squared=current_squared,
            loss_mw=current_squared * self._resistance,
            supplied=voltage[:, roots] * np.conj(current[roots].T),
        )
        return flow, drawn_mva

    def _downstream_currents(self, voltage: Complexes, injected_mva: Complexes) -> tuple[Complexes, Complexes]:
        """The current that each bus and all beyond it draw (bus x step), and the power through each tap changer.

        That is the current of the line into the bus, or at a root that of the source. Summing the buses' currents is
        exact even where a line's impedance is too small to show a voltage drop. `voltage` is step x node, with the
        windings behind the tap changers after the buses.
        """
        at_buses, at_windings = np.hsplit(voltage, [len(self.tree.buses)])
        bus_shunts, winding_shunts = np.split(self._node_shunts, [len(self.tree.buses)])
        winding_of = {line.child: i for i, line in enumerate(self._tapped)}
        through_taps_mva = np.zeros(at_windings.shape, dtype=complex)
        with np.errstate(invalid="ignore"):  # unsolved steps are NaN
            current = (bus_shunts * at_buses - np.conj(injected_mva / at_buses)).T.copy()
            for line in reversed(self.tree.lines):
                current[line.child] *= line.child_tap
                if line.child in winding_of:
                    i = winding_of[line.child]
                    in_winding = current[line.child] + winding_shunts[i] * at_windings[:, i]
                    through_taps_mva[:, i] = at_windings[:, i] * np.conj(in_winding)
                    current[line.parent] += np.conj(through_taps_mva[:, i] / at_buses[:, line.parent])
                else:
                    current[line.parent] += current[line.child] / line.parent_tap
        return current, through_taps_mva

    def _solved_voltages(self, injected_mva: Complexes, held_pu: Floats) -> Complexes:
        """The complex voltages (step x node), with NaN in each step in which both methods fail."""
        p_mw = injected_mva.real
        q_mvar = injected_mva.imag
        voltage = self._voltages(p_mw, q_mvar, held_pu, pgm.CalculationMethod.iterative_current)
        failed = np.isnan(voltage).any(axis=1)
        if failed.any():
            newton = pgm.CalculationMethod.newton_raphson
            voltage[failed] = self._voltages(p_mw[failed], q_mvar[failed], held_pu[failed], newton)
        return voltage

    def _voltages(self, p_mw: Floats, q_mvar: Floats, held_pu: Floats, method: pgm.CalculationMethod) -> Complexes:
        """The complex voltages (step x node), with NaN in each step in which the method fails."""
        if not len(p_mw):
            return np.zeros((0, len(self.tree.buses) + len(self._tapped)), dtype=complex)
        updates: dict[ComponentType, Any] = {
            ComponentType.sym_load: {
                "p_specified": np.ascontiguousarray(-_WATTS_PER_MW * p_mw),
                "q_specified": np.ascontiguousarray(-_WATTS_PER_MW * q_mvar),
            }
        }
        if self._tapped or not np.allclose(held_pu, self._usual_vm_pu, rtol=0, atol=_SAME_VOLTAGE_PU):
            updates[ComponentType.source] = {"u_ref": np.ascontiguousarray(held_pu)}
        nodes: Any = self._model.calculate_power_flow(
            update_data=updates,
            calculation_method=method,
            error_tolerance=_VOLTAGE_TOLERANCE_PU,
            max_iterations=_MAX_ITERATIONS,
            output_component_types={ComponentType.node: ["u_pu", "u_angle"]},
            continue_on_batch_error=True,
        )[ComponentType.node]
        if self._model.batch_error:
            for values in nodes.values():
                values[self._model.batch_error.failed_scenarios] = np.nan
        return np.asarray(nodes["u_pu"] * np.exp(1j * nodes["u_angle"]))

    def _library_model(self) -> pgm.PowerGridModel:
        """The network as the library's components. Every bus has a shunt, and one load for its net injection."""
        tree = self.tree
        buses = len(tree.buses)
        windings = buses + np.arange(len(self._tapped))  # the nodes behind the tap changers
        counts = [buses + len(windings), buses, len(tree.lines), len(tree.roots) + len(windings), buses]
        node_ids, load_ids, branch_ids, source_ids, shunt_ids = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))

        parents = np.array([line.parent for line in tree.lines], int)
        is_tapped = np.array([bool(line.branch.tap_step) for line in tree.lines], dtype=bool)
        parents[is_tapped] = windings
        reactance = np.array([line.x for line in tree.lines])
        reactance = np.where(np.hypot(self._resistance, reactance) < _MIN_IMPEDANCE, _MIN_IMPEDANCE, reactance)
        # The library puts a branch's tap at its from-node, so a line whose tap is at the child is turned round.
        turned = np.array([line.child_tap != 1 for line in tree.lines], dtype=bool)

        components: dict[ComponentType, dict[str, Any]] = {
            ComponentType.node: {"id": node_ids, "u_rated": _BASE_VOLTS},
            ComponentType.sym_load: {
                "id": load_ids,
                "node": node_ids[:buses],
                "status": 1,
                "type": pgm.LoadGenType.const_power,
                "p_specified": 0,
                "q_specified": 0,
            },
            ComponentType.generic_branch: {
                "id": branch_ids,
                "from_node": np.where(turned, self._children, parents),
                "to_node": np.where(turned, parents, self._children),
                "from_status": 1,
                "to_status": 1,
                "r1": self._resistance,
                "x1": reactance,
                "g1": 0,
                "b1": 0,
                "k": np.where(is_tapped, 1.0, [line.parent_tap * line.child_tap for line in tree.lines]),
            },
            ComponentType.shunt: {
                "id": shunt_ids,
                "node": node_ids[:buses],
                "status": 1,
                "g1": self._node_shunts[:buses].real,  # that of a winding loads only its source
                "b1": self._node_shunts[:buses].imag,
            },
            ComponentType.source: {
                "id": source_ids,
                "node": np.append(tree.roots, windings),
                "status": 1,
                "u_ref": np.append(self._usual_vm_pu, np.ones(len(windings))),
                "sk": _SHORT_CIRCUIT_VA,
            },
        }
        return pgm.PowerGridModel({kind: _input_array(kind, columns) for kind, columns in components.items()})


def base_flow(study: Study, share: float = 1.0) -> PowerFlowResult:
    """The flow of one step, with the loads at a share of their table values, and generators and storage off."""
    tree = study.tree
    p_mw = np.zeros((1, len(tree.buses)))
    q_mvar = np.zeros((1, len(tree.buses)))
    for load in study.rows(Load):
        p_mw[0, tree.index[load.bus]] -= load.p_mw - load.feed_in_mw
        q_mvar[0, tree.index[load.bus]] -= load.q_mvar
    return PowerFlow(study, tree).run(share * p_mw, share * q_mvar)


def base_case(study: Study) -> dict[str, float | None]:
    """Sums up `base_flow` as a JSON record. The losses and the voltage are None if the flow has no solution."""
    flow = base_flow(study)
    solved = bool(flow.solved.all())
    shunts = study.tree.admittances(study.rows(Shunt), study.tree.lines)
    shunt_loss_mw = shunts.real @ flow.vm_pu[0] ** 2
    return {
        "buses": len(study.tree.buses),
        "load_mw": sum(load.p_mw - load.feed_in_mw for load in study.rows(Load)),
        "loss_mw": float(flow.loss_mw.sum() + shunt_loss_mw) if solved else None,
        "min_vm_pu": float(flow.vm_pu.min()) if solved else None,
    }


def _input_array(kind: ComponentType, columns: dict[str, Any]) -> Any:
    array = pgm.initialize_array(DatasetType.input, kind, len(columns["id"]))
    for name, values in columns.items():
        array[name] = values
    return array
