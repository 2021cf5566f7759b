"""The command `assess`. Its slow imports wait until signals are caught."""

from argparse import Namespace

from decomposition.runtime.ranks import Ranks
from feederplan.cli.commands.analyses import start
from hpc.mpi import signals


def assess_command(args: Namespace) -> int:
    with signals.caught(ignore_afterwards=True) as received:
        from feederplan.progress import Console
        from hpc.analyses.assessment import Assessment
        from hpc.runs.run import Invocation
        from hpc.runs.supervisor import RunLimits

        invocation = Invocation(Ranks(), RunLimits(signals=received, started=args.started), Console())
        return start(invocation, Assessment(), lambda study: Assessment.first_record(study, args.plan), args)
