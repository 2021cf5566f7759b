"""The `branch-flow` model (Baran and Wu, 1989), with its current relaxed to a cone and held by tangents."""

from collections.abc import Iterator

import numpy as np

from decomposition.arrays import Floats
from planning.grid import Line
from planning.networks.balance import Flow, limit_current
from planning.networks.envelope import envelope
from planning.operation import Operation
from planning.part import Part, Steps
from planning.series import Series

# Between tangents whose contacts are in this ratio, a square is at most 1.2 % too low, and 0.4 % on average.
_RATIO = 1.25
_NEAR_RATING = 0.04  # the widest step, as a share of a rating that may bind: 0.04 % in the current
_NEGLIGIBLE = 0.002  # of a feeder's usual losses: all that coarser tangents at small flows may miss
_STEERING_PER_MWH = 1.0


class BranchFlow:
    """With `tangents`, each square has so many in each direction, evenly spaced, as the plain loop does."""

    def __init__(self, operation: Operation, tangents: int | None = None) -> None:
        self._operation, self._tangents = operation, tangents
        study = operation.study

        def highest(series: Series) -> Floats:
            return np.array([series.by_scenario(study).max() * series.by_stage(study).max()])

        self._envelope = envelope(study, operation.reaches, highest)
        self._usual = self._usual_flows()
        self._spacing = self._least_spacings()

    def most_current(self, line: Line) -> float:
        return float(self._envelope.current[line.far, 0])

    def branch(self, part: Part, line: Line, near_v: Steps) -> Flow:
        # The squares are held in multiples of the usual flow, so a 1 kW branch is as exact as a 10 MW one.
        usual, most = float(self._usual[line.far]), self.most_current(line)
        p, q = part.variable("p"), part.variable("q")
        of_p, of_q = part.variable("of_p", upper=most / usual), part.variable("of_q", upper=most / usual)
        tap = line.near_tap**2
        part.cone(p, of_p, near_v, self._contacts(line, 0) / tap, usual / tap)
        part.cone(q, of_q, near_v, self._contacts(line, 1) / tap, usual / tap)
        current = usual * (of_p + of_q)
        if most >= line.branch.max_mva**2:
            limit_current(part, line, current)
        if not self._operation.repairable:
            return Flow(p, q, current)
        # A square lies below its chord. Only a relaxation that cheats needs to be told so.
        lowest_vm, _ = self._operation.study.tree.buses[line.near].band(part.settings.network)
        ends = zip(
            self._envelope.least[line.far, :, 0].tolist(), self._envelope.most[line.far, :, 0].tolist(), strict=True
        )
        for flow, square, (low, high) in zip((p, q), (of_p, of_q), ends, strict=True):
            part.at_most(square, ((low + high) * flow - low * high) / (usual * lowest_vm**2 / tap))
        return Flow(p, q, self._pinnable(part, line, current))

    def _pinnable(self, part: Part, line: Line, relaxed: Steps) -> Steps:
        """A current that is the cone's, until a repair pins it to that of an AC flow.

        The cone then only steers the dispatch towards low losses, and inflating it gains nothing.
        """
        operation, most = self._operation, self.most_current(line)
        current = part.variable("current", operation.own("floor"), most - operation.own("trim"))
        slack = 2 * most * operation.own("pinned")
        part.at_most(current - relaxed, slack)
        part.at_most(relaxed - current, slack)
        price = part.settings.network.loss_cost_per_mwh + _STEERING_PER_MWH
        part.steer(price * line.r * (relaxed - current))
        return current

    def _usual_flows(self) -> Floats:
        """The mean load beyond each branch; or, where that is more, a small part of the most it can carry."""
        study = self._operation.study
        usual = np.zeros(len(study.tree.buses))
        loads = [(bus, reach) for bus, reach in self._operation.reaches if reach.series.is_load]
        mean = {s: s.by_scenario(study).mean() * s.by_stage(study).mean() for s in {r.series for _, r in loads}}
        for bus, reach in loads:
            usual[bus] += mean[reach.series] * np.hypot(np.ptp(reach.p_mw), np.ptp(reach.q_mvar))
        usual += np.abs(study.admittances)
        for line in reversed(study.tree.lines):
            usual[line.near] += usual[line.far]
        most = np.sqrt(self._envelope.current[:, 0])
        return np.maximum(np.clip(usual, np.minimum(0.02 * most, 0.1), most), 1e-6)

    def _contacts(self, line: Line, axis: int) -> Floats:
        """Values of P/v or Q/v, over the flow that the branch can see in each direction."""
        study, contacts = self._operation.study, [np.zeros(1)]
        lowest_vm, _ = study.tree.buses[line.near].band(study.settings.network)
        lowest_vm /= line.near_tap
        for sign, reach in ((1, self._envelope.most), (-1, self._envelope.least)):
            top = min(sign * reach[line.far, axis, 0] / lowest_vm**2, self.most_current(line) ** 0.5 / lowest_vm)
            if top <= 0:
                continue
            if self._tangents:
                contacts.append(sign * top * np.arange(1, self._tangents + 1) / self._tangents)
            else:
                contacts.append(sign * np.array(list(self._ladder(line, top))))
        return np.concatenate(contacts)

    def _ladder(self, line: Line, top: float) -> Iterator[float]:
        """Every tangent that a flow crosses costs time, so they are only as dense as is worth while."""
        rating, contact = line.branch.max_mva, 0.0
        while contact < top:
            step = max((_RATIO - 1) * contact, min(self._spacing[line.far], top))
            contact += min(step, _NEAR_RATING * rating) if self.most_current(line) >= rating**2 else step
            yield contact

    def _least_spacings(self) -> Floats:
        """Tangents h apart miss r h**2 / 12 on average. Each square of a feeder may miss an equal part."""
        tree = self._operation.study.tree
        far, impedance = [line.far for line in tree.lines], np.array([line.r + 1e-3 * line.x for line in tree.lines])
        feeder = np.array([tree.feeder[bus] for bus in far], dtype=int)
        mean_loss = np.bincount(feeder, impedance * self._usual[far] ** 2)[feeder] / np.bincount(feeder)[feeder]
        spacings = np.zeros(len(tree.buses))
        spacings[far] = np.sqrt(6 * _NEGLIGIBLE * mean_loss / np.maximum(impedance, 1e-15))
        return np.maximum(spacings, 0.05 * self._usual)
