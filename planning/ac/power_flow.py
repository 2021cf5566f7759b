"""The exact AC power flow of many time steps at once, by the library power-grid-model.

Each source holds the voltage of its bus. At every other bus i, the complex voltages V solve

    P_i + jQ_i = V_i * conj(sum_k Y_ik V_k)

for the given injections P + jQ and the admittance matrix Y. The library's iterative current method is tried first,
and Newton-Raphson for the steps in which that fails. The line currents then follow from Kirchhoff's current law, in
one backward sweep from the ends of the feeders to their sources. All quantities are per unit on 1 MVA.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import power_grid_model as pgm
from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType

from decomposition.arrays import Floats, Mask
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


class PowerFlow:
    """The power flow of one radial configuration of a study's network."""

    def __init__(self, study: Study, tree: Tree) -> None:
        self.tree = tree
        self.shunts = tree.admittances(study.rows(Shunt), tree.lines)  # each bus's admittance to earth
        self._usual_vm_pu = np.array([source.vm_pu for source in study.sources])
        self._children = np.array([line.child for line in tree.lines], int)
        self._resistance = np.array([line.r for line in tree.lines])
        self._model = self._library_model()

    def run(self, p_mw: Floats, q_mvar: Floats, held_pu: Floats | None = None) -> PowerFlowResult:
        """Solves the flow for these injections (step x bus).

        `held_pu` (step x source) is the voltage that each source holds. By default that is its `vm_pu`.
        """
        if held_pu is None:
            held_pu = np.tile(self._usual_vm_pu, (len(p_mw), 1))
        voltage = self._voltages(p_mw, q_mvar, held_pu, pgm.CalculationMethod.iterative_current)
        failed = np.isnan(voltage).any(axis=1)
        if failed.any():
            newton = pgm.CalculationMethod.newton_raphson
            voltage[failed] = self._voltages(p_mw[failed], q_mvar[failed], held_pu[failed], newton)

        current = self._downstream_currents(voltage, p_mw + 1j * q_mvar)
        current_squared = np.abs(current[self._children].T) ** 2
        roots = self.tree.roots
        return PowerFlowResult(
            vm_pu=np.abs(voltage),
            current_squared=current_squared,
            loss_mw=current_squared * self._resistance,
            supplied=voltage[:, roots] * np.conj(current[roots].T),
        )

    def _downstream_currents(self, voltage: Complexes, injected_mva: Complexes) -> Complexes:
        """The current that each bus and all beyond it draw (bus x step), from arrays of step x bus.

        That is the current of the line into the bus, or at a root that of the source. Summing the buses' currents is
        exact even where a line's impedance is too small to show a voltage drop.
        """
        with np.errstate(invalid="ignore"):  # unsolved steps are NaN
            current = (self.shunts * voltage - np.conj(injected_mva / voltage)).T.copy()
        for line in reversed(self.tree.lines):
            current[line.child] *= line.child_tap
            current[line.parent] += current[line.child] / line.parent_tap
        return current

    def _voltages(self, p_mw: Floats, q_mvar: Floats, held_pu: Floats, method: pgm.CalculationMethod) -> Complexes:
        """The complex voltages (step x bus), with NaN in each step in which the method fails."""
        if not len(p_mw):
            return np.zeros(p_mw.shape, dtype=complex)
        updates: dict[ComponentType, Any] = {
            ComponentType.sym_load: {
                "p_specified": np.ascontiguousarray(-_WATTS_PER_MW * p_mw),
                "q_specified": np.ascontiguousarray(-_WATTS_PER_MW * q_mvar),
            }
        }
        if not np.allclose(held_pu, self._usual_vm_pu, rtol=0, atol=_SAME_VOLTAGE_PU):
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
        counts = [buses, buses, len(tree.lines), len(tree.roots), buses]
        node_ids, load_ids, branch_ids, source_ids, shunt_ids = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))

        parents = np.array([line.parent for line in tree.lines], int)
        reactance = np.array([line.x for line in tree.lines])
        reactance = np.where(np.hypot(self._resistance, reactance) < _MIN_IMPEDANCE, _MIN_IMPEDANCE, reactance)
        # The library puts a branch's tap at its from-node, so a line whose tap is at the child is turned round.
        turned = np.array([line.child_tap != 1 for line in tree.lines], dtype=bool)

        components: dict[ComponentType, dict[str, Any]] = {
            ComponentType.node: {"id": node_ids, "u_rated": _BASE_VOLTS},
            ComponentType.sym_load: {
                "id": load_ids,
                "node": node_ids,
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
                "k": [line.parent_tap * line.child_tap for line in tree.lines],
            },
            ComponentType.shunt: {
                "id": shunt_ids,
                "node": node_ids,
                "status": 1,
                "g1": self.shunts.real,
                "b1": self.shunts.imag,
            },
            ComponentType.source: {
                "id": source_ids,
                "node": tree.roots,
                "status": 1,
                "u_ref": self._usual_vm_pu,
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
