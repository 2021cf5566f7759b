"""The batch script. Only `setup` and `launcher`, which the user gives as shell code, ever become shell code."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpc.mpi.launch import mpiexec, python_module
from hpc.runs.supervisor import STOP_FILE
from planning.errors import InputError

_NAME = re.compile(r"[\w.,@+:/-]+", re.ASCII)
_TIME = re.compile(r"(?:([0-9]+)-)?([0-9]+(?::[0-9]+){0,2})")


@dataclass(frozen=True)
class Job:
    ranks: int = 1
    nodes: int | None = None
    time: str = "1:00:00"
    partition: str | None = None
    account: str | None = None
    warning_seconds: int | None = None
    most_jobs: int = 10
    options: Sequence[str] = ()
    setup: Sequence[str] = ()
    launcher: str | None = None

    def __post_init__(self) -> None:
        if faults := list(self._faults()):
            raise InputError(*faults)

    def _faults(self) -> Iterator[str]:
        if not (seconds := wall_seconds(self.time)):
            yield f"--time {self.time!r}: write a time above 0 as Slurm does: 90, 1:30:00 or 2-12:00:00."
        elif (self.warning_seconds or 0) >= seconds:
            yield f"--warning {self.warning_seconds}: the job has only {seconds} seconds. Give a shorter warning."
        for flag, name in (("--partition", self.partition), ("--account", self.account)):
            if name is not None and not _NAME.fullmatch(name):
                yield f"{flag} {name!r}: a name here may hold only letters, digits and . , @ + : / _ -"
        for option in self.options:
            if not option.isprintable() or not option.strip("- "):
                yield f"--sbatch {option!r}: give one option on one line, as in --sbatch=--qos=long."
        if (self.nodes or 1) > self.ranks:
            yield f"--nodes {self.nodes}: that is more than the {self.ranks} of --ranks. Each node needs a rank."


def wall_seconds(time: str) -> int | None:
    if not (match := _TIME.fullmatch(time)):
        return None
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def batch_script(job: Job, name: str, folder: Path) -> str:
    """No directive holds a path: the job is submitted from its folder, and its log goes there."""
    seconds = wall_seconds(job.time) or 0
    directives = {
        "job-name": "feederplan-" + re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-")[:40],
        "ntasks": job.ranks,
        "nodes": job.nodes,
        "cpus-per-task": 1,
        "time": job.time,
        "partition": job.partition,
        "account": job.account,
        "signal": f"B:USR1@{job.warning_seconds or min(300, max(seconds // 10, min(20, seconds // 2)))}",
        "output": "slurm-%j.out",
        "open-mode": "append",
    }
    setup = "".join(f"{line}\n" for line in job.setup)
    if {"%", "\\"} & set(str(folder.resolve())):  # Slurm would read the log's folder as a pattern
        directives["output"] = "/dev/null"
        setup = f'exec >> "slurm-$SLURM_JOB_ID.out" 2>&1\n{setup}'
    options = [f"--{key}={value}" for key, value in directives.items() if value is not None]
    options += [option if option.startswith("-") else f"--{option}" for option in job.options]
    launcher = job.launcher or (_command(mpiexec(job.ranks)) if job.ranks > 1 else "")
    header = "\n".join(f"#SBATCH {option}" for option in options)
    return f"""#!/bin/bash
{header}

# Every job of this run carries on from the checkpoint, so Slurm may also requeue it.
cd -- {_command([str(folder.absolute())])} || exit 1
job_number=${{1:-1}}
most_jobs={job.most_jobs}

# The warning before the wall time reaches the ranks as a file, whatever the launcher does with signals.
export {STOP_FILE}="$PWD/.stop-$SLURM_JOB_ID"
rm -f -- "${STOP_FILE}"
trap 'again=1; : > "${STOP_FILE}"' USR1
trap 'again=1; kill -TERM "$run"' TERM

{setup}{f"{launcher} ".lstrip()}{_command(python_module("feederplan", anywhere=True))} resume . &
run=$!
again=1
while [ -n "$again" ]; do
    again=
    wait "$run"
    code=$?
done

# Records the ending. After a warning, and only if the run has advanced, it submits the next job.
{_command(python_module("hpc.slurm.chain", anywhere=True))} "$code" "$job_number" "$most_jobs"
exit "$code"
"""


def _command(words: Sequence[str]) -> str:
    """Always on one line, so that no part of a name can be taken for a directive."""

    def quoted(word: str) -> str:
        if word.isprintable():
            return shlex.quote(word)
        return "$'" + "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape")) + "'"

    return " ".join(map(quoted, words))
