"""What the network models share: the voltage band, the balance of power at each bus, and ways that may be unused."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from decomposition.second_stage.solver import PRICED
from planning.devices.base import Account
from planning.formulation.builder import BlockBuilder, Steps
from planning.formulation.operation import Operation
from planning.study.study import Study
from planning.study.topology import Arc
from planning.study.tree import Line

LIMIT_WEIGHT = 1000.0  # of a network limit, so that the device that breaks it is blamed first


@dataclass(frozen=True)
class Flow:
    """A branch's power at its near end, and its squared current."""

    p: Steps
    q: Steps
    current_squared: Steps


def connect(operation: Operation, branch_model: Callable[[BlockBuilder, Arc, Steps, Steps], Flow]) -> None:
    """`branch_model` is given whether a way is in use, and that times the squared voltage at its near end."""
    study = operation.study
    network = study.settings.network
    tree = study.tree
    v = [operation.voltage(bus) for bus in range(len(tree.buses))]
    p = [operation.p[i] + operation.supplied_p[i] for i in range(len(v))]
    q = [operation.q[i] + operation.supplied_q[i] for i in range(len(v))]
    drawn = [(complex(y).real * v[i], -complex(y).imag * v[i]) for i, y in enumerate(study.admittances)]  # by shunts
    fed = defaultdict[int, Steps](lambda: 1.0)  # each bus's voltage, from the one way that feeds it
    flows = defaultdict[str, list[tuple[BlockBuilder, Flow, Steps]]](list)

    for arc in study.topology.arcs:
        line = arc.line
        r = arc.line.r
        x = arc.line.x
        builder = operation.builder(line.branch)
        used = 1.0 if arc.option is None else operation.in_use[arc.option]
        parent_v = v[line.parent] if arc.option is None else _switched(builder, line, v[line.parent], used)
        flow = branch_model(builder, arc, used, parent_v)
        sent = parent_v / line.parent_tap**2
        arrived = sent - 2 * (r * flow.p + x * flow.q) + (r * r + x * x) * flow.current_squared
        fed[line.child] = fed[line.child] + line.child_tap**2 * arrived - used
        p[line.parent], p[line.child] = p[line.parent] - flow.p, p[line.child] + flow.p - r * flow.current_squared
        q[line.parent], q[line.child] = q[line.parent] - flow.q, q[line.child] + flow.q - x * flow.current_squared
        for i, end in ((line.parent, sent), (line.child, arrived)) if arc.option is not None else ():
            drawn[i] = drawn[i][0] + line.shunt.real / 2 * end, drawn[i][1] - line.shunt.imag / 2 * end
        builder.pay("losses", network.loss_cost_per_mwh * r * flow.current_squared)
        builder.count(Account.LOST, r * flow.current_squared)
        flows[arc.name].append((builder, flow, r * flow.current_squared))
    for arcs in flows.values():
        builders, each, losses = zip(*arcs, strict=True)
        builders[0].report(p_mw=sum(f.p for f in each), q_mvar=sum(f.q for f in each), loss_mw=sum(losses))

    has_lossy_shunts = lossy_shunts(study)
    for i, bus in enumerate(tree.buses):
        builder = operation.builder(bus)
        operation.marked[PRICED] += builder.equal(p[i], drawn[i][0]) + builder.equal(q[i], drawn[i][1])
        if has_lossy_shunts:
            builder.pay("losses", network.loss_cost_per_mwh * drawn[i][0])
            builder.count(Account.LOST, drawn[i][0])
            builder.report(shunt_loss_mw=drawn[i][0])
        if i in fed:
            low, high = bus.band(network)
            builder.equal(v[i], fed[i])
            builder.at_most(low / 2, v[i] / (2 * low), "is below its voltage band", "pu", LIMIT_WEIGHT)
            builder.at_most(v[i] / (2 * high), high / 2, "is above its voltage band", "pu", LIMIT_WEIGHT)
        builder.report(squared_vm_pu=v[i], p_mw=operation.p[i], q_mvar=operation.real_q[i])


def lossy_shunts(study: Study) -> bool:
    return bool(study.admittances.real.any()) or any(arc.line.shunt.real for arc in study.topology.options)


def limit_current(builder: BlockBuilder, line: Line, current_squared: Steps, used: Steps) -> None:
    if (rating := line.branch.max_mva) < inf:
        builder.at_most(current_squared / (2 * rating), rating / 2 * used, "exceeds its rating", "MVA", LIMIT_WEIGHT)


def _switched(builder: BlockBuilder, line: Line, v: Steps, used: Steps) -> Steps:
    """The product of the two, by McCormick's envelope, which is exact where `used` is 0 or 1."""
    (low, high) = builder.study.squared_voltages[:, line.parent].tolist()
    product = builder.variable("near_v", 0)
    for share, rest in ((used, product), (1 - used, v - product)):
        builder.at_most(low * share, rest, "has an end below its voltage band", "pu squared", 10 * LIMIT_WEIGHT)
        builder.at_most(rest, high * share, "has an end above its voltage band", "pu squared", 10 * LIMIT_WEIGHT)
    return product
