"""Says which studies take the search for reinforcement, in place of the usual Benders. It loads no compiled code."""

from planning.devices.upgrade import Upgrade
from planning.study.study import Study
from planning.task import Task

# From so many upgrades on, the usual Benders is slow. A smaller study still turns to it if this search stalls.
_MANY = 20

# Arcs x steps x subproblems. In a larger study with many upgrades, no bound on the choice of switches is within reach.
_MOST_SWITCHED_ARC_CASES = 50_000


def is_choice_of_conductors(study: Study) -> bool:
    """Says whether a study has no switches to set, and candidates that are mostly upgrades or include many."""
    upgrades = _count_upgrades(study)
    is_mostly_upgrades = upgrades >= _MANY or 2 * upgrades > len(study.candidates)
    return is_mostly_upgrades and not study.topology.is_reconfigurable


def has_many_candidates(study: Study) -> bool:
    return len(study.candidates) >= _MANY


def has_upgrades_and_switches(task: Task) -> bool:
    """Says whether the upgrades are many, and all switches and all costs are those of an ordinary run."""
    is_ordinary = not task.plan.closed and task.epsilon is None
    return is_ordinary and _count_upgrades(task.study) >= _MANY and task.study.topology.is_reconfigurable


def is_too_large_to_prove_switches(study: Study) -> bool:
    return len(study.topology.arcs) * study.steps * study.subproblems > _MOST_SWITCHED_ARC_CASES


def _count_upgrades(study: Study) -> int:
    return sum(isinstance(asset, Upgrade) for asset in study.candidates)
