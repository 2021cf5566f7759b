"""The `branch-flow` model (Baran and Wu, 1989), with its current relaxed to a cone and held by tangents."""

import numpy as np

from decomposition.arrays import Floats
from planning.grid import Line
from planning.networks.balance import Flow, limit_current
from planning.networks.envelope import envelope
from planning.operation import Operation, Part, Steps
from planning.series import Series

# Between tangents whose contacts are in this ratio, a square is at most 1.2 % too low, and 0.4 % on average.
_RATIO = 1.25
_FINEST = 0.15  # the lowest contact, as a share of the branch's usual flow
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

    def most_current(self, line: Line) -> float:
        return float(self._envelope.current[line.far, 0])

    def branch(self, part: Part, line: Line, near_v: Steps) -> Flow:
        # The squares are held in multiples of the usual flow, so a 1 kW branch is as exact as a 10 MW one.
        usual, most = float(self._usual[line.far]), self.most_current(line)
        p, q = part.variable("p"), part.variable("q")
        of_p, of_q = part.variable("of_p", 0, most / usual), part.variable("of_q", 0, most / usual)
        part.cone(p, of_p, near_v, self._contacts(line, 0), usual)
        part.cone(q, of_q, near_v, self._contacts(line, 1), usual)
        current = usual * (of_p + of_q)
        if most >= line.branch.max_mva**2:
            limit_current(part, line, current)
        return Flow(p, q, self._pinnable(part, line, current) if self._operation.repairable else current)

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
        for line in reversed(study.tree.lines):
            usual[line.near] += usual[line.far]
        most = np.sqrt(self._envelope.current[:, 0])
        return np.maximum(np.clip(usual, np.minimum(0.02 * most, 0.1), most), 1e-6)

    def _contacts(self, line: Line, axis: int) -> Floats:
        """Values of P/v or Q/v, over the flow that the branch can see in each direction."""
        study, contacts = self._operation.study, [np.zeros(1)]
        lowest_vm, _ = study.tree.buses[line.near].band(study.settings.network)
        for sign, reach in ((1, self._envelope.most), (-1, self._envelope.least)):
            top = min(sign * reach[line.far, axis, 0] / lowest_vm**2, self.most_current(line) ** 0.5 / lowest_vm)
            if top <= 0:
                continue
            if self._tangents:
                contacts.append(sign * top * np.arange(1, self._tangents + 1) / self._tangents)
                continue
            # Whole powers, so that two studies of one feeder are approximated alike where their flows overlap.
            first, last = np.log([min(_FINEST * self._usual[line.far], top), top]) / np.log(_RATIO)
            contacts.append(sign * _RATIO ** np.arange(np.floor(first), np.ceil(last) + 1))
        return np.concatenate(contacts)
