"""import and scenarios."""

from argparse import Namespace

from cases.parsing.raw_study import SETTINGS
from cases.reader import read_study
from cases.writer import refuse_existing, write_folder
from feederplan.console import aligned, printable, say
from planning.errors import InputError


def import_command(args: Namespace) -> int:
    from cases.importers.conversion import COSTS, SERIES, convert
    from planning.ac.power_flow import base_case

    refuse_existing(args.out)
    sites = {"pv": args.pv, "wind": args.wind, "storage": args.storage, "transformer": args.transformers}
    imported = convert(args.source, sites, args.costs, args.leave_out, args.switches)
    write_folder(args.out, imported.files)
    flow = base_case(imported.study)
    lines = [f"Wrote {args.out}: {imported.study.size}", f"Total load {flow['load_mw']:.6g} MW"]
    if flow["loss_mw"] is None:
        lines[-1] += ", at which the AC power flow has no solution. Check the file's units."
    else:
        lines[-1] += f", losses {1000 * flow['loss_mw']:.2f} kW, lowest voltage {flow['min_vm_pu']:.4f} pu"
    lines += ["Not carried over:", *(f"  {note}" for note in imported.notes or ["nothing"])]
    lines += [f"The prices, the one day and the horizon are placeholders: see {args.out / SETTINGS}."]
    lines += [f"The candidates' costs and their sources are in {args.out / COSTS}."] * bool(imported.study.candidates)
    lines += [f"The network's own year of profiles is in {args.out / SERIES}."] * (SERIES in imported.files)
    print(printable("\n".join(lines)))
    return 0


def scenarios_command(args: Namespace) -> int:
    from cases.sampling import installing, reduction
    from cases.sampling.days import read_days

    if (args.blocks is None) != (args.levels is None):
        raise InputError("--blocks and --levels go together. Give both, or neither.")
    folder = args.study.parent if args.study.name == SETTINGS else args.study
    if args.out:
        refuse_existing(args.out)
    elif not (folder / SETTINGS).is_file():
        raise InputError(
            f"--study {args.study}: this is no folder with a {SETTINGS}. For a bundled case, give --out too."
        )
    study = read_study(args.study)
    notes = list[str]()
    days = read_days(args.series, study.profiles, args.step_hours, args.timezone, notes)
    days = installing.completed(days, study, str(args.series), notes)
    if args.blocks:
        sample = reduction.blocks(days, study, args.blocks, args.levels)
    else:
        sample = reduction.typical_days(days, study, args.days, args.seed) if args.days else reduction.every_day(days)
    files = installing.files_with(study, sample, args.step_hours)
    for note in notes:
        say(f"Warning: {note}")

    lines = [f"Wrote {len(sample.names):,} scenarios, from {len(days.dates):,} days, to {args.out or folder}."]
    if args.out:
        write_folder(args.out, files, [folder])
    elif kept := installing.replace_in(
        folder, files, None if study.settings.step_hours == args.step_hours else args.step_hours
    ):
        lines.append(f"What they replace is kept in {kept}.")
    rows = [
        (name, *(f"{round(100 * e, 2) + 0:+.2f} %" for e in pair))
        for name, pair in reduction.errors(sample, days).items()
    ]
    print(printable("\n".join([*lines, *aligned([("profile", "error in energy", "error in peak"), *rows], "<>>")])))
    return 0
