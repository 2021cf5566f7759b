"""Holds a dispatch against an exact power flow."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Mask
from planning.ac.power_flow import PowerFlow
from planning.data.settings import NetworkModel
from planning.devices.substation import Substation
from planning.formulation.model import Dispatch, Model
from planning.study.tree import Tree

_VOLTAGE_PU = 0.001
_RATING = 0.01
_LOSSES = 0.02
_POWER_MW = 1e-4
_IDLE_MW = 1e-6


@dataclass(frozen=True)
class Finding:
    """What the check found in one stage, or in a part of it."""

    voltage_error_pu: float = 0.0
    violations: int = 0
    example: str = ""

    def __add__(self, other: "Finding") -> "Finding":
        error = max(self.voltage_error_pu, other.voltage_error_pu)
        return Finding(error, self.violations + other.violations, self.example or other.example)


@dataclass(frozen=True)
class Checked:
    """Each array is by scenario and step first."""

    finding: Finding
    quantities: dict[str, Floats]  # the dispatch's, with those of the AC flow
    current_squared: Floats  # squared, by way: that of its branch
    broken: Mask  # the flow breaks a limit, or losses were invented
    excess_loss_mw: Floats  # the model's, less the flow's
    both: Mask  # by pair of flows that exclude each other


class AcCheck:
    """Of the stages that have one shape of the network."""

    def __init__(self, model: Model, tree: Tree) -> None:
        self._model = model
        study = model.study
        self._flow = PowerFlow(study, tree)
        self._substations = len(study.rows(Substation))
        self._band = np.array([bus.band(study.settings.network) for bus in tree.buses]).T
        place = {name: i for i, name in enumerate(model.names.get("branches", []))}
        self._closed = [place[line.branch.name] for line in tree.lines]
        self._of_arc = [place[arc.name] for arc in study.topology.arcs]
        self._rating = np.full(len(place), np.inf)
        self._impedance = np.zeros(len(place))
        self._rating[self._closed] = [line.branch.max_mva for line in tree.lines]
        self._impedance[self._closed] = [np.hypot(line.r, line.x) for line in tree.lines]
        self._copies = np.bincount(model.place)

    def run(self, stage: int, dispatch: Dispatch) -> Checked:
        study = self._model.study
        quantities = dict(dispatch.quantities)
        shape = quantities["buses/p_mw"].shape[:2]
        buses = len(study.tree.buses)
        p, q, v = (quantities[f"buses/{name}"].reshape(-1, buses) for name in ("p_mw", "q_mvar", "squared_vm_pu"))
        flows = self._flow.run(p, q, np.sqrt(v[:, study.tree.roots]))

        def by_scenario(values: np.ndarray) -> np.ndarray:
            return values.reshape(*shape, values.shape[1])

        vm = by_scenario(flows.vm_pu)
        supplied = by_scenario(flows.supplied)
        current_squared, loss = np.zeros((2, *shape, len(self._rating)))  # an open branch has neither
        current_squared[:, :, self._closed] = by_scenario(flows.current_squared)
        loss[:, :, self._closed] = by_scenario(flows.loss_mw)
        quantities["buses/vm_pu"] = np.sqrt(np.maximum(quantities.pop("buses/squared_vm_pu"), 0))
        quantities["buses/ac_vm_pu"] = vm
        capacity = np.zeros(supplied.shape)
        if self._substations:
            quantities["substations/ac_s_mva"] = np.abs(supplied[:, :, : self._substations])
            capacity[:, :, : self._substations] = quantities["substations/capacity_mva"]
        if study.tree.lines:
            quantities |= {"branches/ac_current_mva": np.sqrt(current_squared), "branches/ac_loss_mw": loss}
        lost = loss.sum(axis=2, keepdims=True)
        excess = quantities.get("branches/loss_mw", lost).sum(axis=2, keepdims=True) - lost

        tests = [("the power flow has no solution{}", [""], by_scenario(~flows.solved[:, None]))]
        tests += self._limits(vm, current_squared, supplied, capacity)
        if study.settings.network.model == NetworkModel.BRANCH_FLOW:
            tests.append(("the model invents losses{}", [""], excess > np.maximum(_LOSSES * lost, _POWER_MW)))
        broken = np.any([failed.any(axis=2) for _, _, failed in tests], axis=0)
        both = dispatch.exclusive.min(axis=3) > _IDLE_MW
        tests.append(("{}", self._model.exclusive_names, both))

        finding = Finding(float(np.nanmax(np.abs(quantities["buses/vm_pu"] - vm), initial=0.0)))
        for words, names, failed in tests:
            for scenario, step, row in np.argwhere(failed)[:1] if failed.any() else ():
                place = self._model.program.place(stage, dispatch.scenarios[scenario])
                example = f"{place}, step {study.step_numbers[step]}: {words.format(names[row])}"
                finding += Finding(0.0, int(failed.sum(axis=(1, 2)) @ self._copies[dispatch.scenarios]), example)
        return Checked(finding, quantities, current_squared[:, :, self._of_arc], broken, excess[:, :, 0], both)

    def _limits(
        self, vm: Floats, current_squared: Floats, supplied: np.ndarray, capacity: Floats
    ) -> Iterator[tuple[str, list[str], Mask]]:
        names = self._model.names
        (low, high) = self._band
        yield 'bus "{}" is below its voltage band', names["buses"], vm < low - _VOLTAGE_PU
        yield 'bus "{}" is above its voltage band', names["buses"], vm > high + _VOLTAGE_PU
        yield (
            'branch "{}" exceeds its rating',
            names.get("branches", []),
            current_squared > ((1 + _RATING) * self._rating) ** 2,
        )

        sources = self._model.study.sources
        most_export = np.array([source.max_export_mw for source in sources])
        ratio = np.array([np.nan if source.max_q_ratio is None else source.max_q_ratio for source in sources])
        # An island, or a substation that is out, has no 1 % in which the tangents' error in the losses could hide.
        unfed = _LOSSES * (current_squared @ self._impedance)[:, :, None] + _POWER_MW
        margin = np.where(capacity > 0, np.maximum(_RATING * capacity, _POWER_MW), unfed)
        labels = [source.label for source in sources]
        yield "{} exceeds its capacity", labels, (np.abs(supplied) > capacity + margin) & (capacity > 0)
        yield (
            "{} has no supply, and its feeder is not in balance",
            labels,
            (np.abs(supplied) > margin) & (capacity <= 0),
        )
        yield (
            "{} exceeds its export limit",
            labels,
            -supplied.real > most_export + np.maximum(_RATING * most_export, _POWER_MW),
        )
        yield "{} exceeds its max_q_ratio", labels, supplied.imag > ratio * supplied.real + margin
