"""The `branch-flow` model (Baran and Wu, 1989), with its current relaxed to a cone and held by tangents."""

from collections.abc import Iterator

import numpy as np

from decomposition.arrays import Floats
from planning.formulation.builder import BlockBuilder, Steps
from planning.formulation.networks.balance import Flow, limit_current
from planning.formulation.networks.envelope import envelope
from planning.formulation.operation import Operation
from planning.study.topology import Arc

# Between tangents whose contacts are in this ratio, a square is at most 1.2 % too low, and 0.4 % on average.
_RATIO = 1.25
_RATIO_WITH_SWITCHES = 1.1  # at most 0.2 %: the losses of two good networks may differ by little more
_NEAR_RATING = 0.04  # the widest step, as a share of a rating that may bind: 0.04 % in the current
_NEGLIGIBLE = 0.002  # of a feeder's usual losses: all that coarser tangents at small flows may miss
_STEERING_PER_MWH = 1.0


class BranchFlow:
    """With `tangents`, each square has so many in each direction, evenly spaced, as the plain loop does."""

    def __init__(self, operation: Operation, tangents: int | None = None) -> None:
        self._operation = operation
        self._tangents = tangents
        study = operation.study

        self._envelope = envelope(study, operation.injection_bounds, lambda series: np.array([series.highest(study)]))
        self.max_current_squared: Floats = self._envelope.current_squared[:, 0]  # by way
        self._usual = self._usual_flows()
        self._ratio = (
            _RATIO_WITH_SWITCHES if any(arc.line.branch.switchable for arc in study.topology.options) else _RATIO
        )
        self._spacing = self._least_spacings() * (self._ratio - 1) / (_RATIO - 1)

    def branch(self, builder: BlockBuilder, arc: Arc, used: Steps, parent_v: Steps) -> Flow:
        # The squares are held in multiples of the usual flow, so a 1 kW branch is as exact as a 10 MW one.
        line = arc.line
        usual = float(self._usual[arc.number])
        most = float(self.max_current_squared[arc.number])
        ends = np.array([self._envelope.least[arc.number, :, 0], self._envelope.most[arc.number, :, 0]]).T.tolist()
        p = builder.variable("p")
        q = builder.variable("q")
        of_p = builder.variable("of_p", upper=most / usual * used)
        of_q = builder.variable("of_q", upper=most / usual * used)
        tap = line.parent_tap**2
        builder.cone(p, of_p, parent_v, self._contacts(arc, 0) / tap, usual / tap)
        builder.cone(q, of_q, parent_v, self._contacts(arc, 1) / tap, usual / tap)
        for flow, (low, high) in zip((p, q), ends, strict=True) if arc.option is not None else ():
            builder.at_most(low * used, flow)
            builder.at_most(flow, high * used)
        current_squared = usual * (of_p + of_q)
        if most >= line.branch.max_mva**2:
            limit_current(builder, line, current_squared, used)
        if not self._operation.repairable:
            return Flow(p, q, current_squared)
        # A square lies below its chord. Only a relaxation that cheats needs to be told so.
        lowest_v = float(self._operation.study.squared_voltages[0, line.parent])
        for flow, square, (low, high) in zip((p, q), (of_p, of_q), ends, strict=True):
            builder.at_most(square, ((low + high) * flow - low * high * used) / (usual * lowest_v / tap))
        return Flow(p, q, self._pinnable(builder, arc, used, current_squared))

    def _pinnable(self, builder: BlockBuilder, arc: Arc, used: Steps, relaxed: Steps) -> Steps:
        """A current that is the cone's, until a repair pins it to that of an AC flow.

        The cone then only steers the dispatch towards low losses, and inflating it gains nothing.
        """
        operation = self._operation
        most = float(self.max_current_squared[arc.number])
        current_squared = builder.variable(
            "current", operation.own("floor") * used, (most - operation.own("trim")) * used
        )
        slack = 2 * most * operation.own("pinned")
        builder.at_most(current_squared - relaxed, slack)
        builder.at_most(relaxed - current_squared, slack)
        price = builder.settings.network.loss_cost_per_mwh + _STEERING_PER_MWH
        builder.steer(price * arc.line.r * (relaxed - current_squared))
        return current_squared

    def _usual_flows(self) -> Floats:
        """By way: the mean load beyond its far end; or, where that is more, a small part of the most it can carry."""
        study = self._operation.study
        usual = np.zeros(len(study.tree.buses))
        loads = [(bus, bounds) for bus, bounds in self._operation.injection_bounds if bounds.series.is_load]
        mean = {s: s.by_scenario(study).mean() * s.by_stage(study).mean() for s in {r.series for _, r in loads}}
        for bus, bounds in loads:
            usual[bus] += mean[bounds.series] * np.hypot(np.ptp(bounds.p_mw), np.ptp(bounds.q_mvar))
        usual += np.abs(study.admittances)
        for line in reversed(study.tree.lines):
            usual[line.parent] += usual[line.child]
        most = np.sqrt(self.max_current_squared)
        fed = [arc.line.child for arc in study.topology.arcs]
        return np.maximum(np.clip(usual[fed], np.minimum(0.02 * most, 0.1), most), 1e-6)

    def _contacts(self, arc: Arc, axis: int) -> Floats:
        """Values of P/v or Q/v, over the flow that the branch can see in each direction."""
        study = self._operation.study
        contacts = [np.zeros(1)]
        lowest_vm = study.tree.buses[arc.line.parent].band(study.settings.network)[0] / arc.line.parent_tap
        for sign, bounds in ((1, self._envelope.most), (-1, self._envelope.least)):
            top = min(
                sign * bounds[arc.number, axis, 0] / lowest_vm**2,
                self.max_current_squared[arc.number] ** 0.5 / lowest_vm,
            )
            if top <= 0:
                continue
            if self._tangents:
                contacts.append(sign * top * np.arange(1, self._tangents + 1) / self._tangents)
            else:
                contacts.append(sign * np.array(list(self._ladder(arc, top))))
        return np.concatenate(contacts)

    def _ladder(self, arc: Arc, top: float) -> Iterator[float]:
        """Every tangent that a flow crosses costs time, so they are only as dense as is worth while."""
        rating = arc.line.branch.max_mva
        contact = 0.0
        while contact < top:
            step = max((self._ratio - 1) * contact, min(self._spacing[arc.number], top))
            contact += min(step, _NEAR_RATING * rating) if self.max_current_squared[arc.number] >= rating**2 else step
            yield contact

    def _least_spacings(self) -> Floats:
        """Tangents h apart miss r h**2 / 12 on average. Each square of a feeder may miss an equal part."""
        study = self._operation.study
        lines = [arc.line for arc in study.topology.arcs]
        impedance = np.array([line.r + 1e-3 * line.x for line in lines])
        feeder = np.array([study.tree.feeder[line.child] for line in lines], dtype=int)
        mean_loss = np.bincount(feeder, impedance * self._usual**2)[feeder] / np.bincount(feeder)[feeder]
        return np.maximum(np.sqrt(6 * _NEGLIGIBLE * mean_loss / np.maximum(impedance, 1e-15)), 0.05 * self._usual)
