"""Estimates how much memory a run needs, from its study's size alone."""

from planning.devices.capacitor import Capacitor
from planning.devices.genset import Genset
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.task import kept_bus_cases, suits_radial_solver

# A subproblem's size is counted in values: roughly, its variables.
_VALUES_A_BUS = 8  # in each step
_VALUES_A_DEVICE = 4  # in each step

# These are in bytes, and are rounded up from measured runs.
_FIXED_BYTES = 700e6  # for the libraries, and the LP solver's shared bases
_RADIAL_MODEL_BYTES = 1e3  # for each value of one subproblem
_LP_MODEL_BYTES = 25e3  # for each value of one subproblem
_RADIAL_WARM_START_BYTES = 3  # for each value of each of a rank's subproblems
_LP_WARM_START_BYTES = 12  # likewise, where a subproblem has several steps
_KEPT_ROW_BYTES = 250  # for each bus and step of each subproblem whose rows the radial solver keeps
_OWN_RESULT_BYTES = 60  # for each value of a rank's own scenarios of one stage
_GATHERED_RESULT_BYTES = 12  # for each value of all scenarios of one stage, which pass through the first rank

_ROUNDING_MB = 100  # The estimate is too rough to show more digits.


def megabytes_a_rank(study: Study, ranks: int) -> int:
    """Estimate the memory of the first rank, which needs the most."""
    values = study.steps * (_VALUES_A_BUS * len(study.tree.buses) + _VALUES_A_DEVICE * len(study.devices))
    has_several_steps = study.steps > 1
    if _needs_only_radial_solver(study):
        model = _RADIAL_MODEL_BYTES * values
        warm_starts = _RADIAL_WARM_START_BYTES * values * study.subproblems / ranks
        kept_rows = _KEPT_ROW_BYTES * kept_bus_cases(study) / ranks if has_several_steps else 0
    else:
        model = _LP_MODEL_BYTES * values
        warm_starts = _LP_WARM_START_BYTES * values * study.subproblems / ranks if has_several_steps else 0
        kept_rows = 0
    results = (_OWN_RESULT_BYTES / ranks + _GATHERED_RESULT_BYTES) * values * len(study.hours)
    total_bytes = _FIXED_BYTES + model + warm_starts + kept_rows + results
    return int(total_bytes / (_ROUNDING_MB * 1e6) + 1) * _ROUNDING_MB


def _needs_only_radial_solver(study: Study) -> bool:
    """Switches and discrete operating decisions may need the LP of the entire network too."""
    has_tap_changer = any(substation.tap_step_pu for substation in study.rows(Substation))
    has_discrete_operation = has_tap_changer or bool(study.rows(Genset)) or bool(study.rows(Capacitor))
    return suits_radial_solver(study) and not has_discrete_operation and not study.topology.options
