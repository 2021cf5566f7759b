"""The equations that both network models share: the voltage drop along each arc, and the power balance of each bus.

They are the DistFlow equations (Baran and Wu, "Network reconfiguration in distribution systems for loss reduction and
load balancing", IEEE Trans. Power Delivery, 1989), extended to taps and to optional arcs. For an arc from bus i:

    sent    = used * v[i] / parent_tap**2 + boost          boost = 0, unless the arc has an on-load tap changer
    arrived = sent - 2 * (r * P + x * Q) + (r**2 + x**2) * l

For a bus j with the shunt admittance g + jb, and the injections p and q of its devices and its source:

    v[j] = sum over the arcs into j of child_tap**2 * arrived                 unless j is a root
    p[j] + sum over the arcs into j of (P - r * l) - sum over the arcs out of j of P  =   g * v[j]
    q[j] + sum over the arcs into j of (Q - x * l) - sum over the arcs out of j of Q  =  -b * v[j]

An arc that is not in use has P = Q = l = 0, and so adds nothing to these sums. The product used * v[i] is linearised
by McCormick's envelope, which is exact where `used` is 0 or 1. What relates l to P and Q is left to the network model.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from decomposition.second_stage.solver import PRICED
from planning.devices.contract import Account, Steps
from planning.formulation.builder import BlockBuilder
from planning.formulation.networks.limits import limit_voltage, limit_voltage_share
from planning.formulation.operation import Operation
from planning.study.study import Study
from planning.study.topology import Arc

BOOST = "tap_changers/boost"  # the quantity of a dispatch that says what each tap changer adds to the squared voltage


class ArcFlow(NamedTuple):
    """The power that enters an arc at its parent, and its squared current."""

    p: Steps
    q: Steps
    current_squared: Steps


# A network model adds the variables of an arc, and relates them. Its arguments are the arc's builder, the arc, `used`,
# and `used` times the squared voltage at the arc's parent, as a tap changer has moved it.
ArcModel: TypeAlias = Callable[[BlockBuilder, Arc, Steps, Steps], ArcFlow]


@dataclass
class _BusTerms:
    """The sums in the equations of one bus, to which each arc at that bus adds its terms."""

    v: Steps
    p: Steps  # the net inflow, from devices and arcs
    q: Steps
    shunt_p: Steps  # what the shunts draw
    shunt_q: Steps
    # What v has to equal. It starts at 1, and each arc into the bus takes off its `used`. These cancel in a radial
    # network, and leave 1 pu at a bus that no arc feeds.
    fed_v: Steps = 1.0

    def add_shunt(self, admittance: complex, v: Steps) -> None:
        self.shunt_p = self.shunt_p + admittance.real * v
        self.shunt_q = self.shunt_q - admittance.imag * v


class _AddedArc(NamedTuple):
    builder: BlockBuilder
    flow: ArcFlow
    loss_mw: Steps
    boost: Steps


def add_network(operation: Operation, arc_model: ArcModel) -> None:
    """Joins the devices of a model by the network: first all arcs, and then all buses."""
    study = operation.study
    buses = [_bus_terms(operation, number) for number in range(len(study.tree.buses))]

    arcs_of_branch = defaultdict(list)
    for arc in study.topology.arcs:
        added = _add_arc(operation, arc_model, arc, buses[arc.line.parent], buses[arc.line.child])
        arcs_of_branch[arc.name].append(added)
    for arcs in arcs_of_branch.values():
        _report_branch(arcs)
    for line in study.tree.tap_changers:
        arcs = arcs_of_branch[line.branch.name]
        operation.reports[BOOST][line.branch.name] = arcs[0].builder.each(sum(arc.boost for arc in arcs))

    fed = {arc.line.child for arc in study.topology.arcs}
    has_lossy_shunts = lossy_shunts(study)
    for number, (bus, terms) in enumerate(zip(study.tree.buses, buses, strict=True)):
        builder = operation.builder(bus)
        # The duals of the two balances are the nodal prices.
        operation.marked[PRICED] += builder.equal(terms.p, terms.shunt_p)
        operation.marked[PRICED] += builder.equal(terms.q, terms.shunt_q)
        if has_lossy_shunts:
            builder.pay("losses", study.settings.network.loss_cost_per_mwh * terms.shunt_p)
            builder.count(Account.LOST, terms.shunt_p)
            builder.report(shunt_loss_mw=terms.shunt_p)
        if number in fed:
            builder.equal(terms.v, terms.fed_v)
            limit_voltage(builder, number, terms.v)
        builder.report(squared_vm_pu=terms.v, p_mw=operation.p[number], q_mvar=operation.real_q[number])


def lossy_shunts(study: Study) -> bool:
    """Whether any shunt, of a bus or of a branch, draws active power."""
    return bool(study.admittances.real.any()) or any(arc.line.shunt.real for arc in study.topology.options)


def _bus_terms(operation: Operation, bus: int) -> _BusTerms:
    """The terms of a bus before any arc is added."""
    v = operation.voltage(bus)
    admittance = complex(operation.study.admittances[bus])
    return _BusTerms(
        v=v,
        p=operation.p[bus] + operation.supplied_p[bus],
        q=operation.q[bus] + operation.supplied_q[bus],
        shunt_p=admittance.real * v,
        shunt_q=-admittance.imag * v,
    )


def _add_arc(operation: Operation, arc_model: ArcModel, arc: Arc, parent: _BusTerms, child: _BusTerms) -> _AddedArc:
    """Adds the block of an arc, and adds its terms to the buses at its two ends."""
    line = arc.line
    r = line.r
    x = line.x
    builder = operation.builder(line.branch)
    if arc.option is None:
        used: Steps = 1.0
        parent_v = parent.v
    else:
        used = operation.in_use[arc.option]
        parent_v = _voltage_if_used(builder, line.parent, parent.v, used)
    sent = parent_v / line.parent_tap**2
    boost: Steps = 0.0
    if line.branch.tap_step:
        least_factor, most_factor = (ratio * line.parent_tap**2 for ratio in line.sending_ratios)
        parent_v = builder.variable("moved_v", least_factor * parent_v, most_factor * parent_v)
        boost = parent_v / line.parent_tap**2 - sent
    flow = arc_model(builder, arc, used, parent_v)

    arrived = sent + boost - 2 * (r * flow.p + x * flow.q) + (r * r + x * x) * flow.current_squared
    child.fed_v = child.fed_v + line.child_tap**2 * arrived - used

    loss_mw = r * flow.current_squared
    parent.p = parent.p - flow.p
    parent.q = parent.q - flow.q
    child.p = child.p + flow.p - loss_mw
    child.q = child.q + flow.q - x * flow.current_squared
    if arc.option is not None:  # the shunts of all other arcs are in `study.admittances`
        parent.add_shunt(line.shunt / 2, sent)
        child.add_shunt(line.shunt / 2, arrived)

    builder.pay("losses", builder.settings.network.loss_cost_per_mwh * r * flow.current_squared)
    builder.count(Account.LOST, loss_mw)
    return _AddedArc(builder, flow, loss_mw, boost)


def _voltage_if_used(builder: BlockBuilder, bus: int, v: Steps, used: Steps) -> Steps:
    """Returns a variable for the product used * v.

    McCormick's envelope splits v into that product and the rest, and keeps each within its share of the voltage band.
    """
    product = builder.variable("parent_v", 0)
    limit_voltage_share(builder, bus, product, used)
    limit_voltage_share(builder, bus, v - product, 1 - used)
    return product


def _report_branch(arcs: list[_AddedArc]) -> None:
    """At most one arc of a branch is in use, so the sum over its arcs is the branch's flow."""
    arcs[0].builder.report(
        p_mw=sum(arc.flow.p for arc in arcs),
        q_mvar=sum(arc.flow.q for arc in arcs),
        loss_mw=sum(arc.loss_mw for arc in arcs),
    )
