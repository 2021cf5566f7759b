"""bench."""

from argparse import Namespace
from pathlib import Path

from cases import synthetic
from cases.parsing.keys import parse_assignment
from feederplan import tasks
from feederplan.cli.commands.studies import study_of
from feederplan.console import aligned, printable, say
from hpc.bench import record
from hpc.bench.comparison import HEAD, SIDES, cells, disagreements, medians
from hpc.bench.projection import projections
from hpc.bench.runner import Benchmark, Row
from hpc.bench.variants import VARIANTS
from hpc.runs.folder import fresh_folder
from hpc.runs.reports import write_report
from planning.data.settings import NetworkModel
from planning.errors import InputError, suggestion
from planning.study.study import Study


def bench_command(args: Namespace) -> int:
    if unknown := [name for name in args.methods if name not in VARIANTS]:
        choices = f"Choose from: {', '.join(VARIANTS)}."
        raise InputError(
            *(f'--methods: "{name}" is not known.{suggestion(name, VARIANTS, choices)}' for name in unknown)
        )
    if args.project and 1 not in args.ranks:
        raise InputError("--project: a projection starts from a run on one rank. Add 1 to --ranks.")
    studies = _studies(args)
    study = studies[0]
    gap = study.settings.solver.rel_gap if args.rel_gap is None else args.rel_gap
    benchmark = Benchmark(studies, args.methods, args.ranks, gap, args.repeats, args.time_limit)
    folder = args.out or fresh_folder(f"bench-{study.name}")
    if (folder / record.JSON).exists() and not args.force:
        raise InputError(f"{folder}: it holds a benchmark already. Name another folder, or give --force.")
    folder.mkdir(parents=True, exist_ok=True)

    trials = []
    for trial in benchmark.run(folder):
        say("{study}, {method} on {ranks} rank(s): {status} in {wall_seconds:.1f} s".format(**trial))
        trials.append(trial)
    rows = medians(trials)
    faults = list(dict.fromkeys(disagreements(trials, study.settings.network.model == NetworkModel.BLOCK_LOSSES)))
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
    write_report([folder], None, ())
    print(
        printable(
            "\n".join(
                [
                    *_table(rows),
                    *_projected(projected),
                    "",
                    *(faults or ["All runs enclose the same optimum."]),
                    f"Figures: {folder}",
                ]
            )
        )
    )
    return int(bool(faults))


def _studies(args: Namespace) -> list[Study]:
    if args.study.partition(":")[0] != synthetic.PREFIX or Path(args.study).exists():
        study = study_of(args)
        return [synthetic.thinned(study, count) for count in args.scenarios] or [study]
    sizes = synthetic.sizes_of(args.study)
    settings = dict(map(parse_assignment, args.set))
    made = (synthetic.generated(**sizes | {"scenarios": count}) for count in args.scenarios or [sizes["scenarios"]])
    return [tasks.study_from(study, settings, "--set") for study in made]


def _projected(rows: list[Row]) -> list[str]:
    head = ["study", "method", "ranks", "seconds", "efficiency"]
    cells = [[*map(r.get, head[:3]), f"{r['projected_seconds']:.1f}", f"{r['projected_efficiency']:.0%}"] for r in rows]
    return (
        ["", "A projection from the run on one rank, and no measurement:", *aligned([head, *cells], "<<>>>")]
        if rows
        else []
    )


def _table(rows: list[Row]) -> list[str]:
    crowded = any(row["oversubscribed"] for row in rows)
    return aligned([HEAD, *map(cells, rows)], SIDES) + ["  * more ranks than this machine has cores"] * crowded
