"""The command `bench`."""

from argparse import Namespace
from pathlib import Path

from cases import synthetic
from cases.parsing.keys import parse_assignment
from feederplan import tasks
from feederplan.cli.commands.studies import study_of
from feederplan.text import aligned, say, show
from hpc.bench import record
from hpc.bench.comparison import HEAD, SIDES, cells, disagreements, medians
from hpc.bench.projection import projections
from hpc.bench.runner import Benchmark, Row
from hpc.bench.variants import VARIANTS
from hpc.reports import write_report
from hpc.runs.folder import fresh_folder
from planning.data.settings import NetworkModel
from planning.errors import InputError
from planning.study.study import Study


def bench_command(args: Namespace) -> int:
    """Exits with 1 if the bound of one run lies above the plan of another."""
    for method in args.methods:
        tasks.require_choice("--methods", method, list(VARIANTS))
    if args.project and 1 not in args.ranks:
        raise InputError("--project: a projection starts from a run on one rank. Add 1 to --ranks.")
    studies = _studies(args)
    settings = studies[0].settings
    gap = settings.solver.rel_gap if args.rel_gap is None else args.rel_gap
    benchmark = Benchmark(studies, args.methods, args.ranks, gap, args.repeats, args.time_limit)
    folder = args.out or fresh_folder(f"bench-{settings.name}")
    if (folder / record.JSON).exists() and not args.force:
        raise InputError(f"{folder}: it holds a benchmark already. Name another folder, or give --force.")
    folder.mkdir(parents=True, exist_ok=True)

    trials = []
    for trial in benchmark.run(folder):
        say("{study}, {method} on {ranks} rank(s): {status} in {wall_seconds:.1f} s".format(**trial))
        trials.append(trial)
    rows = medians(trials)
    faults = list(dict.fromkeys(disagreements(trials, settings.network.model == NetworkModel.BLOCK_LOSSES)))
    projected = projections(rows, sorted({*args.ranks, *args.project} - {1})) if args.project else []
    record.write(
        folder,
        rows,
        trials=trials,
        projections=projected,
        rel_gap=gap,
        time_limit=args.time_limit,
        disagreements=faults,
    )
    write_report([folder])

    _show_table(rows)
    if projected:
        _show_projections(projected)
    show("", *(faults or ["All runs enclose the same optimum."]), f"Figures: {folder}")
    return 1 if faults else 0


def _studies(args: Namespace) -> list[Study]:
    """One study for each size that `--scenarios` asks for."""
    is_generated = args.study.partition(":")[0] == synthetic.PREFIX and not Path(args.study).exists()
    if not is_generated:
        study = study_of(args)
        return [synthetic.thinned(study, count) for count in args.scenarios] or [study]
    sizes = synthetic.sizes_of(args.study)
    settings = dict(map(parse_assignment, args.set))
    studies = []
    for count in args.scenarios or [sizes["scenarios"]]:
        generated = synthetic.generated(**sizes | {"scenarios": count})
        studies.append(tasks.study_from(generated, settings, "--set"))
    return studies


def _show_table(rows: list[Row]) -> None:
    show(*aligned([HEAD, *map(cells, rows)], SIDES))
    if any(row["oversubscribed"] for row in rows):
        show("  * more ranks than this machine has cores")


def _show_projections(rows: list[Row]) -> None:
    table = [["study", "method", "ranks", "seconds", "efficiency"]]
    for row in rows:
        seconds = f"{row['projected_seconds']:.1f}"
        efficiency = f"{row['projected_efficiency']:.0%}"
        table.append([row["study"], row["method"], row["ranks"], seconds, efficiency])
    show("", "A projection from the run on one rank, and no measurement:", *aligned(table, "<<>>>"))
