"""How much memory a run needs, judged from its study's size alone."""

from planning.data.study import Study


def megabytes_a_rank(study: Study, ranks: int) -> int:
    """For the first rank, which needs the most. The factors are rounded up from measured runs."""
    values = study.steps * (8 * len(study.tree.buses) + 4 * len(study.devices))  # of one subproblem
    libraries_and_bases = 700e6
    model = 25e3 * values
    warm_starts = 12 * values * study.subproblems / ranks if study.steps > 1 else 0
    one_stage = (60 / ranks + 12) * values * len(study.hours)
    return int((libraries_and_bases + model + warm_starts + one_stage) / 1e8 + 1) * 100
