"""The commands, as functions. Under mpiexec or srun, every rank makes the same calls and gets the same result."""

import os
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cases import reader
from cases.parsing.dataframes import raw_study_of_tables
from cases.parsing.raw_study import bundled_names, raw_study_of_folder
from cases.writer import study_files, write_folder
from feederplan import tasks
from feederplan.console import Console
from feederplan.result import Result, public_result
from feederplan.tasks import Source
from hpc.mpi import signals
from hpc.mpi.launch import joined_ranks
from hpc.runs import reports
from hpc.runs.run import Call, prepare
from hpc.runs.spawn import resume_on_new_ranks
from hpc.runs.supervisor import Listener, RunLimits
from planning.study.study import Study
from planning.task import Task

Folder = str | os.PathLike[str]


def read_study(study: Source, *, settings: Mapping[str, Any] | None = None) -> Study:
    """Reads a folder, its study.toml or a bundled case, and raises `InputError` with every fault in it.

    `settings` replace keys of study.toml, as `--set` does: `{"finance.discount_rate": 0.05}`.
    """
    found = tasks.study_from(study, settings, "settings")
    return found if found is study else _warned(found)


def make_study(settings: Mapping[str, Any] | None = None, **tables: Any) -> Study:
    """Makes a study from the keys of study.toml and from tables, each named as its file is.

    A table is a list of dicts, a dict of columns or a DataFrame.
    """
    return _warned(reader.study_of(raw_study_of_tables(settings or {}, tables)))


def check(study: Source) -> dict[str, float | None]:
    """Checks a study, and gives the figures of `check --json`."""
    from planning.ac.power_flow import base_case

    return base_case(read_study(study))


def list_cases() -> list[str]:
    """The names of the bundled studies."""
    return bundled_names()


def new(folder: Folder, study: Source) -> None:
    """Writes a study into a new folder, self-contained, to edit."""
    if isinstance(study, Study):
        return write_folder(Path(folder), study_files(study))
    raw = raw_study_of_folder(study)
    return write_folder(Path(folder), study_files(reader.study_of(raw)), raw.folders)


def solve(
    study: Source,
    *,
    out: Folder | None = None,
    method: str = "benders",
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    fix: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Finds the best plan. Without `out`, nothing is written. `fix` is a plan: a file or a table."""
    tasks.check_numbers(rel_gap=rel_gap)
    with _call(ranks, time_limit, max_iterations, progress) as call:
        return _start(call, lambda: tasks.solving(read_study(study), method, rel_gap, fix), out, ranks, force)


def evaluate(
    study: Source,
    plan: Any,
    *,
    follow: str | None = None,
    out: Folder | None = None,
    ranks: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Costs a plan: a file, or a table such as `Result.plan`. With `follow`, all futures build as that one."""
    with _call(ranks, None, None, progress) as call:
        return _start(call, lambda: tasks.evaluating(read_study(study), plan, follow), out, ranks, force)


def resume(
    folder: Folder,
    *,
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    progress: bool = False,
) -> Result:
    """Carries a run on from its checkpoint."""
    tasks.check_numbers(rel_gap=rel_gap)
    with _call(ranks, time_limit, max_iterations, progress) as call:
        if (ranks or 1) > call.ranks.size:
            return public_result(resume_on_new_ranks(Path(folder), ranks or 1, rel_gap, call.limits, progress))
        return public_result(call.resume(Path(folder), rel_gap))


def load_result(folder: Folder) -> Result:
    """The result that a run has left in its folder."""
    return public_result(reports.load_result(Path(folder)))


def report(folder: Folder, *others: Folder, out: Folder | None = None) -> Path:
    """Writes the report of a run or a benchmark, and returns its path. Further runs are compared with the first."""
    return reports.write_report([Path(one) for one in (folder, *others)], None if out is None else Path(out), ())


@contextmanager
def _call(ranks: int | None, time_limit: float | None, max_iterations: int | None, progress: bool) -> Iterator[Call]:
    """After Ctrl-C the run stops in good order, and then the caller is interrupted too."""
    tasks.check_numbers(ranks=ranks, time_limit=time_limit, max_iterations=max_iterations)
    joined = joined_ranks(ranks)
    with signals.caught() as received, joined.together():
        seconds, iterations = (inf if limit is None else limit for limit in (time_limit, max_iterations))
        yield Call(joined, RunLimits(seconds, iterations, received), Console() if progress else _Warner())
    if signal.SIGINT in received:
        raise KeyboardInterrupt


def _start(call: Call, make_task: Callable[[], Task], out: Folder | None, ranks: int | None, force: bool) -> Result:
    task = call.ranks.first(make_task)
    folder = None if out is None else Path(out)
    if (ranks or 1) <= call.ranks.size:
        return public_result(call.start(task, folder, force))
    with TemporaryDirectory() as scratch:
        prepare(task, folder or Path(scratch), force)
        shown = isinstance(call.listener, Console)
        return public_result(
            replace(resume_on_new_ranks(folder or Path(scratch), ranks or 1, None, call.limits, shown), folder=folder)
        )


class _Warner(Listener):
    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


def _warned(study: Study) -> Study:
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=3)
    return study
