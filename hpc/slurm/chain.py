"""The chain of Slurm jobs that carries one run to its end.

Each job's script ends with `python -m hpc.slurm.chain CODE NUMBER MOST`, in the run's folder. The arguments are the
run's exit code, the job's place in the chain, and the most jobs that the chain may have. That call submits the next
job if the wall time has cut this one off.

The folder's jobs.jsonl gets one line of JSON for each of two events:

    a job is submitted:  {"job": its id, "progress": the state of the checkpoint at that time}
    a job ends:          {"job": its id, "code": its exit code, "next": the next id or null, "verdict": why}

Scripts that wait in a queue rely on both the command and the file, so neither may change.
"""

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

_RECENT_JOBS = 3  # Each job costs a call of squeue, so only the latest ones without an ending are looked up.
_FILE_POLL_SECONDS = 0.2  # Reading jobs.jsonl is cheap, so an ending is noticed at once.
_FIRST_QUEUE_POLL_SECONDS = 2.0  # squeue loads the cluster's controller, so it is asked less often.
_QUEUE_POLL_GROWTH = 1.2  # The pause grows by this factor for as long as the job is in the queue.
_LONGEST_QUEUE_POLL_SECONDS = 60.0  # This bounds the delay in noticing that a job was killed.
_POLLS_UNTIL_LOST = 3  # A shared file system may show a job's ending only after the job has left the queue.


def submit(folder: Path, job_number: int = 1) -> str:
    """Submit the folder's script as the job with this place in the chain, and return its id."""
    progress = _progress(folder)
    job = queue.sbatch(folder, job_number)
    _record(folder, job=job, progress=progress)
    return job


def jobs(folder: Path) -> dict[str, dict[str, Any]]:
    """Return the merged records of each job, by id and with the oldest first. Damaged lines are skipped."""
    records: dict[str, dict[str, Any]] = {}
    with suppress(OSError):
        for line in (folder / JOBS).read_text(errors="replace").splitlines():
            with suppress(ValueError, KeyError, TypeError):
                event = json.loads(line)
                records.setdefault(event["job"], {}).update(event)
    return records


def queued(folder: Path) -> str | None:
    """Return a job of this run that is still waiting or running, if Slurm knows of one."""
    unfinished = [job for job, record in jobs(folder).items() if "code" not in record]
    for job in unfinished[-_RECENT_JOBS:]:
        if queue.state(job) not in (None, queue.UNKNOWN):
            return job
    return None


def wait(folder: Path, job: str, say: Callable[[str], None]) -> int:
    """Follow the chain from this job on, and return the exit code of its last job."""
    last_poll = time.monotonic()
    pause = _FIRST_QUEUE_POLL_SECONDS
    polls_absent = 0  # how many times in a row the job was not in the queue
    while True:
        record = jobs(folder).get(job, {})
        if "code" in record:
            say(f"Job {job} ended with exit code {record['code']}. {record['verdict']}".strip())
            if not record["next"]:
                return int(record["code"])
            job = record["next"]
            polls_absent = 0
        elif polls_absent >= _POLLS_UNTIL_LOST:
            raise Error(
                f"Job {job} left the queue without an ending: it was cancelled or killed. See its log in {folder}."
            )
        elif time.monotonic() > last_poll + pause:
            if queue.state(job) is None:
                polls_absent += 1
                pause = _FIRST_QUEUE_POLL_SECONDS
            else:
                polls_absent = 0
                pause = min(_QUEUE_POLL_GROWTH * pause, _LONGEST_QUEUE_POLL_SECONDS)
            last_poll = time.monotonic()
        time.sleep(_FILE_POLL_SECONDS)


def end(folder: Path, job: str, code: int, warned: bool, job_number: int, most_jobs: int) -> str:
    """Record how a job has ended, and submit the next one where that is of use. Return the decision, in words.

    `warned` says whether Slurm had warned the job of its wall time.
    """
    next_job = None
    try:
        if code not in EXIT_CODES.values():
            verdict = "It failed, so no job follows."
        elif code != EXIT_CODES[Status.STOPPED]:
            verdict = ""  # the run is finished
        elif not warned:
            verdict = "It was not stopped by its wall time, so no job follows."
        elif job_number >= most_jobs:
            verdict = f"It was the last of {most_jobs} jobs. Submit the run's folder to carry on."
        elif _progress(folder) == jobs(folder).get(job, {}).get("progress"):
            verdict = "It made no progress, so no job follows. Submit the run's folder with more --time."
        else:
            next_job = submit(folder, job_number + 1)
            verdict = f"Job {next_job} carries on."
    except Error as error:
        verdict = f"No job follows. {error}"
    _record(folder, job=job, code=code, next=next_job, verdict=verdict)
    return verdict


def _progress(folder: Path) -> str:
    """Sum up the checkpoint in a text that changes whenever the run advances."""
    state = checkpoint.load(folder).checkpoint.state
    return f"{len(state.history)} {state.lower} {state.upper}"


def _record(folder: Path, **event: Any) -> None:
    with (folder / JOBS).open("a") as file:
        file.write(json.dumps(event) + "\n")


def _main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it at the wall time, which may be about to pass
    code, job_number, most_jobs = map(int, sys.argv[1:])
    job = os.environ.get("SLURM_JOB_ID", "")
    stop_file = Path(os.environ[STOP_FILE])
    print(end(Path(), job, code, stop_file.exists(), job_number, most_jobs))
    stop_file.unlink(missing_ok=True)


if __name__ == "__main__":
    _main()
