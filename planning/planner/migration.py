"""Brings the state of a checkpoint up to date, so that no cut or bound outlives the equations that it came from.

A state records the *revision* of those equations. Raise `REVISION` with each change that can alter what a plan costs,
and say in `_keeps_cuts` which earlier cuts still hold.

Revision 1 differs from revision 0 in four ways:

- In an outage, output trips where it is produced. Revision 0 let it flow to a sink at the substation, which could be
  cheaper or dearer.
- The loss tangents of the LP solver lie elsewhere, so an earlier cut may lie above the cost that this solver finds.
- The radial solver of revision 0 misread the demand of a fleet whose `driving_profile` differs between scenarios.
- A blend of dispatches keeps a yearly limit more closely, so an earlier cost may be a little too low.
"""

from decomposition.callback import SolverCallback
from decomposition.state import SolverState
from planning.data.settings import NetworkModel
from planning.devices import Fleet, Substation
from planning.task import Method, Task, suits_radial_solver

REVISION = 1


def migrate(state: SolverState, task: Task, callback: SolverCallback) -> None:
    """Converts a state to the base of a task in per unit, and drops from it what no longer holds."""
    state.rebase(task.study.base.money)
    has_begun = len(state.cuts) > 0 or len(state.history) > 0
    if state.revision < REVISION and has_begun:
        if _keeps_cuts(task):
            state.forget_costs()
        else:
            callback.note("This version corrects the study's equations, so only the checkpoint's best plan is kept.")
            state.forget_cuts()
    state.revision = REVISION


def _keeps_cuts(task: Task) -> bool:
    """Says whether the cuts of revision 0 lie below the costs of this one."""
    study = task.study
    if any(substation.has_outage(study) for substation in study.rows(Substation)):
        return False
    if any(fleet.driving_profile for fleet in study.rows(Fleet)):
        return False
    has_tangents = study.settings.network.model == NetworkModel.BRANCH_FLOW and len(study.tree.lines) > 0
    has_exact_losses = suits_radial_solver(study) and task.method is not Method.MONOLITH
    return has_exact_losses or not has_tangents
