"""The command line: from the arguments to a command, and from the way that it ends to an exit code."""

import os
import sys
import threading
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from decomposition.errors import Error
from decomposition.runtime.ranks import launched_rank
from feederplan.cli.arguments import parser
from feederplan.text import say
from hpc.mpi.launch import tune_process
from planning.errors import BAD_INPUT_EXIT_CODE, InputError

_FAILED = 1
_INTERRUPTED = 130  # as a shell reports SIGINT
_MOST_FAULTS = 200  # that are printed


def main() -> NoReturn:
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if any(thread.name == "HiGHS" for thread in threading.enumerate()):
        # A solve that did not heed the stop is still running, and would crash Python's own exit.
        if mpi := sys.modules.get("mpi4py.MPI"):
            mpi.Finalize()
        os._exit(code)
    sys.exit(code)


def run(argv: Sequence[str]) -> int:
    """Runs one command, and returns its exit code. Only the first rank prints."""
    started = time.monotonic()
    is_first_rank = not launched_rank()
    args = parser(speaks=is_first_rank).parse_args(argv)
    args.argv = argv
    args.started = started
    command = args.command
    if not is_first_rank and not command.on_all_ranks:
        return 0
    try:
        module = import_module(f"feederplan.cli.commands.{command.module}")
        return int(getattr(module, f"{command.name}_command")(args))
    except Error as error:
        if is_first_rank:
            say(_described(error))
        return BAD_INPUT_EXIT_CODE if isinstance(error, InputError) else _FAILED
    except BrokenPipeError:
        return _FAILED
    except OSError as error:
        say(f"Error: {error.filename or 'The system'}: {error.strerror}.")
        return _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED


def _described(error: Error) -> str:
    faults = error.faults if isinstance(error, InputError) else (str(error),)
    if len(faults) == 1:
        return f"Error: {faults[0]}"
    lines = [f"Error: the input has {len(faults)} faults.", *faults[:_MOST_FAULTS]]
    if len(faults) > _MOST_FAULTS:
        lines.append(f"and {len(faults) - _MOST_FAULTS} more")
    return "\n  ".join(lines)
