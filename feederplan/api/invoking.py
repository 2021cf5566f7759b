"""What the public functions that run something share: ranks, limits, signals and progress."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from feederplan.progress import Console, Logged
from feederplan.ranges import check_numbers
from feederplan.tasks import PathLike
from hpc.mpi import signals
from hpc.mpi.launch import joined_ranks
from hpc.runs.run import Invocation
from hpc.runs.spawn import resume_on_new_ranks
from hpc.runs.supervisor import RunLimits


@contextmanager
def invoked(
    ranks: int | None, progress: bool, time_limit: float | None = None, max_iterations: int | None = None
) -> Iterator[Invocation]:
    """The invocation of one call. A signal stops its work in good order, and then reaches the caller too."""
    check_numbers(ranks=ranks, time_limit=time_limit, max_iterations=max_iterations)
    joined = joined_ranks(ranks)
    with signals.passed_on() as received, joined.together():
        limits = RunLimits(
            seconds=inf if time_limit is None else time_limit,
            iterations=inf if max_iterations is None else max_iterations,
            signals=received,
        )
        yield Invocation(joined, limits, Console() if progress else Logged())


def needs_new_ranks(invocation: Invocation, ranks: int | None) -> bool:
    return (ranks or 1) > invocation.ranks.size


def resume_elsewhere(
    invocation: Invocation, folder: Path, kind: str, ranks: int | None, rel_gap: float | None = None
) -> None:
    """Has a folder carried on by new ranks, whose progress goes where this invocation's would."""
    listener = invocation.listener
    hear = listener.relay if isinstance(listener, Logged) else None
    resume_on_new_ranks(folder, kind, ranks or 1, rel_gap, invocation.limits, hear)


@contextmanager
def folder_or_scratch(invocation: Invocation, out: PathLike | None) -> Iterator[Path]:
    """The user's folder, or else one that is removed afterwards. Only the first rank ever opens it."""
    if out is not None:
        yield Path(out)
        return
    with ExitStack() as held:
        yield Path(invocation.ranks.first(lambda: held.enter_context(TemporaryDirectory())))
