"""doctor."""

from argparse import Namespace
from typing import TYPE_CHECKING

from decomposition.runtime.ranks import launched_rank
from feederplan.cli.commands.runs import on_ranks

if TYPE_CHECKING:
    from hpc.runs.run import Call


def doctor_command(args: Namespace) -> int:
    def examine(call: "Call") -> int:
        from hpc import doctor

        findings = list(doctor.examine(call.ranks, args.out))
        if call.ranks.is_first:
            print(
                "\n".join(f"{'ok' if ok else 'FAILED':7}{name}: {detail}" for name, ok, detail in findings), flush=True
            )
        call.ranks.all_of(None)
        return int(not all(ok for _, ok, _ in findings))

    if args.ranks is None and launched_rank() is None:
        args.ranks = 2
        args.argv = [*args.argv, "--ranks", "2"]
    return on_ranks(args, examine)
