"""The public functions that solve a study, cost a plan, and open a run's folder."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederplan import tasks
from feederplan.api.analyses import carry_on
from feederplan.api.invoking import folder_or_scratch, invoked, needs_new_ranks, resume_elsewhere
from feederplan.api.studies import read_study
from feederplan.ranges import check_numbers
from feederplan.result import Result, public_result
from feederplan.tasks import PathLike, StudyLike
from hpc.analyses import runner
from hpc.reports import write_report
from hpc.runs import results
from hpc.runs.run import Invocation, prepare
from planning.task import Task


def solve(
    study: StudyLike,
    *,
    out: PathLike | None = None,
    method: str = "benders",
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    fix: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Finds the best plan, a lower bound on its cost, and its dispatch, which an AC power flow checks.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        out: The run's folder. Without it, nothing is written, and the run cannot be resumed.
        method: `benders`, `ph` for progressive hedging, or `monolith` for one large MILP.
        ranks: The number of MPI processes to start. Leave it out under `mpiexec` or `srun`.
        rel_gap: The relative gap at which to stop. By default it is the study's `solver.rel_gap`.
        time_limit: The seconds after which to stop, with the best plan so far.
        max_iterations: The iterations after which to stop.
        fix: Builds that are settled, as a file or a table with the columns `year`, `asset` and `units`.
        force: Whether to replace a run that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The result. A run that is infeasible or was stopped has one too, so look at its `status`.

    Raises:
        InputError: The study or an argument has faults, or `out` is taken.
    """
    check_numbers(rel_gap=rel_gap)
    with invoked(ranks, progress, time_limit, max_iterations) as invocation:
        return _start(invocation, lambda: tasks.solving(read_study(study), method, rel_gap, fix), out, ranks, force)


def evaluate(
    study: StudyLike,
    plan: Any,
    *,
    follow: str | None = None,
    out: PathLike | None = None,
    ranks: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Finds the cost and the dispatch of a given plan.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        plan: A file or a table with the columns `year`, `asset` and `units`, such as `Result.plan`. What it does not
            list is not built.
        follow: A future of the plan. Every future of the study then builds as that one does.
        out: The run's folder. Without it, nothing is written.
        ranks: The number of MPI processes to start. Leave it out under `mpiexec` or `srun`.
        force: Whether to replace a run that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The result, whose `status` is `infeasible` if the plan breaks a limit.

    Raises:
        InputError: The study, the plan or an argument has faults, or `out` is taken.
    """
    with invoked(ranks, progress) as invocation:
        return _start(invocation, lambda: tasks.evaluating(read_study(study), plan, follow), out, ranks, force)


def resume(
    folder: PathLike,
    *,
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    progress: bool = False,
) -> Any:
    """Carries on what was stopped or killed, from its folder alone.

    Args:
        folder: The `out` of `solve`, `evaluate`, `assess`, `hosting`, `tradeoff` or `worth`.
        ranks: The number of MPI processes to start. It need not be the same as before.
        rel_gap: A new gap for a run of `solve`. A tighter one takes a converged run further.
        time_limit: The seconds after which to stop again.
        max_iterations: The further iterations after which to stop again.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        What the function that made the folder returns: a `Result` for a run, and otherwise a dict.

    Raises:
        InputError: The folder holds nothing to carry on, or another process is using it.
    """
    check_numbers(rel_gap=rel_gap)
    path = Path(folder)
    with invoked(ranks, progress, time_limit, max_iterations) as invocation:
        analysis = invocation.ranks.first(lambda: runner.analysis_to_resume(path, rel_gap))
        if analysis:
            return carry_on(invocation, analysis, path, ranks)
        if needs_new_ranks(invocation, ranks):
            resume_elsewhere(invocation, path, "run", ranks, rel_gap)
            return load_result(path)
        return public_result(invocation.resume(path, rel_gap))


def load_result(folder: PathLike) -> Result:
    """Reads the result that a run has left in its folder.

    Args:
        folder: The `out` of `solve` or `evaluate`.

    Raises:
        InputError: The folder has no `results.h5`, or that is damaged.
    """
    return public_result(results.load_result(Path(folder)))


def report(folder: PathLike, *others: PathLike, out: PathLike | None = None) -> Path:
    """Writes a report as one HTML file, which needs no network.

    Args:
        folder: The folder of a run, an assessment, a hosting survey, a trade-off curve or a benchmark.
        *others: The folders of further runs, to compare with the first.
        out: The file to write. By default it is `report.html` in the first folder.

    Returns:
        The path of the report.

    Raises:
        InputError: A folder holds no result.
    """
    return write_report([Path(one) for one in (folder, *others)], None if out is None else Path(out))


def _start(
    invocation: Invocation, make_task: Callable[[], Task], out: PathLike | None, ranks: int | None, force: bool
) -> Result:
    task = invocation.ranks.first(make_task)
    kept_in = None if out is None else Path(out)
    if not needs_new_ranks(invocation, ranks):
        return public_result(invocation.start(task, kept_in, force))
    with folder_or_scratch(invocation, out) as folder:
        prepare(task, folder, force)
        resume_elsewhere(invocation, folder, "run", ranks)
        return replace(load_result(folder), folder=kept_in)
