"""What a run is asked to do."""

from dataclasses import dataclass, field
from enum import StrEnum

from decomposition.options import Accelerations, Gap
from planning.data.plan import Plan
from planning.data.study import Study
from planning.formulation.epsilon_constraint import EpsilonConstraint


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
    fast: Accelerations = field(default_factory=Accelerations)
    tangents: int | None = None
    checked: bool = True
