"""submit and status."""

import sys
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from cases.parsing.raw_study import SETTINGS
from decomposition.gap import relative_gap
from decomposition.runtime.checkpoint import CURRENT
from feederplan import tasks
from feederplan.cli.commands.studies import study_of
from feederplan.console import aligned, money, printable, say
from hpc.mpi.memory import megabytes_a_rank
from hpc.runs import task_io
from hpc.runs.folder import JOBS, SUMMARY, fresh_folder, has_checkpoint, in_use, last_status
from hpc.runs.run import load_checkpoint, prepare
from hpc.slurm import chain, queue
from hpc.slurm.script import Job, batch_script
from planning.errors import InputError
from planning.task import Task


def submit_command(args: Namespace) -> int:
    shape = (args.ranks or args.nodes or 1, args.nodes, args.time, args.partition, args.account)
    job = Job(*shape, args.warning, args.max_jobs, args.sbatch, args.setup, args.launcher)
    task, folder = _existing_run(args) or _new_run(args)
    say(f"{task.study.name}: {task.study.size}")
    say(f"Memory estimate: up to {megabytes_a_rank(task.study, job.ranks):,} MB a rank")
    script = batch_script(job, task.study.name, folder)
    (folder / queue.SCRIPT).write_text(script, errors="surrogateescape")
    if args.dry_run:
        sys.stdout.write(script)
        say(f"Wrote {folder / queue.SCRIPT}, and did not submit it.")
        return 0
    number = chain.submit(folder)
    print(printable(f"Submitted job {number}. Its run and its log are in {folder}."), flush=True)
    return chain.wait(folder, number, say) if args.wait else 0


def status_command(args: Namespace) -> int:
    folder = args.folder
    running = in_use(args.folder)
    loaded = load_checkpoint(folder)
    if loaded.warning:
        say(f"Warning: {loaded.warning}")
    search = loaded.checkpoint.state
    asked = task_io.asked(loaded.checkpoint.texts)
    written = datetime.fromtimestamp(loaded.path.stat().st_mtime)
    state = (
        "running"
        if running
        else last_status(folder, len(search.history)) or ("interrupted" if search.history else "not begun")
    )
    rows = [("study", asked["study"]), ("method", asked["method"]), ("state", state)]
    for job, facts in list(chain.jobs(folder).items())[-5:]:
        ending = f"ended with exit code {facts['code']}. {facts['verdict']}" if "code" in facts else None
        rows.append((f"job {job}", ending or queue.state(job) or "has left the queue"))
    gap = relative_gap(search.upper, search.lower)
    rows += [
        ("iterations", len(search.history)),
        ("lower bound", money(search.lower)),
        ("best plan", money(search.upper)),
        ("gap", f"{gap:.2e}, of {asked['rel_gap']:g} asked for" if gap < float("inf") else "-"),
        ("checkpoint", f"{written:%Y-%m-%d %H:%M:%S}, {(datetime.now() - written).total_seconds():.0f} s ago"),
    ]
    print(printable("\n".join(line[2:] for line in aligned(rows, "<<"))))
    return 0


def _existing_run(args: Namespace) -> tuple[Task, Path] | None:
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
    # A dry run, or a job that Slurm refused, has left nothing that could be lost.
    unsent = [(folder / name).exists() for name in (queue.SCRIPT, CURRENT, JOBS, SUMMARY)] == [True, True, False, False]
    prepare(task, folder, args.force or (unsent and not load_checkpoint(folder).checkpoint.state.history))
    return task, folder


def _refuse_busy(folder: Path) -> None:
    if job := chain.queued(folder):
        raise InputError(f"{folder}: this folder is in use by job {job}. Cancel that job, or name another folder.")
    if in_use(folder):
        raise InputError(f"{folder}: this folder is in use by another run. Stop that one, or name another.")
