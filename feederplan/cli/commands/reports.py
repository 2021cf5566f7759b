"""report."""

from argparse import Namespace

from feederplan.console import printable
from hpc.runs.reports import write_report


def report_command(args: Namespace) -> int:
    print(printable(f"Wrote {write_report(args.folders, args.out, args.scenario)}"))
    return 0
