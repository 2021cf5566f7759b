"""The commands `submit` and `status`."""

import sys
from argparse import Namespace
from datetime import datetime
from math import isfinite
from pathlib import Path

from cases.parsing.raw_study import SETTINGS
from decomposition.gap import relative_gap
from decomposition.runtime.checkpoint import CURRENT
from feederplan import tasks
from feederplan.cli.commands.studies import study_of
from feederplan.text import aligned, say, show, warn
from hpc.analyses.base import Analysis
from hpc.analyses.runner import ANALYSES
from hpc.mpi.memory import megabytes_a_rank
from hpc.runs import task_io
from hpc.runs.folder import JOBS, SUMMARY, fresh_folder, has_checkpoint, in_use, last_status
from hpc.runs.run import load_checkpoint, prepare
from hpc.slurm import chain, queue
from hpc.slurm.script import Job, batch_script
from planning.errors import InputError
from planning.task import Task
from planning.words import money

_JOBS_SHOWN = 5  # the last ones


def submit_command(args: Namespace) -> int:
    job = Job(
        ranks=args.ranks or args.nodes or 1,
        nodes=args.nodes,
        time=args.time,
        partition=args.partition,
        account=args.account,
        warning_seconds=args.warning,
        most_jobs=args.max_jobs,
        options=args.sbatch,
        setup=args.setup,
        launcher=args.launcher,
    )
    task, folder = _existing_run(args) or _new_run(args)
    say(f"{task.study.name}: {task.study.size}")
    say(f"Memory estimate: up to {megabytes_a_rank(task.study, job.ranks):,} MB a rank")
    script = batch_script(job, task.study.name, folder)
    (folder / queue.SCRIPT).write_text(script, errors="surrogateescape")
    if args.dry_run:
        sys.stdout.write(script)
        say(f"Wrote {folder / queue.SCRIPT}, and did not submit it.")
        return 0
    job_id = chain.submit(folder)
    show(f"Submitted job {job_id}. Its run and its log are in {folder}.")
    return chain.wait(folder, job_id, say) if args.wait else 0


def status_command(args: Namespace) -> int:
    folder = args.folder
    is_running = in_use(folder)
    if not has_checkpoint(folder):
        for analysis in ANALYSES.values():
            if analysis.record_in(folder).exists() or analysis.working_record(folder).exists():
                _show_status_of_analysis(analysis, folder)
                return 0
    loaded = load_checkpoint(folder)
    if loaded.warning:
        warn(loaded.warning)
    state = loaded.checkpoint.state
    task = task_io.task_record(loaded.checkpoint.texts)
    iterations = len(state.history)
    gap = relative_gap(state.upper, state.lower)
    written = datetime.fromtimestamp(loaded.path.stat().st_mtime)
    age = (datetime.now() - written).total_seconds()
    rows = [
        ("study", task["study"]),
        ("method", task["method"]),
        ("state", "running" if is_running else _ending(folder, iterations)),
        *_job_rows(folder),
        ("iterations", iterations),
        ("lower bound", money(state.lower)),
        ("best plan", money(state.upper)),
        ("gap", f"{gap:.2e}, of {task['rel_gap']:g} asked for" if isfinite(gap) else "-"),
        ("checkpoint", f"{written:%Y-%m-%d %H:%M:%S}, {age:.0f} s ago"),
    ]
    show(*aligned(rows, "<<", indent=""))
    return 0


def _show_status_of_analysis(analysis: Analysis, folder: Path) -> None:
    rows = [("command", analysis.NAME)]
    if in_use(analysis.home(folder)):
        rows.append(("state", "running"))
    else:
        record = analysis.answer(folder)
        rows.append(("state", f"{record.get('status', 'ended')}. {record.get('message', '')}"))
    show(*aligned(rows, "<<", indent=""))


def _ending(folder: Path, iterations: int) -> str:
    return last_status(folder, iterations) or ("interrupted" if iterations else "not begun")


def _job_rows(folder: Path) -> list[tuple[str, str]]:
    rows = []
    for job_id, facts in list(chain.jobs(folder).items())[-_JOBS_SHOWN:]:
        if "code" in facts:
            words = f"ended with exit code {facts['code']}. {facts['verdict']}"
        else:
            words = queue.state(job_id) or "has left the queue"
        rows.append((f"job {job_id}", words))
    return rows


def _existing_run(args: Namespace) -> tuple[Task, Path] | None:
    """The run to carry on, if a run's folder was given in place of a study."""
    folder = Path(args.study)
    if not has_checkpoint(folder) or (folder / SETTINGS).exists():
        return None
    if args.out or args.set or args.fix or args.force or args.rel_gap is not None or args.method != "benders":
        raise InputError(f"{folder} is a run, which keeps its folder, study, method and gap. Leave those flags out.")
    _refuse_busy(folder)
    return task_io.task_of(load_checkpoint(folder).checkpoint.texts), folder


def _new_run(args: Namespace) -> tuple[Task, Path]:
    task = tasks.solving(study_of(args), args.method, args.rel_gap, args.fix)
    folder = args.out or fresh_folder(task.study.name)
    _refuse_busy(folder)
    if (folder / queue.SCRIPT).exists() and not (args.force or has_checkpoint(folder)):
        raise InputError(f"{folder}: it holds a {queue.SCRIPT} already. Name another folder, or give --force.")
    prepare(task, folder, force=args.force or _was_never_submitted(folder))
    return task, folder


def _was_never_submitted(folder: Path) -> bool:
    """A dry run, or a job that Slurm refused, has left nothing that could be lost."""
    is_prepared = (folder / queue.SCRIPT).exists() and (folder / CURRENT).exists()
    has_run = (folder / JOBS).exists() or (folder / SUMMARY).exists()
    return is_prepared and not has_run and not load_checkpoint(folder).checkpoint.state.history


def _refuse_busy(folder: Path) -> None:
    if job_id := chain.queued(folder):
        raise InputError(f"{folder}: this folder is in use by job {job_id}. Cancel that job, or name another folder.")
    if in_use(folder):
        raise InputError(f"{folder}: this folder is in use by another run. Stop that one, or name another.")
