"""The command `doctor`."""

from argparse import Namespace
from typing import TYPE_CHECKING

from decomposition.runtime.ranks import launched_rank
from feederplan.cli.ranks import on_ranks
from feederplan.text import show

if TYPE_CHECKING:
    from hpc.runs.run import Invocation

_DEFAULT_RANKS = 2  # the fewest that show whether MPI works


def doctor_command(args: Namespace) -> int:
    def examine(invocation: "Invocation") -> int:
        from hpc import doctor

        findings = list(doctor.examine(invocation.ranks, args.out))
        if invocation.ranks.is_first:
            show(*(f"{'ok' if works else 'FAILED':7}{name}: {detail}" for name, works, detail in findings))
        return 0 if all(works for _, works, _ in findings) else 1

    if args.ranks is None and launched_rank() is None:
        args.ranks = _DEFAULT_RANKS
        args.argv = [*args.argv, "--ranks", str(_DEFAULT_RANKS)]
    return on_ranks(args, examine)
