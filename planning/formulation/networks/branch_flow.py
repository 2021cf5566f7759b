"""The `branch-flow` network model, with the equation of the current relaxed to cones and those held by tangents.

With u = v[parent] / parent_tap**2, the exact equation of an arc is l * u = P**2 + Q**2 (Baran and Wu, 1989). It is
relaxed to an inequality (Farivar and Low, "Branch flow model: relaxations and convexification", IEEE Trans. Power
Systems, 2013), and split into two rotated cones:

    l = scale * (l_p + l_q)          P**2 <= scale * l_p * u          Q**2 <= scale * l_q * u

`scale` is the arc's typical flow. It gives l_p and l_q the size of that flow, and not of its square, so that a solver
treats a 1 kW branch as exactly as a 10 MW one. Each cone is then replaced by its tangents at some contact points c:

    scale * l_p  >=  2 * c * P - c**2 * u          which touches the cone where P / u = c

Tangents lie below the square, so the LP is a relaxation of the exact equations, and its bound holds for them. Where it
pays to waste energy, a solution may have a higher current than its power explains. The AC check finds that, and a
repair then pins the current, by parameters that only a repairable model has.
"""

import numpy as np

from decomposition.arrays import Floats
from planning.devices.contract import Steps
from planning.formulation.builder import BlockBuilder
from planning.formulation.networks.balance import ArcFlow
from planning.formulation.networks.envelope import ACTIVE, REACTIVE, envelope
from planning.formulation.networks.limits import limit_current
from planning.formulation.operation import Operation
from planning.study.topology import Arc

# The contact points. Denser tangents give truer losses, but every tangent that a flow crosses costs time.
_RATIO = 1.25  # of successive contacts: a square is then at most 1.2 % too low, and 0.4 % on average
_RATIO_WITH_SWITCHES = 1.1  # at most 0.2 % too low: the losses of two good networks may differ by little more
_STEP_NEAR_RATING = 0.04  # the widest step, as a share of a rating that may bind: an error of 0.04 % in the current
_NEGLIGIBLE_LOSSES = 0.002  # of a feeder's typical losses: all that the coarser tangents at small flows may miss
_FINEST_SPACING = 0.05  # of an arc's mean flow: limits the number of tangents near zero
_LEAST_SPACING_MVA = 1e-3  # does the same on a feeder without load
_REACTANCE_WEIGHT = 1e-3  # of x beside r, so that an arc without resistance still has losses to space its tangents by
_LEAST_IMPEDANCE = 1e-15  # guards a division

# The typical flow only scales the variables. It is the mean flow, but well above zero also where there is no load.
_FLOOR_SHARE = 0.02  # it is at least this share of the most that the arc can carry
_HIGHEST_FLOOR_MVA = 0.1  # but that floor rises no higher than this
_LEAST_FLOW_MVA = 1e-6  # guards a division, for an arc that can carry nothing

_STEERING_PER_MWH = 1.0  # added to the price of losses, so that a pinned dispatch seeks low ones even if they are free


class BranchFlow:
    """Adds arcs to a model that already has its devices, whose injection bounds say how far the tangents must reach.

    With `tangents`, each cone has that many evenly spaced tangents in each direction. Only benchmarks ask for this.
    """

    def __init__(self, operation: Operation, tangents: int | None = None) -> None:
        study = operation.study
        self._operation = operation
        self._study = study
        self._tangents = tangents

        # The envelope of one case, in which each series is at its highest.
        bounds = envelope(study, operation.injection_bounds, lambda series: np.array([series.highest(study)]))
        self._least_power = bounds.least[:, :, 0]  # arc x (P, Q)
        self._most_power = bounds.most[:, :, 0]  # arc x (P, Q)
        self.max_current_squared: Floats = bounds.current_squared[:, 0]  # by arc

        has_switches = any(arc.line.branch.switchable for arc in study.topology.options)
        self._ratio = _RATIO_WITH_SWITCHES if has_switches else _RATIO
        self._mean_flow = self._mean_flows()  # by arc
        most = np.sqrt(self.max_current_squared)
        floor = np.minimum(_FLOOR_SHARE * most, _HIGHEST_FLOOR_MVA)
        self._typical_flow = np.maximum(np.clip(self._mean_flow, floor, most), _LEAST_FLOW_MVA)  # by arc
        self._spacing = self._spacings_near_zero() * (self._ratio - 1) / (_RATIO - 1)  # by arc; finer with the ratio

    def add_arc(self, builder: BlockBuilder, arc: Arc, used: Steps, parent_v: Steps) -> ArcFlow:
        """The `ArcModel` of this network model."""
        scale = float(self._typical_flow[arc.number])
        max_current_squared = float(self.max_current_squared[arc.number])
        tap_squared = arc.line.parent_tap**2

        p = builder.variable("p")
        q = builder.variable("q")
        l_p = builder.variable("l_p", upper=max_current_squared / scale * used)
        l_q = builder.variable("l_q", upper=max_current_squared / scale * used)
        builder.cone(p, l_p, parent_v, self._contacts(arc, ACTIVE) / tap_squared, scale / tap_squared)
        builder.cone(q, l_q, parent_v, self._contacts(arc, REACTIVE) / tap_squared, scale / tap_squared)
        current_squared = scale * (l_p + l_q)

        if arc.option is not None:
            self._limit_to_use(builder, arc, ACTIVE, p, used)
            self._limit_to_use(builder, arc, REACTIVE, q, used)
        if self._rating_may_bind(arc):
            limit_current(builder, arc.line, current_squared, used)
        if self._operation.repairable:
            builder.at_most(l_p, self._secant(arc, ACTIVE, p, used))
            builder.at_most(l_q, self._secant(arc, REACTIVE, q, used))
            current_squared = self._pinnable_current(builder, arc, used, current_squared)
        return ArcFlow(p, q, current_squared)

    def _power_range(self, arc: Arc, power: int) -> tuple[float, float]:
        return float(self._least_power[arc.number, power]), float(self._most_power[arc.number, power])

    def _rating_may_bind(self, arc: Arc) -> bool:
        return bool(self.max_current_squared[arc.number] >= self._study.usable_mva(arc.line) ** 2)

    def _limit_to_use(self, builder: BlockBuilder, arc: Arc, power: int, flow: Steps, used: Steps) -> None:
        """Keeps the flow of an optional arc within its envelope, and at 0 while the arc is not in use."""
        low, high = self._power_range(arc, power)
        builder.at_most(low * used, flow)
        builder.at_most(flow, high * used)

    # What a repair needs.

    def _secant(self, arc: Arc, power: int, flow: Steps, used: Steps) -> Steps:
        """An upper bound on l_p or l_q, which limits the losses that the relaxation can invent.

        Between `low` and `high`, a square lies below its secant: P**2 <= (low + high) * P - low * high.
        """
        low, high = self._power_range(arc, power)
        scale = float(self._typical_flow[arc.number])
        lowest_v = float(self._study.squared_voltages[0, arc.line.parent])
        return ((low + high) * flow - low * high * used) / (scale * lowest_v * arc.line.sending_ratios[0])

    def _pinnable_current(self, builder: BlockBuilder, arc: Arc, used: Steps, of_cones: Steps) -> Steps:
        """Returns a squared current that equals that of the cones, until a repair pins it to that of an AC flow.

            floor * used  <=  l  <=  (most - trim) * used          |l - of_cones|  <=  2 * most * pinned

        A repair sets `floor` and `trim` so that the two bounds meet, and `pinned` to 1. The cones then only steer the
        dispatch towards low losses, and inflating them gains nothing.
        """
        most = float(self.max_current_squared[arc.number])
        floor = self._operation.repair_parameter("floor")
        trim = self._operation.repair_parameter("trim")
        pinned = self._operation.repair_parameter("pinned")

        current_squared = builder.variable("current_squared", floor * used, (most - trim) * used)
        slack = 2 * most * pinned
        builder.at_most(current_squared - of_cones, slack)
        builder.at_most(of_cones - current_squared, slack)
        price = builder.settings.network.loss_cost_per_mwh + _STEERING_PER_MWH
        builder.steer(price * arc.line.r * (of_cones - current_squared))
        return current_squared

    # Where the tangents touch.

    def _contacts(self, arc: Arc, power: int) -> Floats:
        """The contact points of one cone: values of P / u or of Q / u, over the flow that the arc can carry."""
        parent = self._study.tree.buses[arc.line.parent]
        low_vm, _ = parent.band(self._study.settings.network)
        lowest_vm = low_vm * arc.line.sending_ratios[0] ** 0.5  # the square root of the lowest u
        max_current = self.max_current_squared[arc.number] ** 0.5
        low, high = self._power_range(arc, power)

        contacts: list[Floats] = [np.zeros(1)]
        for sign, most_power in ((1, high), (-1, -low)):
            reach = min(most_power / lowest_vm**2, max_current / lowest_vm)
            if reach <= 0:
                continue
            if self._tangents:
                contacts.append(sign * reach * np.arange(1, self._tangents + 1) / self._tangents)
            else:
                contacts.append(sign * self._graded_contacts(arc, reach))
        return np.concatenate(contacts)

    def _graded_contacts(self, arc: Arc, reach: float) -> Floats:
        """Positive contacts, until one is at or beyond `reach`: evenly spaced near zero, and then in a fixed ratio."""
        least_step = min(self._spacing[arc.number], reach)
        widest_step = _STEP_NEAR_RATING * arc.line.branch.max_mva if self._rating_may_bind(arc) else np.inf
        contacts = []
        contact = 0.0
        while contact < reach:
            step = max((self._ratio - 1) * contact, least_step)
            contact += min(step, widest_step)
            contacts.append(contact)
        return np.array(contacts)

    def _mean_flows(self) -> Floats:
        """What the loads and shunts beyond each arc draw on average, in MVA, or its rating if that is less.

        It sets the spacing of the tangents, and so must not depend on what may be built.
        """
        study = self._study
        loads = [(bus, bounds) for bus, bounds in self._operation.injection_bounds if bounds.series.is_load]
        mean_level = {
            series: series.by_scenario(study).mean() * series.by_stage(study).mean()
            for series in {bounds.series for _, bounds in loads}
        }
        drawn = np.zeros(len(study.tree.buses))  # at each bus, and in the end also beyond it
        for bus, bounds in loads:
            drawn[bus] += mean_level[bounds.series] * np.hypot(np.ptp(bounds.p_mw), np.ptp(bounds.q_mvar))
        drawn += np.abs(study.admittances)
        for line in reversed(study.tree.lines):
            drawn[line.parent] += drawn[line.child]

        return np.array([min(drawn[arc.line.child], arc.line.branch.max_mva) for arc in study.topology.arcs])

    def _spacings_near_zero(self) -> Floats:
        """The spacing of each arc's tangents at which they miss only a negligible share of its feeder's losses.

        Tangents that are h apart miss r * h**2 / 12 on average. Each of an arc's two cones may miss half of
        `_NEGLIGIBLE_LOSSES` times the mean loss of the feeder's arcs, and solving for h gives the formula below.
        """
        lines = [arc.line for arc in self._study.topology.arcs]
        impedance = np.array([line.r + _REACTANCE_WEIGHT * line.x for line in lines])
        feeder = np.array([self._study.tree.feeder[line.child] for line in lines], dtype=int)
        feeder_losses = np.bincount(feeder, impedance * self._mean_flow**2)
        feeder_arcs = np.bincount(feeder)
        mean_loss = feeder_losses[feeder] / feeder_arcs[feeder]
        spacing = np.sqrt(6 * _NEGLIGIBLE_LOSSES * mean_loss / np.maximum(impedance, _LEAST_IMPEDANCE))
        return np.maximum(spacing, np.maximum(_FINEST_SPACING * self._mean_flow, _LEAST_SPACING_MVA))
