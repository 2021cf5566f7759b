"""The MPI ranks of a run. All of them run the same code, and meet in the calls below."""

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

_LAUNCHERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")


class Ranks:
    """An MPI communicator, or none for a lone process.

    What one rank raises inside `each`, `first` or `gather`, every rank raises.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self.clock = Clock()
        self.while_waiting: Callable[[], object] = lambda: None
        self._shared: BaseException | None = None
        self._calls: list[Any] = []  # the requests of this rank's alarm
        self._heard: list[str] = []

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def each(self, work: Callable[[], T]) -> list[T]:
        """Runs `work` on every rank, and gives all the results to all."""
        return self.all_of(self.locally(work))

    def all_of(self, value: T) -> list[T]:
        """Every rank's value."""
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
        self.clock.counts["collectives"] += 3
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
        failures: list[Error] = [f for f in self.comm.allgather(failure) if f is not None]
        if failures:
            raise self.shared(min(failures, key=lambda f: isinstance(f, Stopped)))
        return result

    def shared(self, error: Error) -> Error:
        """Marks an error as one that every rank is about to raise."""
        self._shared = error
        return error

    def raise_alarm(self, reason: str) -> None:
        """Tells the other ranks, which may be deep in their work, that this one wants to stop."""
        if not self._calls:
            self._calls = [self.comm.isend(reason, rank) for rank in range(self.size) if rank != self.rank]

    def alarm(self) -> str | None:
        """The reason that another rank has given."""
        if self.size > 1 and not self._heard and self.comm.iprobe():
            self._heard.append(self.comm.recv())
        return self._heard[0] if self._heard else None

    def clear_alarms(self) -> None:
        """Called by all ranks together, once they have stopped."""
        for _ in range(sum(self.all_of(bool(self._calls))) - bool(self._calls) - len(self._heard)):
            self.comm.recv()
        for call in self._calls:
            call.wait()
        self._calls = []
        self._heard = []

    @contextmanager
    def together(self) -> Iterator[None]:
        """Ends all ranks if one leaves the block by an exception that the others do not know of."""
        try:
            yield
        except BaseException as error:
            if self.size > 1 and error is not self._shared:
                print(f"Rank {self.rank} failed, which ends all ranks.", file=sys.stderr)
                traceback.print_exception(error)
                sys.stderr.flush()
                time.sleep(0.2)  # the launcher drops what it has not yet forwarded
                self.comm.Abort(1)
            raise

    def _wait(self) -> None:
        """A barrier that sleeps. MPI's own spins, which starves the working ranks of a small machine."""
        request = self.comm.Ibarrier()
        start = time.monotonic()
        with self.clock("waiting"):
            while not request.Test():
                self.while_waiting()
                time.sleep(min(0.02 * (time.monotonic() - start), 0.01))


def launched_rank() -> int | None:
    """This process's rank by its launcher's word, or None where there is no launcher."""
    return next((int(os.environ[name]) for name in _LAUNCHERS if name in os.environ), None)


@cache
def world() -> Ranks:
    """All the ranks that a launcher has started. MPI is loaded only where there is a launcher."""
    if launched_rank() is None:
        return Ranks()
    from mpi4py import MPI

    return Ranks(MPI.COMM_WORLD.Dup())
