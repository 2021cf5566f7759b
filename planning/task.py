"""What a run is asked to do, and what the size of its study allows the radial solver."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from decomposition.accelerations import Accelerations
from decomposition.gap import Gap
from planning.data.settings import NetworkModel
from planning.study.epsilon_constraint import EpsilonConstraint
from planning.study.per_unit import cost_noise, in_per_unit
from planning.study.plan import Plan
from planning.study.study import Study

# Keeping each subproblem's network rows between solves saves rounds of cutting planes, but takes memory in proportion
# to buses x steps x subproblems. Above this product, the rows are not kept.
_MOST_KEPT_BUS_CASES = 5_000_000
# Each bus with a voltage-dependent device adds a dense row to the radial solver's LP. With more such buses than this,
# the LP of the entire network is the smaller one.
_MOST_VOLTAGE_DEPENDENT_BUSES = 64


class Method(StrEnum):
    BENDERS = "benders"
    PH = "ph"  # progressive hedging
    MONOLITH = "monolith"  # the extensive form, as one MILP
    EVALUATE = "evaluate"  # no search: a given plan is operated and costed


@dataclass(frozen=True)
class Task:
    """Everything that decides the result of a run.

    Attributes:
        study: The study to be solved.
        method: The method of solution.
        gap: The optimality gap at which the search stops.
        plan: The decisions that are fixed in advance. For `Method.EVALUATE`, this is the complete plan.
        epsilon: The limit that is varied, if the run is one point of a trade-off curve.
        accelerations: The speed-ups of the search. Only a benchmark turns any off.
        tangents: A number of evenly spaced loss tangents, in place of the default ones. Only a benchmark sets it.
        checked: Whether the final plan gets the AC check.
    """

    study: Study
    method: Method
    gap: Gap
    plan: Plan = field(default_factory=Plan)
    epsilon: EpsilonConstraint | None = None
    accelerations: Accelerations = field(default_factory=Accelerations)
    tangents: int | None = None
    checked: bool = True

    def in_per_unit(self) -> "Task":
        """Returns the same task as the solvers take it, with its study, its gap and its limit's level in per unit."""
        study = in_per_unit(self.study)
        base = study.base
        epsilon = self.epsilon
        if epsilon:
            scale = base.per_unit(epsilon.measure.column, epsilon.scale)
            epsilon = replace(epsilon, scale=scale, price=epsilon.price and base.per_unit("price", epsilon.price))
        gap = Gap(self.gap.relative, max(base.per_unit("abs_gap", self.gap.absolute), cost_noise(study)))
        return replace(self, study=study, gap=gap, epsilon=epsilon)


def kept_bus_cases(study: Study) -> int:
    """Returns buses x steps x subproblems, or 0 if that is too many for the radial solver to keep its network rows."""
    bus_cases = len(study.tree.buses) * study.steps * study.subproblems
    return bus_cases if bus_cases <= _MOST_KEPT_BUS_CASES else 0


def suits_radial_solver(study: Study) -> bool:
    """Returns whether the radial solver can take the study's subproblems in place of the LP solver."""
    is_branch_flow = study.settings.network.model == NetworkModel.BRANCH_FLOW
    has_lines = len(study.tree.lines) > 0
    voltage_dependent_buses = {device.bus for device in study.devices if device.follows_voltage}
    voltage_dependent_buses |= {study.tree.buses[line.parent].name for line in study.tree.tap_changers}
    return is_branch_flow and has_lines and len(voltage_dependent_buses) <= _MOST_VOLTAGE_DEPENDENT_BUSES
