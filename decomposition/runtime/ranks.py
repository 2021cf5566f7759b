"""The MPI ranks of a run. All of them run the same code, and meet in the collective calls of `Ranks`.

A rank that raised an error alone would leave the others waiting for ever. So these calls share errors as well as
results, and `Ranks.together` aborts the run on any error that has not been shared.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from decomposition.errors import Error, Stopped
from decomposition.runtime.clock import Clock

T = TypeVar("T")

# The environment variables in which the various MPI launchers give a process its rank.
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")

_COLLECTIVES_PER_CALL = 3  # the barrier, the exchange of errors, and the exchange of results that usually follows
_SLEEP_SHARE = 0.02  # a waiting rank sleeps for this share of its wait so far, so short waits stay short
_LONGEST_SLEEP_SECONDS = 0.01  # a longer sleep frees the core for longer, and notices the end of the wait later
_ABORT_DELAY_SECONDS = 0.2  # on an abort, the launcher drops the output that it has not yet forwarded


class Ranks:
    """Wraps an MPI communicator, or stands for a lone process if there is none.

    If the work given to `each`, `gather`, `first` or `locally` fails on one rank, every rank raises the error.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self.clock = Clock()
        self.while_waiting: Callable[[], object] = lambda: None  # is called again and again at a barrier
        self._shared_error: BaseException | None = None  # the last error that all ranks have raised together
        self._alarms_sent: list[Any] = []  # the MPI requests of this rank's alarm, one for each other rank
        self._alarm_received: str | None = None

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def each(self, work: Callable[[], T]) -> list[T]:
        """Runs `work` on every rank, and gives all the results to all."""
        return self.all_of(self.locally(work))

    def all_of(self, value: T) -> list[T]:
        """Gives every rank's value to all, in the order of the ranks."""
        return self.comm.allgather(value) if self.size > 1 else [value]

    def gather(self, work: Callable[[], T]) -> list[T]:
        """Runs `work` on every rank. The first gets all the results, and the others none."""
        result = self.locally(work)
        return (self.comm.gather(result) or []) if self.size > 1 else [result]

    def first(self, work: Callable[[], T]) -> T:
        """Runs `work` on the first rank, and gives its result to all."""
        result: Any = self.locally(lambda: work() if self.is_first else None)
        return self.comm.bcast(result) if self.size > 1 else result

    def locally(self, work: Callable[[], T]) -> T:
        """Runs `work` on every rank. Each keeps its own result."""
        self.clock.counts["collectives"] += _COLLECTIVES_PER_CALL
        if self.size == 1:
            return work()
        failure: Error | None = None
        try:
            result = work()
        except Error as error:
            failure = error
        except Exception:
            failure = Error(f"Rank {self.rank} failed.\n{traceback.format_exc().rstrip()}")
        self._wait()
        failures: list[Error] = [error for error in self.comm.allgather(failure) if error is not None]
        if failures:
            faults = [error for error in failures if not isinstance(error, Stopped)]
            raise self.shared(faults[0] if faults else failures[0])  # a fault matters more than a request to stop
        return result

    def shared(self, error: Error) -> Error:
        """Marks an error as one that every rank is about to raise."""
        self._shared_error = error
        return error

    def raise_alarm(self, reason: str) -> None:
        """Tells the other ranks, which may be deep in their work, that this one wants to stop."""
        if not self._alarms_sent:
            self._alarms_sent = [self.comm.isend(reason, rank) for rank in range(self.size) if rank != self.rank]

    def alarm(self) -> str | None:
        """Returns the reason that another rank has given for stopping, if one has. It does not wait."""
        if self.size > 1 and self._alarm_received is None and self.comm.iprobe():
            self._alarm_received = self.comm.recv()
        return self._alarm_received

    def clear_alarms(self) -> None:
        """Receives the alarms that are still on their way. All ranks call it together, once they have stopped."""
        has_sent = self.all_of(bool(self._alarms_sent))  # by rank
        unread = len([rank for rank in range(self.size) if has_sent[rank] and rank != self.rank])
        if self._alarm_received is not None:
            unread -= 1
        for _ in range(unread):
            self.comm.recv()
        for request in self._alarms_sent:
            request.wait()
        self._alarms_sent = []
        self._alarm_received = None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Ends all ranks if one leaves the block by an exception that the others do not know of."""
        try:
            yield
        except BaseException as error:
            if self.size > 1 and error is not self._shared_error:
                print(f"Rank {self.rank} failed, which ends all ranks.", file=sys.stderr)
                traceback.print_exception(error)
                sys.stderr.flush()
                time.sleep(_ABORT_DELAY_SECONDS)
                self.comm.Abort(1)
            raise

    def _wait(self) -> None:
        """Waits for all ranks, and sleeps meanwhile. MPI's own barrier spins, which starves a small machine."""
        request = self.comm.Ibarrier()
        start = time.monotonic()
        with self.clock("waiting"):
            while not request.Test():
                self.while_waiting()
                waited = time.monotonic() - start
                time.sleep(min(_SLEEP_SHARE * waited, _LONGEST_SLEEP_SECONDS))


def launched_rank() -> int | None:
    """Returns the rank that an MPI launcher has given this process, or None if no launcher has started it."""
    for name in _RANK_VARIABLES:
        if name in os.environ:
            return int(os.environ[name])
    return None


@cache
def world() -> Ranks:
    """Returns all the ranks that a launcher has started. MPI is loaded only if there is a launcher."""
    if launched_rank() is None:
        return Ranks()
    from mpi4py import MPI

    return Ranks(MPI.COMM_WORLD.Dup())
