"""The `block-losses` network model, in which the squared current is piecewise linear in the power.

The voltage is taken as 1 pu, so that l = P'**2 + Q'**2, where P' and Q' are the power that arrives at the child. Each
square is interpolated over n blocks of the equal width w = rating / n, in either direction:

    P'     = sum over k of (forward[k] - backward[k])                       k = 0, ..., n - 1
    P'**2 ~= sum over k of (2 * k + 1) * w * (forward[k] + backward[k])     0 <= forward[k], backward[k] <= w

and Q' likewise. No constraint orders the blocks: where losses have a price, the flatter ones fill first.

Source: Montoya-Bueno, Muñoz-Hernandez, Contreras and Baringo, "A Benders' Decomposition Approach for Renewable
Generation Investment in Distribution Systems", Energies 13(5), 1225, 2020.
"""

from planning.devices.contract import Steps
from planning.formulation.builder import BlockBuilder
from planning.formulation.networks.balance import ArcFlow
from planning.formulation.networks.limits import limit_current
from planning.study.topology import Arc


def add_arc(builder: BlockBuilder, arc: Arc, used: Steps, parent_v: Steps) -> ArcFlow:
    """The `ArcModel` of this network model. It has no use for the voltage."""
    line = arc.line
    p_arrived, p_squared = _flow_in_blocks(builder, "p", line.branch.max_mva)
    q_arrived, q_squared = _flow_in_blocks(builder, "q", line.branch.max_mva)
    current_squared = builder.variable("current_squared")
    builder.equal(current_squared, p_squared + q_squared)
    limit_current(builder, line, current_squared, used)
    return ArcFlow(p_arrived + line.r * current_squared, q_arrived + line.x * current_squared, current_squared)


def _flow_in_blocks(builder: BlockBuilder, name: str, rating: float) -> tuple[Steps, Steps]:
    """Adds the blocks of one flow. Returns the flow, and its interpolated square."""
    blocks = builder.settings.network.loss_blocks
    width = rating / blocks
    flow = 0.0
    square = 0.0
    for k in range(blocks):
        forward = builder.variable(f"{name}_forward{k}", 0, width)
        backward = builder.variable(f"{name}_backward{k}", 0, width)
        flow = flow + forward - backward
        square = square + (2 * k + 1) * width * (forward + backward)
    return flow, square
