"""The `branch-flow` model (Baran and Wu, 1989), with its current relaxed to a cone and held by tangents."""

from collections.abc import Iterator

import numpy as np

from decomposition.arrays import Floats
from planning.data.topology import Way
from planning.formulation.builder import Part, Steps
from planning.formulation.networks.balance import Flow, limit_current
from planning.formulation.networks.envelope import envelope
from planning.formulation.operation import Operation

# Between tangents whose contacts are in this ratio, a square is at most 1.2 % too low, and 0.4 % on average.
_RATIO = 1.25
_RATIO_WITH_SWITCHES = 1.1  # at most 0.2 %: the losses of two good networks may differ by little more
_NEAR_RATING = 0.04  # the widest step, as a share of a rating that may bind: 0.04 % in the current
_NEGLIGIBLE = 0.002  # of a feeder's usual losses: all that coarser tangents at small flows may miss
_STEERING_PER_MWH = 1.0


class BranchFlow:
    """With `tangents`, each square has so many in each direction, evenly spaced, as the plain loop does."""

    def __init__(self, operation: Operation, tangents: int | None = None) -> None:
        self._operation, self._tangents = operation, tangents
        study = operation.study

        self._envelope = envelope(study, operation.reaches, lambda series: np.array([series.highest(study)]))
        self.most_current: Floats = self._envelope.current[:, 0]  # by way
        self._usual = self._usual_flows()
        self._ratio = (
            _RATIO_WITH_SWITCHES if any(way.line.branch.switchable for way in study.topology.options) else _RATIO
        )
        self._spacing = self._least_spacings() * (self._ratio - 1) / (_RATIO - 1)

    def branch(self, part: Part, way: Way, used: Steps, near_v: Steps) -> Flow:
        # The squares are held in multiples of the usual flow, so a 1 kW branch is as exact as a 10 MW one.
        line, usual, most = way.line, float(self._usual[way.number]), float(self.most_current[way.number])
        ends = np.array([self._envelope.least[way.number, :, 0], self._envelope.most[way.number, :, 0]]).T.tolist()
        p, q = part.variable("p"), part.variable("q")
        of_p, of_q = part.variable("of_p", upper=most / usual * used), part.variable("of_q", upper=most / usual * used)
        tap = line.near_tap**2
        part.cone(p, of_p, near_v, self._contacts(way, 0) / tap, usual / tap)
        part.cone(q, of_q, near_v, self._contacts(way, 1) / tap, usual / tap)
        for flow, (low, high) in zip((p, q), ends, strict=True) if way.option is not None else ():
            part.at_most(low * used, flow)
            part.at_most(flow, high * used)
        current = usual * (of_p + of_q)
        if most >= line.branch.max_mva**2:
            limit_current(part, line, current, used)
        if not self._operation.repairable:
            return Flow(p, q, current)
        # A square lies below its chord. Only a relaxation that cheats needs to be told so.
        lowest_v = float(self._operation.study.squared_voltages[0, line.near])
        for flow, square, (low, high) in zip((p, q), (of_p, of_q), ends, strict=True):
            part.at_most(square, ((low + high) * flow - low * high * used) / (usual * lowest_v / tap))
        return Flow(p, q, self._pinnable(part, way, used, current))

    def _pinnable(self, part: Part, way: Way, used: Steps, relaxed: Steps) -> Steps:
        """A current that is the cone's, until a repair pins it to that of an AC flow.

        The cone then only steers the dispatch towards low losses, and inflating it gains nothing.
        """
        operation, most = self._operation, float(self.most_current[way.number])
        current = part.variable("current", operation.own("floor") * used, (most - operation.own("trim")) * used)
        slack = 2 * most * operation.own("pinned")
        part.at_most(current - relaxed, slack)
        part.at_most(relaxed - current, slack)
        price = part.settings.network.loss_cost_per_mwh + _STEERING_PER_MWH
        part.steer(price * way.line.r * (relaxed - current))
        return current

    def _usual_flows(self) -> Floats:
        """By way: the mean load beyond its far end; or, where that is more, a small part of the most it can carry."""
        study = self._operation.study
        usual = np.zeros(len(study.tree.buses))
        loads = [(bus, reach) for bus, reach in self._operation.reaches if reach.series.is_load]
        mean = {s: s.by_scenario(study).mean() * s.by_stage(study).mean() for s in {r.series for _, r in loads}}
        for bus, reach in loads:
            usual[bus] += mean[reach.series] * np.hypot(np.ptp(reach.p_mw), np.ptp(reach.q_mvar))
        usual += np.abs(study.admittances)
        for line in reversed(study.tree.lines):
            usual[line.near] += usual[line.far]
        most, fed = np.sqrt(self.most_current), [way.line.far for way in study.topology.ways]
        return np.maximum(np.clip(usual[fed], np.minimum(0.02 * most, 0.1), most), 1e-6)

    def _contacts(self, way: Way, axis: int) -> Floats:
        """Values of P/v or Q/v, over the flow that the branch can see in each direction."""
        study, contacts = self._operation.study, [np.zeros(1)]
        lowest_vm = study.tree.buses[way.line.near].band(study.settings.network)[0] / way.line.near_tap
        for sign, reach in ((1, self._envelope.most), (-1, self._envelope.least)):
            top = min(
                sign * reach[way.number, axis, 0] / lowest_vm**2, self.most_current[way.number] ** 0.5 / lowest_vm
            )
            if top <= 0:
                continue
            if self._tangents:
                contacts.append(sign * top * np.arange(1, self._tangents + 1) / self._tangents)
            else:
                contacts.append(sign * np.array(list(self._ladder(way, top))))
        return np.concatenate(contacts)

    def _ladder(self, way: Way, top: float) -> Iterator[float]:
        """Every tangent that a flow crosses costs time, so they are only as dense as is worth while."""
        rating, contact = way.line.branch.max_mva, 0.0
        while contact < top:
            step = max((self._ratio - 1) * contact, min(self._spacing[way.number], top))
            contact += min(step, _NEAR_RATING * rating) if self.most_current[way.number] >= rating**2 else step
            yield contact

    def _least_spacings(self) -> Floats:
        """Tangents h apart miss r h**2 / 12 on average. Each square of a feeder may miss an equal part."""
        study = self._operation.study
        lines = [way.line for way in study.topology.ways]
        impedance = np.array([line.r + 1e-3 * line.x for line in lines])
        feeder = np.array([study.tree.feeder[line.far] for line in lines], dtype=int)
        mean_loss = np.bincount(feeder, impedance * self._usual**2)[feeder] / np.bincount(feeder)[feeder]
        return np.maximum(np.sqrt(6 * _NEGLIGIBLE * mean_loss / np.maximum(impedance, 1e-15)), 0.05 * self._usual)
