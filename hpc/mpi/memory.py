"""How much memory a run needs, judged from its study's size alone."""

from planning.devices.capacitor import Capacitor
from planning.devices.genset import Genset
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.task import kept_bus_cases, suits_radial_solver


def megabytes_a_rank(study: Study, ranks: int) -> int:
    """For the first rank, which needs the most. The factors are rounded up from measured runs."""
    values = study.steps * (8 * len(study.tree.buses) + 4 * len(study.devices))  # of one subproblem
    libraries_and_bases = 700e6
    # Switches and discrete decisions may need the LP of the whole network too.
    is_radial = suits_radial_solver(study) and not study.rows(Genset) and not study.rows(Capacitor)
    is_radial &= not study.topology.options and not any(grid.tap_step_pu for grid in study.rows(Substation))
    model = (1e3 if is_radial else 25e3) * values
    warm_starts = (3 if is_radial else 12 * (study.steps > 1)) * values * study.subproblems / ranks
    kept_rows = 250 * is_radial * (study.steps > 1) * kept_bus_cases(study) / ranks
    one_stage = (60 / ranks + 12) * values * len(study.hours)
    return int((libraries_and_bases + model + warm_starts + kept_rows + one_stage) / 1e8 + 1) * 100
