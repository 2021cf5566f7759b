"""What the network models share: the voltage band, the balance of power at each bus, and ways that may be unused."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from planning.data.grid import Line
from planning.data.topology import Way
from planning.devices.base import Account
from planning.formulation.builder import Part, Steps
from planning.formulation.operation import Operation

_LIMIT = 1000.0  # the weight of a network limit, so that the device that breaks it is blamed first


@dataclass(frozen=True)
class Flow:
    """A branch's power at its near end, and its squared current."""

    p: Steps
    q: Steps
    current: Steps


def connect(operation: Operation, branch_model: Callable[[Part, Way, Steps, Steps], Flow]) -> None:
    """`branch_model` is given whether a way is in use, and that times the squared voltage at its near end."""
    study, network, tree, v = (
        operation.study,
        operation.study.settings.network,
        operation.study.tree,
        operation.voltages,
    )
    p = [operation.p[i] + operation.supplied_p[i] for i in range(len(v))]
    q = [operation.q[i] + operation.supplied_q[i] for i in range(len(v))]
    drawn = [(complex(y).real * v[i], -complex(y).imag * v[i]) for i, y in enumerate(study.admittances)]  # by shunts
    fed = defaultdict[int, Steps](lambda: 1.0)  # each bus's voltage, from the one way that feeds it
    flows = defaultdict[str, list[tuple[Part, Flow, Steps]]](list)

    for way in study.topology.ways:
        line, r, x = way.line, way.line.r, way.line.x
        part, used = operation.part(line.branch), 1.0 if way.option is None else operation.in_use[way.option]
        near_v = v[line.near] if way.option is None else _switched(part, line, v[line.near], used)
        flow = branch_model(part, way, used, near_v)
        sent = near_v / line.near_tap**2
        arrived = sent - 2 * (r * flow.p + x * flow.q) + (r * r + x * x) * flow.current
        fed[line.far] = fed[line.far] + line.far_tap**2 * arrived - used
        p[line.near], p[line.far] = p[line.near] - flow.p, p[line.far] + flow.p - r * flow.current
        q[line.near], q[line.far] = q[line.near] - flow.q, q[line.far] + flow.q - x * flow.current
        for i, end in ((line.near, sent), (line.far, arrived)) if way.option is not None else ():
            drawn[i] = drawn[i][0] + line.shunt.real / 2 * end, drawn[i][1] - line.shunt.imag / 2 * end
        part.pay("losses", network.loss_cost_per_mwh * r * flow.current)
        part.count(Account.LOST, r * flow.current)
        flows[way.name].append((part, flow, r * flow.current))
    for ways in flows.values():
        parts, each, losses = zip(*ways, strict=True)
        parts[0].report(p_mw=sum(f.p for f in each), q_mvar=sum(f.q for f in each), loss_mw=sum(losses))

    lossy_shunts = study.admittances.real.any() or any(way.line.shunt.real for way in study.topology.options)
    for i, bus in enumerate(tree.buses):
        part = operation.part(bus)
        part.equal(p[i], drawn[i][0])
        part.equal(q[i], drawn[i][1])
        if lossy_shunts:
            part.pay("losses", network.loss_cost_per_mwh * drawn[i][0])
            part.count(Account.LOST, drawn[i][0])
            part.report(shunt_loss_mw=drawn[i][0])
        if i in fed:
            low, high = bus.band(network)
            part.equal(v[i], fed[i])
            part.at_most(low / 2, v[i] / (2 * low), "is below its voltage band", "pu", _LIMIT)
            part.at_most(v[i] / (2 * high), high / 2, "is above its voltage band", "pu", _LIMIT)
        part.report(squared_vm_pu=v[i], p_mw=operation.p[i], q_mvar=operation.real_q[i])


def limit_current(part: Part, line: Line, current: Steps, used: Steps) -> None:
    if (rating := line.branch.max_mva) < inf:
        part.at_most(current / (2 * rating), rating / 2 * used, "exceeds its rating", "MVA", _LIMIT)


def _switched(part: Part, line: Line, v: Steps, used: Steps) -> Steps:
    """The product of the two, by McCormick's envelope, which is exact where `used` is 0 or 1."""
    (low, high), product = part.study.squared_voltages[:, line.near].tolist(), part.variable("near_v", 0)
    for share, rest in ((used, product), (1 - used, v - product)):
        part.at_most(low * share, rest, "has an end below its voltage band", "pu squared", 10 * _LIMIT)
        part.at_most(rest, high * share, "has an end above its voltage band", "pu squared", 10 * _LIMIT)
    return product
