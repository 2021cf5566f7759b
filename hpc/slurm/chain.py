"""The jobs of one run. Each that is cut off by its wall time submits the next, by running this module."""

import json
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from decomposition.errors import Error
from decomposition.runtime import checkpoint
from hpc.runs.folder import JOBS
from hpc.runs.supervisor import STOP_FILE
from hpc.slurm import queue
from planning.results.result import EXIT_CODES, Status


def submit(folder: Path, job_number: int = 1) -> str:
    progress = _progress(folder)
    job = queue.sbatch(folder, job_number)
    _record(folder, job=job, progress=progress)
    return job


def jobs(folder: Path) -> dict[str, dict[str, Any]]:
    """What is known of each job, by id, the oldest first."""
    known: dict[str, dict[str, Any]] = {}
    with suppress(OSError):
        for line in (folder / JOBS).read_text(errors="replace").splitlines():
            with suppress(ValueError, KeyError, TypeError):
                event = json.loads(line)
                known.setdefault(event["job"], {}).update(event)
    return known


def queued(folder: Path) -> str | None:
    """A job of this run that Slurm still holds."""
    unfinished = [job for job, facts in jobs(folder).items() if "code" not in facts]
    return next((job for job in unfinished[-3:] if queue.state(job) not in (None, queue.UNKNOWN)), None)


def wait(folder: Path, job: str, say: Callable[[str], None]) -> int:
    """The exit code of the last job in the chain that starts with this one."""
    asked = time.monotonic()
    pause = 2.0
    gone = 0
    while True:
        facts = jobs(folder).get(job, {})
        if "code" in facts:
            say(f"Job {job} ended with exit code {facts['code']}. {facts['verdict']}".strip())
            if not facts["next"]:
                return int(facts["code"])
            job = facts["next"]
            gone = 0
        elif gone >= 3:  # a shared file system may show the job's last words late
            raise Error(
                f"Job {job} left the queue without an ending: it was cancelled or killed. See its log in {folder}."
            )
        elif time.monotonic() > asked + pause:
            gone = gone + 1 if queue.state(job) is None else 0
            asked = time.monotonic()
            pause = 2.0 if gone else min(1.2 * pause, 60.0)
        time.sleep(0.2)


def end(folder: Path, job: str, code: int, warned: bool, job_number: int, most_jobs: int) -> str:
    """Records how a job has ended, and submits the next where that is of use. Returns what it has decided."""
    following = None
    verdict = ""
    try:
        if code != EXIT_CODES[Status.STOPPED]:
            verdict = "" if code in EXIT_CODES.values() else "It failed, so no job follows."
        elif not warned:
            verdict = "It was not stopped by its wall time, so no job follows."
        elif job_number >= most_jobs:
            verdict = f"It was the last of {most_jobs} jobs. Submit the run's folder to carry on."
        elif _progress(folder) == jobs(folder).get(job, {}).get("progress"):
            verdict = "It made no progress, so no job follows. Submit the run's folder with more --time."
        else:
            following = submit(folder, job_number + 1)
            verdict = f"Job {following} carries on."
    except Error as error:
        verdict = f"No job follows. {error}"
    _record(folder, job=job, code=code, next=following, verdict=verdict)
    return verdict


def _progress(folder: Path) -> str:
    state = checkpoint.load(folder).checkpoint.state
    return f"{len(state.history)} {state.lower} {state.upper}"


def _record(folder: Path, **event: Any) -> None:
    with (folder / JOBS).open("a") as file:
        file.write(json.dumps(event) + "\n")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    exit_code, number, most = map(int, sys.argv[1:])
    stop_file = Path(os.environ[STOP_FILE])
    print(end(Path(), os.environ.get("SLURM_JOB_ID", ""), exit_code, stop_file.exists(), number, most))
    stop_file.unlink(missing_ok=True)
