"""What the network models share: the voltage band, and the balance of power at each bus."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from planning.devices.base import Account
from planning.grid import Line
from planning.operation import Operation
from planning.part import Part, Steps

_LIMIT = 1000.0  # the weight of a network limit, so that the device that breaks it is blamed first


@dataclass(frozen=True)
class Flow:
    """A branch's power at its near end, and its squared current."""

    p: Steps
    q: Steps
    current: Steps


def connect(operation: Operation, branch_model: Callable[[Part, Line, Steps], Flow]) -> None:
    """`branch_model` is given the squared voltage at a branch's near end."""
    study, network = operation.study, operation.study.settings.network
    tree = study.tree
    parts, v = [operation.part(bus) for bus in tree.buses], operation.voltages
    p = [operation.p[i] + operation.supplied_p[i] for i in range(len(parts))]
    q = [operation.q[i] + operation.supplied_q[i] for i in range(len(parts))]

    for line in tree.lines:
        part, r, x = operation.part(line.branch), line.r, line.x
        flow = branch_model(part, line, v[line.near])
        drop = 2 * (r * flow.p + x * flow.q) - (r * r + x * x) * flow.current
        part.equal(v[line.far] / line.far_tap**2, v[line.near] / line.near_tap**2 - drop)
        p[line.near], p[line.far] = p[line.near] - flow.p, p[line.far] + flow.p - r * flow.current
        q[line.near], q[line.far] = q[line.near] - flow.q, q[line.far] + flow.q - x * flow.current
        part.pay("losses", network.loss_cost_per_mwh * r * flow.current)
        part.count(Account.LOST, r * flow.current)
        part.report(p_mw=flow.p, q_mvar=flow.q, loss_mw=r * flow.current)

    lossy_shunts = study.admittances.real.any()
    for i, (bus, part) in enumerate(zip(tree.buses, parts, strict=True)):
        shunt = complex(study.admittances[i])
        part.equal(p[i], shunt.real * v[i])
        part.equal(q[i], -shunt.imag * v[i])
        if lossy_shunts:
            part.pay("losses", network.loss_cost_per_mwh * shunt.real * v[i])
            part.count(Account.LOST, shunt.real * v[i])
            part.report(shunt_loss_mw=shunt.real * v[i])
        if i not in tree.roots:
            low, high = bus.band(network)
            part.at_most(low / 2, v[i] / (2 * low), "is below its voltage band", "pu", _LIMIT)
            part.at_most(v[i] / (2 * high), high / 2, "is above its voltage band", "pu", _LIMIT)
        part.report(squared_vm_pu=v[i], p_mw=operation.p[i], q_mvar=operation.real_q[i])


def limit_current(part: Part, line: Line, current: Steps) -> None:
    if (rating := line.branch.max_mva) < inf:
        part.at_most(current / (2 * rating), rating / 2, "exceeds its rating", "MVA", _LIMIT)
