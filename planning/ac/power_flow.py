"""The exact AC power flow of many steps at once, by power-grid-model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model import ComponentType, DatasetType

from decomposition.arrays import Floats, Mask
from planning.data.grid import Shunt
from planning.devices.load import Load
from planning.study.study import Study
from planning.study.tree import Tree

# Every bus is given 1 kV, so that an ohm is a per unit on 1 MVA.
_VOLTS = 1e3
_WATTS = 1e6
_LEAST_IMPEDANCE = 1e-8  # a branch of none would have no admittance
_STIFF = 1e20  # short-circuit power, in VA


@dataclass(frozen=True)
class Flows:
    """One row for each step. Where the flow has no solution, the row is NaN."""

    vm_pu: Floats  # by bus
    current_squared: Floats  # squared, by line
    loss_mw: Floats  # by line
    supplied: Any  # MW + j Mvar, by source

    @property
    def solved(self) -> Mask:
        return np.asarray(np.isfinite(self.vm_pu).all(axis=1))


class PowerFlow:
    def __init__(self, study: Study, tree: Tree) -> None:
        self.tree = tree
        self._held = np.array([source.vm_pu for source in study.sources])
        buses = len(tree.buses)
        lines = len(tree.lines)
        roots = len(tree.roots)
        ids = np.split(np.arange(3 * buses + lines + roots), np.cumsum([buses, buses, lines, roots]))
        parent, child = (np.array([getattr(line, end) for line in tree.lines], int) for end in ("parent", "child"))
        turned = np.array([line.child_tap != 1 for line in tree.lines], dtype=bool)  # a tap sits at the from side
        self._child = child
        self.shunts = (shunts := tree.admittances(study.rows(Shunt), tree.lines))
        self._r = np.array([line.r for line in tree.lines])
        x = np.array([line.x for line in tree.lines])
        x = np.where(np.hypot(self._r, x) < _LEAST_IMPEDANCE, _LEAST_IMPEDANCE, x)
        components: dict[ComponentType, dict[str, Any]] = {
            ComponentType.node: {"id": ids[0], "u_rated": _VOLTS},
            ComponentType.sym_load: {
                **{"id": ids[1], "node": ids[0], "status": 1, "type": pgm.LoadGenType.const_power},
                **{"p_specified": 0, "q_specified": 0},
            },
            ComponentType.generic_branch: {
                **{"id": ids[2], "from_status": 1, "to_status": 1, "r1": self._r, "x1": x, "g1": 0, "b1": 0},
                **{"from_node": np.where(turned, child, parent), "to_node": np.where(turned, parent, child)},
                "k": [line.parent_tap * line.child_tap for line in tree.lines],
            },
            ComponentType.shunt: {"id": ids[4], "node": ids[0], "status": 1, "g1": shunts.real, "b1": shunts.imag},
            ComponentType.source: {"id": ids[3], "node": tree.roots, "status": 1, "u_ref": self._held, "sk": _STIFF},
        }
        self._model = pgm.PowerGridModel({kind: _rows(kind, **columns) for kind, columns in components.items()})

    def run(self, p_mw: Floats, q_mvar: Floats, held_pu: Floats | None = None) -> Flows:
        """For these injections, by step and bus; and these voltages, by step and source."""
        held_pu = np.tile(self._held, (len(p_mw), 1)) if held_pu is None else held_pu
        voltage = self._voltages(p_mw, q_mvar, held_pu, pgm.CalculationMethod.iterative_current)
        if (hard := np.isnan(voltage).any(axis=1)).any():
            voltage[hard] = self._voltages(
                p_mw[hard], q_mvar[hard], held_pu[hard], pgm.CalculationMethod.newton_raphson
            )
        # Summing the buses' currents is exact also where an impedance is too small to show a voltage drop.
        with np.errstate(invalid="ignore"):
            drawn = (self.shunts * voltage - np.conj((p_mw + 1j * q_mvar) / voltage)).T.copy()
        for line in reversed(self.tree.lines):
            drawn[line.child] *= line.child_tap
            drawn[line.parent] += drawn[line.child] / line.parent_tap
        current_squared = np.abs(drawn[self._child].T) ** 2
        roots = self.tree.roots
        return Flows(
            np.abs(voltage), current_squared, current_squared * self._r, voltage[:, roots] * np.conj(drawn[roots].T)
        )

    def _voltages(self, p_mw: Floats, q_mvar: Floats, held_pu: Floats, method: pgm.CalculationMethod) -> Any:
        if not len(p_mw):
            return np.zeros(p_mw.shape, dtype=complex)
        loads = {
            "p_specified": np.ascontiguousarray(-_WATTS * p_mw),
            "q_specified": np.ascontiguousarray(-_WATTS * q_mvar),
        }
        tapped = not np.allclose(held_pu, self._held, rtol=0, atol=1e-12)
        sources = {ComponentType.source: {"u_ref": np.ascontiguousarray(held_pu)}} if tapped else {}
        nodes: Any = self._model.calculate_power_flow(
            update_data={ComponentType.sym_load: loads, **sources},
            calculation_method=method,
            error_tolerance=1e-8,
            max_iterations=50,
            output_component_types={ComponentType.node: ["u_pu", "u_angle"]},
            continue_on_batch_error=True,
        )[ComponentType.node]
        if self._model.batch_error:
            for values in nodes.values():
                values[self._model.batch_error.failed_scenarios] = np.nan
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])


def base_flow(study: Study, share: float = 1.0) -> Flows:
    """The flow with the loads at a share of their table values, and generators and storage off."""
    p, q = np.zeros((2, 1, len(study.tree.buses)))
    for load in study.rows(Load):
        p[0, study.tree.index[load.bus]] -= load.p_mw - load.feed_in_mw
        q[0, study.tree.index[load.bus]] -= load.q_mvar
    return PowerFlow(study, study.tree).run(share * p, share * q)


def base_case(study: Study) -> dict[str, float | None]:
    flows = base_flow(study)
    solved = bool(flows.solved.all())
    shunts = study.tree.admittances(study.rows(Shunt), study.tree.lines)
    return {
        "buses": len(study.tree.buses),
        "load_mw": sum(load.p_mw - load.feed_in_mw for load in study.rows(Load)),
        "loss_mw": float(flows.loss_mw.sum() + shunts.real @ flows.vm_pu[0] ** 2) if solved else None,
        "min_vm_pu": float(flows.vm_pu.min()) if solved else None,
    }


def _rows(kind: ComponentType, **columns: Any) -> Any:
    rows = pgm.initialize_array(DatasetType.input, kind, len(columns["id"]))
    for name, values in columns.items():
        rows[name] = values
    return rows
