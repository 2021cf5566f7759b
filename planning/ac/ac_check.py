"""The AC check: tests a dispatch of the optimisation model against an exact power flow.

The model approximates the network, so its voltages, currents and losses are not trusted. The check runs a power flow
of every step with the model's injections, and counts a violation wherever

- the flow has no solution;
- the flow exceeds one of the limits of `planning.ac.limits` by more than a margin;
- the branch-flow model has more losses than the flow, which shows that its relaxation is not tight;
- it has fewer losses than the flow, by more than its tangents should miss;
- two flows that exclude each other, such as charging and discharging, are both positive.

The power flow takes the steps of all scenarios one after the other. Such an axis is called "snapshot" here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.limits import OperatingLimits
from planning.ac.power_flow import PowerFlow, PowerFlowResult
from planning.data.settings import NetworkModel
from planning.devices.substation import Substation
from planning.formulation.model import Dispatch, Model
from planning.formulation.networks.balance import BOOST
from planning.study.tree import Tree

# The margins leave room for the model's approximations. Narrower ones would send more plans to the repair.
# Those in MW are per unit, so they are shares of the grid's size: see `planning.study.per_unit`.
_VOLTAGE_MARGIN_PU = 0.001  # outside a voltage band
_RATING_MARGIN = 0.01  # as a share of a rating, a capacity or an export limit
_LOSS_MARGIN = 0.02  # as a share of the flow's losses
_MIN_MARGIN_MW = 1e-4  # for a limit or losses of zero, of which a share would leave no room
_MIN_MISSED_LOSS_MW = 1e-3  # for small flows, at which the LP's tangents lie far apart on purpose
IDLE_MW = 1e-6  # a device's flow below this is the solver's round-off


@dataclass(frozen=True)
class Finding:
    """What the check found in some scenarios and stages. Adding two findings gives that of both together."""

    voltage_error_pu: float = 0.0  # the largest difference between a voltage of the model and of the flow
    violations: int = 0
    example: str = ""  # the first violation, in words

    def __add__(self, other: "Finding") -> "Finding":
        return Finding(
            max(self.voltage_error_pu, other.voltage_error_pu),
            self.violations + other.violations,
            self.example or other.example,
        )


@dataclass(frozen=True)
class CheckedDispatch:
    """The result of checking one dispatch, with the details that a repair needs."""

    finding: Finding
    quantities: dict[str, Floats]  # the dispatch's and the flow's, by "table/quantity": scenario x step x row
    current_squared: Floats  # scenario x step x arc: the flow's, in the arc's branch
    broken: Mask  # scenario x step: the flow has no solution or breaks a limit, or the model has other losses
    excess_loss_mw: Floats  # scenario x step: the model's losses less the flow's
    simultaneous: Mask  # scenario x step x pair: two flows that exclude each other are both positive


class _Violations(NamedTuple):
    """Where one test fails."""

    failed: Mask  # snapshot x element
    wording: str  # the name of the element takes the place of "{}"
    names: Sequence[str] = ("",)  # of the elements; a test of the whole network has one, without a name


class AcCheck:
    """Checks the dispatches of all stages that have one radial configuration."""

    def __init__(self, model: Model, tree: Tree) -> None:
        study = model.study
        self._model = model
        self._study = study
        self._power_flow = PowerFlow(study, tree)
        self._limits = OperatingLimits(study, tree)
        self._substation_count = len(study.rows(Substation))  # they come first among the sources, before islands
        # How many of the study's scenarios each of the model's stands for.
        self._duplicates = np.bincount(model.program_scenario)

        # The model reports on all branches, while the flow knows only the closed ones: the tree's lines.
        self._branch_names = model.names.get("branches", [])
        branch_index = {name: i for i, name in enumerate(self._branch_names)}
        self._branch_of_line = [branch_index[line.branch.name] for line in tree.lines]
        self._branch_of_arc = [branch_index[arc.name] for arc in study.topology.arcs]
        tap_changers = [line.branch.name for line in study.tree.tap_changers]  # in the order of the model
        self._tap_order = [tap_changers.index(line.branch.name) for line in tree.tap_changers]
        self._impedance = np.array([np.hypot(line.r, line.x) for line in tree.lines])

    def run(self, stage: int, dispatch: Dispatch) -> CheckedDispatch:
        """Checks some scenarios of one stage."""
        shape = dispatch.quantities["buses/p_mw"].shape[:2]  # scenario x step
        flow = self._flow_of(dispatch)
        quantities = self._quantities(dispatch, flow)

        ac_loss_mw = self._by_branch(flow.loss_mw).sum(axis=1)  # by snapshot
        model_loss_mw = ac_loss_mw  # a network of one bus has no branch to report on
        if "branches/loss_mw" in quantities:
            model_loss_mw = quantities["branches/loss_mw"].sum(axis=2).ravel()
        excess_loss_mw = model_loss_mw - ac_loss_mw

        network_tests = [_Violations(~flow.solved[:, None], "the power flow has no solution")]
        network_tests += self._limit_violations(flow, self._capacity_mva(dispatch, flow))
        if self._study.settings.network.model == NetworkModel.BRANCH_FLOW:
            invented = excess_loss_mw > np.maximum(_LOSS_MARGIN * ac_loss_mw, _MIN_MARGIN_MW)
            network_tests.append(_Violations(invented[:, None], "the model invents losses"))
            understated = -excess_loss_mw > np.maximum(_LOSS_MARGIN * ac_loss_mw, _MIN_MISSED_LOSS_MW)
            network_tests.append(_Violations(understated[:, None], "the model understates the losses"))
        broken = np.any([test.failed.any(axis=1) for test in network_tests], axis=0)

        simultaneous = dispatch.exclusive.min(axis=3) > IDLE_MW
        device_test = _Violations(_by_snapshot(simultaneous), "{}", self._model.exclusive_names)

        voltage_error = np.abs(quantities["buses/vm_pu"] - quantities["buses/ac_vm_pu"])
        finding = Finding(voltage_error_pu=float(np.nanmax(voltage_error, initial=0.0)))
        for test in [*network_tests, device_test]:
            if test.failed.any():
                finding += self._finding_of(test, stage, dispatch.scenarios)

        current_squared = _by_scenario(self._by_branch(flow.current_squared), shape)
        return CheckedDispatch(
            finding=finding,
            quantities=quantities,
            current_squared=current_squared[:, :, self._branch_of_arc],
            broken=broken.reshape(shape),
            excess_loss_mw=excess_loss_mw.reshape(shape),
            simultaneous=simultaneous,
        )

    def _flow_of(self, dispatch: Dispatch) -> PowerFlowResult:
        """The flow with the model's injections, and with its voltages at the sources."""
        p_mw = _by_snapshot(dispatch.quantities["buses/p_mw"])
        q_mvar = _by_snapshot(dispatch.quantities["buses/q_mvar"])
        squared_vm_pu = _by_snapshot(dispatch.quantities["buses/squared_vm_pu"])
        held_pu = np.sqrt(squared_vm_pu[:, self._study.tree.roots])
        tap_ratio = _by_snapshot(self._tap_ratios(dispatch))[:, self._tap_order]
        return self._power_flow.run(p_mw, q_mvar, held_pu, tap_ratio)

    def _tap_ratios(self, dispatch: Dispatch) -> Floats:
        """The turns ratios that give the model's boosts, within their ranges: scenario x step x tap changer."""
        lines = self._study.tree.tap_changers
        before_tap = dispatch.quantities["buses/squared_vm_pu"][:, :, [line.parent for line in lines]]
        if not lines:
            return before_tap
        behind_tap = before_tap / np.square([line.parent_tap for line in lines]) + dispatch.quantities[BOOST]
        lowest, highest = np.array([line.branch.tap_range for line in lines]).T
        return np.asarray(np.clip(np.sqrt(before_tap / behind_tap), lowest, highest))

    def _quantities(self, dispatch: Dispatch, flow: PowerFlowResult) -> dict[str, Floats]:
        """The dispatch's quantities as they are stored, followed by those of the flow."""
        quantities = dict(dispatch.quantities)
        squared_vm_pu = quantities.pop("buses/squared_vm_pu")
        shape = squared_vm_pu.shape[:2]
        quantities["buses/vm_pu"] = np.sqrt(np.maximum(squared_vm_pu, 0))
        quantities["buses/ac_vm_pu"] = _by_scenario(flow.vm_pu, shape)
        if quantities.pop(BOOST, None) is not None:
            quantities["tap_changers/ratio"] = self._tap_ratios(dispatch)
        if self._substation_count:
            apparent_mva = np.abs(flow.supplied[:, : self._substation_count])
            quantities["substations/ac_s_mva"] = _by_scenario(apparent_mva, shape)
            available = quantities["substations/capacity_mva"]  # with any derating. In an outage, there is no loading
            available = np.where(available > 0, available, np.nan)
            quantities["substations/ac_loading_percent"] = 100 * quantities["substations/ac_s_mva"] / available
        if self._study.tree.lines:
            current_mva = np.sqrt(self._by_branch(flow.current_squared))
            quantities["branches/ac_current_mva"] = _by_scenario(current_mva, shape)
            quantities["branches/ac_loss_mw"] = _by_scenario(self._by_branch(flow.loss_mw), shape)
        return quantities

    def _capacity_mva(self, dispatch: Dispatch, flow: PowerFlowResult) -> Floats:
        """What each source can supply (snapshot x source). That is zero for an island, and during an outage."""
        capacity = np.zeros(flow.supplied.shape)
        if self._substation_count:
            capacity[:, : self._substation_count] = _by_snapshot(dispatch.quantities["substations/capacity_mva"])
        return capacity

    def _limit_violations(self, flow: PowerFlowResult, capacity_mva: Floats) -> list[_Violations]:
        """Where the flow exceeds each kind of limit by more than its margin."""
        excess = self._limits.excess(flow, capacity_mva)

        # A source without capacity must supply nothing, but the flow assigns it the model's error in the losses.
        # No share of its capacity could cover that, so its margin is a share of the losses.
        has_supply = capacity_mva > 0
        loss_mva = flow.current_squared @ self._impedance
        supply_margin = np.where(
            has_supply,
            np.maximum(_RATING_MARGIN * capacity_mva, _MIN_MARGIN_MW),
            _LOSS_MARGIN * loss_mva[:, None] + _MIN_MARGIN_MW,
        )
        export_margin = np.maximum(_RATING_MARGIN * self._limits.max_export_mw, _MIN_MARGIN_MW)
        over_capacity = excess.over_capacity_mva > supply_margin
        overloaded = self._by_branch(excess.overload) > _RATING_MARGIN

        buses = self._model.names["buses"]
        sources = [source.label for source in self._study.sources]
        return [
            _Violations(excess.undervoltage_pu > _VOLTAGE_MARGIN_PU, 'bus "{}" is below its voltage band', buses),
            _Violations(excess.overvoltage_pu > _VOLTAGE_MARGIN_PU, 'bus "{}" is above its voltage band', buses),
            _Violations(overloaded, 'branch "{}" exceeds its rating', self._branch_names),
            _Violations(over_capacity & has_supply, "{} exceeds its capacity", sources),
            _Violations(over_capacity & ~has_supply, "{} has no supply, and its feeder is not in balance", sources),
            _Violations(excess.over_export_mw > export_margin, "{} exceeds its export limit", sources),
            _Violations(excess.over_q_ratio_mvar > supply_margin, "{} exceeds its max_q_ratio", sources),
        ]

    def _finding_of(self, test: _Violations, stage: int, scenarios: Ints) -> Finding:
        """Counts the violations of a failed test over the study's own scenarios, and describes the first."""
        failed = _by_scenario(test.failed, (len(scenarios), self._study.steps))
        count = int(failed.sum(axis=(1, 2)) @ self._duplicates[scenarios])
        scenario, step, element = np.argwhere(failed)[0]
        place = self._model.program.subproblem_name(stage, scenarios[scenario])
        what = test.wording.format(test.names[element])
        return Finding(violations=count, example=f"{place}, step {self._study.step_numbers[step]}: {what}")

    def _by_branch(self, by_line: Floats) -> Floats:
        """Widens snapshot x line to snapshot x branch, with zero for each open branch."""
        by_branch = np.zeros((len(by_line), len(self._branch_names)))
        by_branch[:, self._branch_of_line] = by_line
        return by_branch


def _by_snapshot(values: np.ndarray) -> np.ndarray:
    """Reshapes scenario x step x element to snapshot x element."""
    scenarios, steps, elements = values.shape
    return values.reshape(scenarios * steps, elements)


def _by_scenario(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Reshapes snapshot x element to scenario x step x element, given the numbers of scenarios and steps."""
    return values.reshape(*shape, values.shape[1])
