"""The commands `check`, `cases` and `new`."""

import json
from argparse import Namespace

from cases.parsing.keys import parse_assignment
from cases.parsing.raw_study import bundled_names, description
from cases.reader import read_study
from feederplan.text import aligned, show, warn
from planning.study.study import Study


def study_of(args: Namespace) -> Study:
    """Reads the study of a command, with its `--set` flags, and prints its warnings."""
    study = read_study(args.study, dict(map(parse_assignment, args.set)))
    for warning in study.warnings:
        warn(warning)
    return study


def check_command(args: Namespace) -> int:
    study = study_of(args)
    if not args.json:
        show(f"{study.name} has no faults: {study.size}")
        return 0
    from planning.ac.power_flow import base_case

    figures = base_case(study)
    if figures["loss_mw"] is None:
        warn("at the table loads the AC power flow has no solution. Check the ohms, and MW against kW.")
    show(json.dumps(figures, indent=2))
    return 0


def cases_command(args: Namespace) -> int:
    show(*aligned([(name, description(name)) for name in bundled_names()], "<<", indent=""))
    return 0


def new_command(args: Namespace) -> int:
    from feederplan.api.studies import new

    new(args.folder, args.source)
    show(f"Wrote {args.folder}. Edit its tables, then run `feederplan check` and `feederplan solve` on it.")
    return 0
