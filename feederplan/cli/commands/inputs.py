"""The commands `import` and `scenarios`."""

from argparse import Namespace

from cases.reader import read_study
from cases.writer import refuse_existing, write_folder
from feederplan.text import aligned, show, warn
from planning.study.placeholders import placeholders_in_use
from planning.study.study import Study


def import_command(args: Namespace) -> int:
    from cases.importers.conversion import CATALOGUE, COSTS, SERIES, convert

    refuse_existing(args.out)
    sites = {"pv": args.pv, "wind": args.wind, "storage": args.storage, "transformer": args.transformers}
    imported = convert(args.source, sites, args.costs, args.leave_out, args.switches, args.reinforce, args.catalogue)
    write_folder(args.out, imported.files)
    show(f"Wrote {args.out}: {imported.study.size}", _base_case(imported.study))
    show("Not carried over:", *(f"  {note}" for note in imported.notes or ["nothing"]))
    if imported.assumptions:
        show("Assumed:", *(f"  {assumption}" for assumption in imported.assumptions))
    show(f"Made up, and listed in {args.out / 'placeholders.csv'}: {', '.join(placeholders_in_use(imported.study))}.")
    if args.reinforce:
        show(f"The cables and transformers on offer, their costs and their sources are in {args.out / CATALOGUE}.")
    if any(sites.values()):
        show(f"The candidates' costs and their sources are in {args.out / COSTS}.")
    if SERIES in imported.files:
        show(f"The network's own year of profiles is in {args.out / SERIES}.")
    return 0


def scenarios_command(args: Namespace) -> int:
    from feederplan import sampling

    request = sampling.SamplingRequest(
        args.series, args.days, args.blocks, args.levels, args.step_hours, args.timezone, args.seed, args.worst_cases
    )
    folder = sampling.study_folder(args.study)
    sampling.check_request(request, folder, args.out)
    summary = sampling.write_scenarios(request, read_study(args.study), folder, args.out)
    for warning in summary.warnings:
        warn(warning)
    show(f"Wrote {summary.scenarios:,} scenarios, from {summary.days_read:,} days, to {args.out or folder}.")
    if summary.worst_cases:
        show(f"The limits must also hold in these worst cases, which have no hours: {', '.join(summary.worst_cases)}.")
    if summary.backup:
        show(f"What they replace is kept in {summary.backup}.")
    rows = [(name, _percent(energy), _percent(peak)) for name, (energy, peak) in summary.errors.items()]
    show(*aligned([("profile", "error in energy", "error in peak"), *rows], "<>>"))
    return 0


def _base_case(study: Study) -> str:
    """The figures that a user can compare with those of the tool that the file came from."""
    from planning.ac.power_flow import base_case

    flow = base_case(study)
    load = f"Total load {flow['load_mw']:.6g} MW"
    if flow["loss_mw"] is None:
        return f"{load}, at which the AC power flow has no solution. Check the file's units."
    return f"{load}, losses {1000 * flow['loss_mw']:.2f} kW, lowest voltage {flow['min_vm_pu']:.4f} pu"


def _percent(share: float) -> str:
    return f"{100 * share:+z.2f} %"
