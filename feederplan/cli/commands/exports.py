"""The command `export`."""

from argparse import Namespace

from feederplan.text import show, warn
from hpc.runs.results import load_result
from planning.export.files import write_export


def export_command(args: Namespace) -> int:
    export = write_export(load_result(args.folder), args.out, args.year, args.future, args.force)
    for warning in export.warnings:
        warn(warning)
    show(f"Wrote {args.out}: {export.description}")
    return 0
