"""Switches the network's shunts off in an outage.

The model keeps a feeder at its voltage through an outage, so that local plant can serve it. But a feeder that is
really dead has no charging current and no no-load losses, and nothing may be there to supply them. So in the steps of
an outage, each shunt g + jb gets an injection at its own bus that can cancel it:

    P = g * w_p        Q = -b * w_q        0 <= w_p, w_q <= v0

v0 is the squared voltage of that bus when no current flows, which is that of the substation times the tap ratios on
the way. With every shunt cancelled, a dead feeder is exactly in balance. No more than that is injected, and nothing can
be absorbed, so the injection neither serves a load nor takes the output of a plant.

The branches' tap changers stay at position 0 meanwhile, so that v0 is known. Devices that cannot be turned down trip by
themselves: see `DeviceBuilder.unless_cut_off`.
"""

from collections import defaultdict

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import InjectionBounds
from planning.devices.contract import Account, Steps
from planning.formulation.networks.balance import BOOST
from planning.formulation.operation import Operation
from planning.study.study import Study

AVOIDED_LOSS = "buses/avoided_loss_mw"  # the quantity of the results that holds the cancelled no-load losses


def allow_for_outages(operation: Operation) -> None:
    """Adds the injections that cancel the shunts of all buses that an outage may cut off."""
    study = operation.study
    if not any(study.outages):
        return
    rule = _ShuntCancellation(operation)

    # In a fixed tree, all shunts of a feeder share one pair of variables.
    together: dict[int, dict[int, complex]] = defaultdict(dict)
    for bus in np.flatnonzero(study.admittances).tolist():
        key = bus if study.topology.is_reconfigurable else study.tree.feeder[bus]
        together[key][bus] = complex(study.admittances[bus])
    for shunts in together.values():
        rule.cancel(shunts)

    for arc in study.topology.options:
        line = arc.line
        if line.shunt and arc.option is not None:
            rule.cancel({line.parent: line.shunt / 2 / line.parent_tap**2}, operation.in_use[arc.option])
            rule.cancel({line.child: line.shunt / 2 / line.child_tap**2}, operation.in_use[arc.option])
    rule.report()


def hold_tap_changers(operation: Operation) -> None:
    """Keeps the branches' taps at position 0 while they are cut off. The network must have been added.

    |boost| <= the widest boost * (1 - cut_off)
    """
    study = operation.study
    for line in study.tree.tap_changers:
        if study.outages[line.child]:
            least, most = line.sending_ratios
            widest_boost = (most - least) * float(study.squared_voltages[1, line.parent])
            leeway = widest_boost * (1 - operation.cut_off(line.child))
            boost = operation.reports[BOOST][line.branch.name]
            builder = operation.builder(line.branch)
            builder.at_most(boost, leeway)
            builder.at_most(-leeway, boost)


class _ShuntCancellation:
    def __init__(self, operation: Operation) -> None:
        self._operation = operation
        self._study = operation.study
        self._gain = _no_load_gains(self._study)
        self._avoided: dict[int, Steps] = defaultdict(float)  # the no-load losses that are cancelled, by bus

    def cancel(self, shunts: dict[int, complex], used: Steps = None) -> None:
        """Adds one pair of variables for these admittances, which are by bus and have the same outage.

        For those of an optional arc, `used` says whether that is in use.
        """
        operation = self._operation
        study = self._study
        first_bus = next(iter(shunts))
        outage = study.outages[first_bus]
        if not outage:
            return
        builder = operation.builder(outage.substations[0])
        roots = [study.tree.index[substation.bus] for substation in outage.substations]
        highest_v = float(study.squared_voltages[1, roots].max())
        most = highest_v * operation.cut_off(first_bus)
        w_p = builder.variable("w_p", 0, most)  # both are referred to the substation's bus
        w_q = builder.variable("w_q", 0, most)
        if used is not None:
            builder.at_most(w_p, highest_v * used)
            builder.at_most(w_q, highest_v * used)
        has_tap_changer = any(substation.tap_step_pu for substation in outage.substations)
        if has_tap_changer and not study.topology.is_reconfigurable:
            builder.at_most(w_p, operation.voltage(roots[0]))
            builder.at_most(w_q, operation.voltage(roots[0]))

        for bus, admittance in shunts.items():
            g = admittance.real * float(self._gain[bus])
            b = admittance.imag * float(self._gain[bus])
            bounds = InjectionBounds((0, g * highest_v), (min(-b * highest_v, 0), max(-b * highest_v, 0)))
            operation.inject(bus, g * w_p, -b * w_q, bounds)
            if g:
                self._avoided[bus] = self._avoided[bus] + g * w_p

    def report(self) -> None:
        """Takes the cancelled no-load losses off the network's losses."""
        if not self._avoided:
            return
        for number, bus in enumerate(self._study.tree.buses):
            builder = self._operation.builder(bus)
            avoided = self._avoided[number]
            builder.pay("losses", -builder.settings.network.loss_cost_per_mwh * avoided)
            builder.count(Account.LOST, -avoided)
            builder.report(avoided_loss_mw=avoided)


def _no_load_gains(study: Study) -> Floats:
    """The ratio of each bus's squared voltage to its root's when no current flows. With switches, it is the highest."""
    topology = study.topology
    gain = np.ones(len(study.tree.buses))
    if not topology.is_reconfigurable:
        for line in study.tree.lines:
            gain[line.child] = gain[line.parent] * (line.child_tap / line.parent_tap) ** 2
        return gain

    # Any branch that may lie on the way to a bus is taken to, if its tap raises the voltage.
    by_branch: dict[str, Floats] = {}
    for arc, may_feed in zip(topology.arcs, topology.downstream, strict=True):
        of_arc = np.where(may_feed, (arc.line.child_tap / arc.line.parent_tap) ** 2, 1.0)
        by_branch[arc.name] = np.maximum(by_branch.get(arc.name, gain), of_arc)
    return np.asarray(np.prod([gain, *by_branch.values()], axis=0))
