"""Writes the batch script of a run.

Of all that a user gives, only `setup` and `launcher` become shell code, as they are meant to. Everything else is
checked or quoted.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpc.mpi.launch import mpiexec, python_module
from hpc.runs.supervisor import STOP_FILE
from planning.errors import InputError

# By default, Slurm warns a job a tenth of its wall time before the end, within these limits.
_WARNING_DIVISOR = 10
_SHORTEST_WARNING_SECONDS = 20  # The run needs time to stop and to write its checkpoint.
_LONGEST_WARNING_SECONDS = 300  # The time after the warning is lost to the solve.
_LONGEST_JOB_NAME = 40  # This much of the study's name goes into the job's.

_SAFE_NAME = re.compile(r"[\w.,@+:/-]+", re.ASCII)
_WALL_TIME = re.compile(r"(?:(?P<days>[0-9]+)-)?(?P<clock>[0-9]+(?::[0-9]+){0,2})")


@dataclass(frozen=True)
class Job:
    """What each job of a run asks of Slurm. Bad values raise an InputError that names the flags of `submit`."""

    ranks: int = 1
    nodes: int | None = None
    time: str = "1:00:00"  # the wall time, as Slurm writes it
    partition: str | None = None
    account: str | None = None
    warning_seconds: int | None = None  # how long before the wall time the run is told to stop
    most_jobs: int = 10  # in one chain
    options: Sequence[str] = ()  # further options for sbatch
    setup: Sequence[str] = ()  # lines of shell code that run first
    launcher: str | None = None  # shell code that starts the ranks, in place of mpiexec

    def __post_init__(self) -> None:
        faults = list(self._faults())
        if faults:
            raise InputError(*faults)

    def _faults(self) -> Iterator[str]:
        seconds = wall_seconds(self.time)
        if not seconds:
            yield f"--time {self.time!r}: write a time above 0 as Slurm does: 90, 1:30:00 or 2-12:00:00."
        elif (self.warning_seconds or 0) >= seconds:
            yield f"--warning {self.warning_seconds}: the job has only {seconds} seconds. Give a shorter warning."
        for flag, name in (("--partition", self.partition), ("--account", self.account)):
            if name is not None and not _SAFE_NAME.fullmatch(name):
                yield f"{flag} {name!r}: a name here may hold only letters, digits and . , @ + : / _ -"
        for option in self.options:
            if not option.isprintable() or not option.strip("- "):
                yield f"--sbatch {option!r}: give one option on one line, as in --sbatch=--qos=long."
        if (self.nodes or 1) > self.ranks:
            yield f"--nodes {self.nodes}: that is more than the {self.ranks} of --ranks. Each node needs a rank."


def wall_seconds(time: str) -> int | None:
    """Convert one of Slurm's forms of a time: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. Anything else gives None."""
    match = _WALL_TIME.fullmatch(time)
    if match is None:
        return None
    numbers = [int(number) for number in match["clock"].split(":")]
    starts_with_hours = match["days"] is not None or len(numbers) == 3
    units = (3600, 60, 1) if starts_with_hours else (60, 1)
    clock_seconds = sum(number * unit for number, unit in zip(numbers, units, strict=False))
    return 86_400 * int(match["days"] or 0) + clock_seconds


def batch_script(job: Job, name: str, folder: Path) -> str:
    """Return the script that carries on the run in `folder`, whose study is called `name`.

    No directive holds a path, because the job is submitted from that folder and its log goes there.

    In the script, a trapped signal makes `wait` return while the run is still stopping. The traps therefore set
    `again`, and the loop waits once more for the run's own exit code.
    """
    log = "slurm-%j.out"
    setup = "".join(f"{line}\n" for line in job.setup)
    if {"%", "\\"} & set(str(folder.resolve())):
        # Slurm would read the log's folder as a pattern, so the script opens its log by itself.
        log = "/dev/null"
        setup = f'exec >> "slurm-$SLURM_JOB_ID.out" 2>&1\n{setup}'
    header = "\n".join(f"#SBATCH {option}" for option in _sbatch_options(job, name, log))
    feederplan = _shell_command(python_module("feederplan", anywhere=True))
    launched_feederplan = f"{_launcher(job)} {feederplan}".lstrip()
    end_job = _shell_command(python_module("hpc.slurm.chain", anywhere=True))
    return f"""#!/bin/bash
{header}

# Every job of this run carries on from the checkpoint, so Slurm may also requeue it.
cd -- {_shell_command([str(folder.absolute())])} || exit 1
job_number=${{1:-1}}
most_jobs={job.most_jobs}

# The warning before the wall time reaches the ranks as a file, whatever the launcher does with signals.
export {STOP_FILE}="$PWD/.stop-$SLURM_JOB_ID"
rm -f -- "${STOP_FILE}"
trap 'again=1; : > "${STOP_FILE}"' USR1
trap 'again=1; kill -TERM "$run"' TERM

{setup}{launched_feederplan} resume . &
run=$!
again=1
while [ -n "$again" ]; do
    again=
    wait "$run"
    code=$?
done

# Records the ending. After a warning, and only if the run has advanced, it submits the next job.
{end_job} "$code" "$job_number" "$most_jobs"
exit "$code"
"""


def _sbatch_options(job: Job, name: str, log: str) -> list[str]:
    safe_name = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-")[:_LONGEST_JOB_NAME]
    directives = {
        "job-name": f"feederplan-{safe_name}",
        "ntasks": job.ranks,
        "nodes": job.nodes,
        "cpus-per-task": 1,
        "time": job.time,
        "partition": job.partition,
        "account": job.account,
        "signal": f"B:USR1@{_warning_seconds(job)}",  # B sends it to the batch shell alone
        "output": log,
        "open-mode": "append",
    }
    options = [f"--{key}={value}" for key, value in directives.items() if value is not None]
    options += [option if option.startswith("-") else f"--{option}" for option in job.options]
    return options


def _warning_seconds(job: Job) -> int:
    if job.warning_seconds:
        return job.warning_seconds
    seconds = wall_seconds(job.time) or 0
    shortest = min(_SHORTEST_WARNING_SECONDS, seconds // 2)  # even a very short job keeps half of its time
    return min(max(seconds // _WARNING_DIVISOR, shortest), _LONGEST_WARNING_SECONDS)


def _launcher(job: Job) -> str:
    if job.launcher:
        return job.launcher
    return _shell_command(mpiexec(job.ranks)) if job.ranks > 1 else ""


def _shell_command(words: Sequence[str]) -> str:
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """Quote a word for bash on a single line, so that nothing after a line break can be taken for a directive."""
    if word.isprintable():
        return shlex.quote(word)
    escapes = "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape"))
    return f"$'{escapes}'"
