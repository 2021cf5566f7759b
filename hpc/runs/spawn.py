"""Lets a lone Python process have a folder carried on by ranks of its own."""

import os
import subprocess
import time
from collections.abc import Callable
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from decomposition.errors import Error
from hpc.mpi.launch import mpiexec, python_module
from hpc.runs.supervisor import RunLimits
from planning.errors import BAD_INPUT_EXIT_CODE, InputError
from planning.results.result import EXIT_CODES

KIND_TO_RESUME = "FEEDERPLAN_KIND_TO_RESUME"  # this variable tells the ranks which of the things in the folder is meant


_POLL_SECONDS = 0.02
_LAST_WORDS = 2_000  # characters of the log that an error quotes


def resume_on_new_ranks(
    folder: Path, kind: str, ranks: int, rel_gap: float | None, limits: RunLimits, hear: Callable[[str], None] | None
) -> None:
    """Runs `feederplan resume` under mpiexec, and waits for it. A signal to this process is passed on.

    `kind` is "run" or the name of an analysis.
    `hear` gets each line that the ranks log. Without it, they write to this process's standard error.
    """
    flags = {"--rel-gap": rel_gap, "--time-limit": limits.seconds, "--max-iterations": limits.iterations}
    command = [*mpiexec(ranks), *python_module("feederplan"), "resume", str(folder.absolute())]
    command += [f"{flag}={value}" for flag, value in flags.items() if value not in (None, inf)]
    with TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        with log.open("w") as writer, log.open(errors="replace") as reader:
            child = subprocess.Popen(
                command,
                env=os.environ | {KIND_TO_RESUME: kind},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=writer if hear else None,
                start_new_session=True,  # so that the ranks get a signal once, from here, and not from the terminal too
            )
            _follow(child, limits, reader.read, hear or (lambda _: None))
        last_words = log.read_text(errors="replace").strip()[-_LAST_WORDS:]
    if child.returncode not in EXIT_CODES.values():
        error = InputError if child.returncode == BAD_INPUT_EXIT_CODE else Error
        raise error(last_words or f"The ranks ended with exit code {child.returncode}.")


def _follow(
    child: subprocess.Popen[bytes], limits: RunLimits, read_log: Callable[[], str], hear: Callable[[str], None]
) -> None:
    unfinished_line = ""
    is_told_to_stop = False
    has_ended = False
    while not has_ended:
        time.sleep(_POLL_SECONDS)
        if limits.signals and not is_told_to_stop:
            child.terminate()
            is_told_to_stop = True
        has_ended = child.poll() is not None
        *lines, unfinished_line = (unfinished_line + read_log()).split("\n")
        for line in lines:
            hear(line)
