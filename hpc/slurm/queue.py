"""Slurm's own commands."""

import os
import re
import subprocess
from pathlib import Path

from decomposition.errors import Error

SCRIPT = "job.sh"
UNKNOWN = "unknown"
_PATIENCE_SECONDS = 120


def sbatch(folder: Path, job_number: int) -> str:
    """Returns the job's id."""
    # Inside a job, Slurm's variables would pass this job's shape on to the next.
    inherited = "SLURM_JOB_ID" in os.environ
    environment = {
        k: v for k, v in os.environ.items() if not (inherited and k.startswith("SLURM_")) or k == "SLURM_CONF"
    }
    kept = f"The script is in {folder / SCRIPT}."
    try:
        done = _run(["sbatch", "--parsable", SCRIPT, str(job_number)], cwd=folder, env=environment)
    except FileNotFoundError:
        raise Error(f"sbatch was not found. Submit from a login node of a Slurm cluster. {kept}") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Error(f"sbatch could not be run: {error}. {kept}") from None
    ids = re.findall(r"^(?:Submitted batch job )?([0-9]+)(?:;\S+)?$", done.stdout, re.MULTILINE)
    if done.returncode or not ids:
        raise Error(f"sbatch refused the job: {(done.stderr or done.stdout).strip() or 'it gave no reason'}\n{kept}")
    return str(ids[-1])


def state(job: str) -> str | None:
    """As squeue words it. None once the job has left the queue, and `UNKNOWN` where Slurm does not answer."""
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
        timeout=_PATIENCE_SECONDS,
    )
