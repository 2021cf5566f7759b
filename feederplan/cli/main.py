"""The command line: from arguments to a command, and from its ending to an exit code."""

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
from hpc.mpi.launch import tune_process
from planning.errors import InputError

_MOST_FAULTS = 200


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
    started = time.monotonic()
    speaks = not launched_rank()
    args = parser(speaks).parse_args(argv)
    args.argv = argv
    args.started = started
    module, function = args.command
    if not speaks and not args.on_all_ranks:
        return 0
    try:
        return int(getattr(import_module(f"feederplan.cli.commands.{module}"), function)(args))
    except Error as error:
        if speaks:
            _report(error)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        return 1
    except OSError as error:
        _report(Error(f"{error.filename or 'The system'}: {error.strerror}."))
        return 1
    except KeyboardInterrupt:
        return 130


def _report(error: Error) -> None:
    from feederplan.console import say

    faults = error.faults if isinstance(error, InputError) else (str(error),)
    if len(faults) == 1:
        return say(f"Error: {faults[0]}")
    more = [f"and {len(faults) - _MOST_FAULTS} more"] if len(faults) > _MOST_FAULTS else []
    return say("\n  ".join([f"Error: the input has {len(faults)} faults.", *faults[:_MOST_FAULTS], *more]))
