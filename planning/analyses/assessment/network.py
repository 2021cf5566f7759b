"""One radial network in one stage, as a function from the settings of its tap changers to its flow and its limits.

Sources and tap changers on branches are treated alike, as *regulators*. The setting of a source is the voltage that it
holds, and that of a branch is the inverse of its turns ratio. So a higher setting always raises the voltages behind it.

Loads that depend on the voltage, and Q(U) control, make the flow F a fixed point: V = F(injections(V)). A steep droop
on a weak line makes the plain iteration oscillate. So each step's update is damped by a factor of its own, which
Aitken's rule takes from its last two residuals r:

    V <- V + w r        r = F(injections(V)) - V        w <- -w r_before . (r - r_before) / |r - r_before|^2
"""

from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats, Mask
from planning.ac.conditions import Conditions, Steps
from planning.ac.limits import LimitExcess, OperatingLimits
from planning.ac.power_flow import Complexes, PowerFlow, PowerFlowResult
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.study.tree import Line, Tree

_VOLTAGE_TOLERANCE_PU = 1e-8  # of the fixed point, and the same as that of each flow
_MAX_ROUNDS = 60  # a step that has not settled by then counts as having no solution. Most need fewer than ten
_LEAST_DAMPING = 0.02  # keeps a step moving where Aitken's rule is misled, as at the kink of a saturated droop


class Network:
    """A tree under the conditions of a stage.

    Attributes:
        settings: For each regulator, its settings in rising order. The sources come first, and then the tap changers
            on branches, in the order of `study.tree.tap_changers`.
        normal: For each regulator, the index of its normal setting.
        feeder_of_bus: For each bus, the index of its source.
        feeder_of_line: For each line, the same.
    """

    def __init__(self, conditions: Conditions, tree: Tree) -> None:
        study = conditions.study
        self.conditions = conditions
        self.tree = tree
        self.limits = OperatingLimits(study, tree)
        self.power_flow = PowerFlow(study, tree)
        self.feeder_of_bus = np.array([tree.feeder[bus] for bus in range(len(tree.buses))])
        self.feeder_of_line = self.feeder_of_bus[[line.child for line in tree.lines]]

        self.settings = [np.array(source.voltage_set_points(study)) for source in study.sources]
        normal = [
            np.abs(voltages - source.vm_pu).argmin()
            for voltages, source in zip(self.settings, study.sources, strict=True)
        ]
        self.regulator_of_branch: dict[str, int] = {}
        for line in study.tree.tap_changers:
            branch = line.branch
            self.regulator_of_branch[branch.name] = len(self.settings)
            positions = np.arange(branch.max_tap, branch.min_tap - 1, -1)
            self.settings.append(1 / (branch.tap_ratio + positions * branch.tap_step))
            normal.append(branch.max_tap)
        self.normal = np.array(normal, dtype=int)
        self._tap_columns = [self.regulator_of_branch[line.branch.name] for line in tree.tap_changers]

    def settings_at(self, positions: np.ndarray) -> Floats:
        """Turns indices into `settings` (step x regulator) into their values."""
        return np.column_stack([values[index] for values, index in zip(self.settings, positions.T, strict=True)])

    def flow(
        self, steps: Steps, settings: Floats, is_live: Mask, further_mva: Complexes | None = None
    ) -> PowerFlowResult:
        """The power flow of some steps.

        Args:
            steps: The steps. All other arguments have a row for each of them.
            settings: The setting of each regulator.
            is_live: Whether the feeder of each source counts. Nothing is drawn or fed in on any other.
            further_mva: What is fed in at each bus, besides the injections of the study's devices.
        """
        injection = self.conditions.injection_mva(steps)
        if further_mva is not None:
            injection += further_mva
        is_connected = is_live[:, self.feeder_of_bus]
        flow = self._run(injection, settings, is_connected)
        if not self.conditions.follows_voltage:
            return flow

        step_numbers = np.arange(len(self.conditions.hours))[steps]
        vm_pu = np.ones(injection.shape)
        residual = flow.vm_pu - vm_pu
        damping = np.ones(len(injection))
        # Near its limit, a feeder may have a solution only because its loads draw less at a lower voltage.
        unsolved = ~flow.solved
        residual[unsolved] = self.limits.min_vm_pu - 1
        rows = np.arange(len(injection))  # those that have not settled
        for _ in range(_MAX_ROUNDS):
            vm_pu[rows] += damping[rows, None] * residual[rows]
            response = self.conditions.voltage_response_mva(step_numbers[rows], vm_pu[rows])
            found = self._run(injection[rows] + response, settings[rows], is_connected[rows])
            flow.put(rows, found)
            new_residual = found.vm_pu - vm_pu[rows]
            damping[rows] = _aitken_damping(damping[rows], residual[rows], new_residual)
            residual[rows] = new_residual
            rows = rows[np.abs(new_residual).max(axis=1) > _VOLTAGE_TOLERANCE_PU]  # which NaN is not
            if not len(rows):
                break
        flow.discard(rows)
        return flow

    def excess(self, flow: PowerFlowResult, steps: Steps, is_live: Mask) -> LimitExcess:
        """How far a flow lies beyond each limit. That is minus infinity for a limit that does not apply.

        None applies on a feeder that is not live, and an island's plant is taken to supply whatever its feeder lacks.
        """
        excess = self.limits.excess(flow, self.conditions.capacity_mva[steps])
        study = self.conditions.study
        at_bus = is_live[:, self.feeder_of_bus]
        at_substation = is_live & (np.arange(len(study.sources)) < len(study.rows(Substation)))
        has_q_limit = ~np.isnan(self.limits.max_q_ratio)
        return replace(
            excess,
            undervoltage_pu=np.where(at_bus, excess.undervoltage_pu, -np.inf),
            overvoltage_pu=np.where(at_bus, excess.overvoltage_pu, -np.inf),
            overload=np.where(is_live[:, self.feeder_of_line], excess.overload, -np.inf),
            over_capacity_mva=np.where(at_substation, excess.over_capacity_mva, -np.inf),
            over_export_mw=np.where(at_substation, excess.over_export_mw, -np.inf),
            over_q_ratio_mvar=np.where(at_substation & has_q_limit, excess.over_q_ratio_mvar, -np.inf),
        )

    def _run(self, injection_mva: Complexes, settings: Floats, is_connected: Mask) -> PowerFlowResult:
        injection_mva = np.where(is_connected, injection_mva, 0)
        held_pu = settings[:, : len(self.tree.roots)]
        return self.power_flow.run(injection_mva.real, injection_mva.imag, held_pu, 1 / settings[:, self._tap_columns])


def reversed_tap_changers(study: Study, tree: Tree) -> list[Line]:
    """The tap changers that other switches leave fed from behind. The flow cannot move those."""
    usual_parent = {line.branch.name: line.parent for line in study.tree.tap_changers}
    return [line for line in tree.tap_changers if line.parent != usual_parent[line.branch.name]]


def _aitken_damping(damping: Floats, residual_before: Floats, residual: Floats) -> Floats:
    """The next damping factor of each step, from residuals of step x bus."""
    change = residual - residual_before
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = -damping * (residual_before * change).sum(axis=1) / (change**2).sum(axis=1)
    return np.asarray(np.clip(np.nan_to_num(estimate, nan=1.0), _LEAST_DAMPING, 1.0))
