"""What a run is asked to do."""

from dataclasses import dataclass, field
from enum import StrEnum

from decomposition.accelerations import Accelerations
from decomposition.gap import Gap
from planning.data.settings import NetworkModel
from planning.devices.load import Load
from planning.study.epsilon_constraint import EpsilonConstraint
from planning.study.plan import Plan
from planning.study.study import Study

_MOST_KEPT_BUS_CASES = 5_000_000
_MOST_FOLLOWED_VOLTAGES = 64  # each is a dense row of the device LP. With more, the whole network's LP is smaller


class Method(StrEnum):
    BENDERS = "benders"
    PH = "ph"
    MONOLITH = "monolith"
    EVALUATE = "evaluate"


@dataclass(frozen=True)
class Task:
    study: Study
    method: Method
    gap: Gap
    plan: Plan = field(default_factory=Plan)  # what is settled; to evaluate, the whole plan
    epsilon: EpsilonConstraint | None = None  # for a point of a trade-off curve

    # Only a benchmark changes these.
    accelerations: Accelerations = field(default_factory=Accelerations)
    tangents: int | None = None
    checked: bool = True


def kept_bus_cases(study: Study) -> int:
    """Buses x steps x subproblems; or 0 where those are too many for the radial solver to keep their rows."""
    bus_cases = len(study.tree.buses) * study.steps * study.subproblems
    return bus_cases if bus_cases <= _MOST_KEPT_BUS_CASES else 0


def suits_radial_solver(study: Study) -> bool:
    followed = {load.bus for load in study.rows(Load) if any(load.exponents)}
    is_branch_flow = study.settings.network.model == NetworkModel.BRANCH_FLOW
    return is_branch_flow and len(study.tree.lines) > 0 and len(followed) <= _MOST_FOLLOWED_VOLTAGES
