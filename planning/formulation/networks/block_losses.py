"""The `block-losses` model of Montoya-Bueno et al. (2020): squares made of equal linear blocks."""

from planning.data.topology import Way
from planning.formulation.builder import Part, Steps
from planning.formulation.networks.balance import Flow, limit_current


def branch(part: Part, way: Way, used: Steps, near_v: Steps) -> Flow:
    """The blocks hold the flow at the far end. Priced losses fill the flatter ones first."""
    line, blocks = way.line, part.settings.network.loss_blocks
    width = line.branch.max_mva / blocks
    far, squares = {"p": 0.0, "q": 0.0}, 0.0
    for name in far:
        for block in range(blocks):
            out, back = (part.variable(f"{name}_{way}{block}", 0, width) for way in ("out", "back"))
            far[name] = far[name] + out - back
            squares = squares + (2 * block + 1) * width * (out + back)
    current = part.variable("current")
    part.equal(current, squares)
    limit_current(part, line, current, used)
    return Flow(far["p"] + line.r * current, far["q"] + line.x * current, current)
