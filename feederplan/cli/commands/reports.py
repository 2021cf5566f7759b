"""The command `report`."""

from argparse import Namespace

from feederplan.text import show
from hpc.reports import write_report


def report_command(args: Namespace) -> int:
    show(f"Wrote {write_report(args.folders, args.out, args.scenario)}")
    return 0
