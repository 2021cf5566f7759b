"""Calls Slurm's own commands, sbatch and squeue."""

import os
import re
import subprocess
from pathlib import Path

from decomposition.errors import Error

SCRIPT = "job.sh"
UNKNOWN = "unknown"

_TIMEOUT_SECONDS = 120  # A busy controller answers slowly, but one that is down must not hang the caller.

# `sbatch --parsable` prints "ID" or "ID;CLUSTER". The usual sentence is accepted too.
_JOB_ID = re.compile(r"^(?:Submitted batch job )?([0-9]+)(?:;\S+)?$", re.MULTILINE)


def sbatch(folder: Path, job_number: int) -> str:
    """Submit the folder's script, with the job's place in the chain as its argument. Return the job's id."""
    where = f"The script is in {folder / SCRIPT}."
    try:
        done = _run(["sbatch", "--parsable", SCRIPT, str(job_number)], cwd=folder, env=_submission_environment())
    except FileNotFoundError:
        raise Error(f"sbatch was not found. Submit from a login node of a Slurm cluster. {where}") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Error(f"sbatch could not be run: {error}. {where}") from None
    ids = _JOB_ID.findall(done.stdout)
    if done.returncode or not ids:
        reason = (done.stderr or done.stdout).strip() or "it gave no reason"
        raise Error(f"sbatch refused the job: {reason}\n{where}")
    return str(ids[-1])


def _submission_environment() -> dict[str, str]:
    """Inside a job, leave out Slurm's variables, which would pass that job's resources on to the next."""
    if "SLURM_JOB_ID" not in os.environ:
        return dict(os.environ)
    return {name: value for name, value in os.environ.items() if name == "SLURM_CONF" or not name.startswith("SLURM_")}


def state(job: str) -> str | None:
    """Return a job's state as squeue words it: None once it has left the queue, or `UNKNOWN` without an answer."""
    try:
        done = _run(["squeue", "--noheader", "--format=%T", f"--jobs={job}"])
    except (OSError, subprocess.TimeoutExpired):
        return UNKNOWN
    if done.returncode:
        return None if "Invalid job id" in done.stderr else UNKNOWN
    return done.stdout.strip() or None


def _run(
    command: list[str], cwd: Path | None = None, env: dict[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=cwd,
        env=env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_TIMEOUT_SECONDS,
    )
