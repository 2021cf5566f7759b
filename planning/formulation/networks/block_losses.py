"""The `block-losses` model of Montoya-Bueno et al. (2020): squares made of equal linear blocks."""

from planning.formulation.builder import BlockBuilder, Steps
from planning.formulation.networks.balance import Flow, limit_current
from planning.study.topology import Arc


def branch(builder: BlockBuilder, arc: Arc, used: Steps, parent_v: Steps) -> Flow:
    """The blocks hold the flow at the far end. Priced losses fill the flatter ones first."""
    line = arc.line
    blocks = builder.settings.network.loss_blocks
    width = line.branch.max_mva / blocks
    child = {"p": 0.0, "q": 0.0}
    squares = 0.0
    for name in child:
        for block in range(blocks):
            out, back = (builder.variable(f"{name}_{arc}{block}", 0, width) for arc in ("out", "back"))
            child[name] = child[name] + out - back
            squares = squares + (2 * block + 1) * width * (out + back)
    current_squared = builder.variable("current")
    builder.equal(current_squared, squares)
    limit_current(builder, line, current_squared, used)
    return Flow(child["p"] + line.r * current_squared, child["q"] + line.x * current_squared, current_squared)
