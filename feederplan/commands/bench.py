"""bench."""

from argparse import Namespace

from feederplan.commands.studies import study_of
from feederplan.console import aligned, printable, say
from hpc.bench import record
from hpc.bench.comparison import disagreements, medians
from hpc.bench.runner import Benchmark, Row
from hpc.bench.variants import VARIANTS
from hpc.folder import fresh_folder
from planning.errors import InputError, suggestion
from planning.settings import NetworkModel


def bench_command(args: Namespace) -> int:
    if unknown := [name for name in args.methods if name not in VARIANTS]:
        choices = f"Choose from: {', '.join(VARIANTS)}."
        raise InputError(
            *(f'--methods: "{name}" is not known.{suggestion(name, VARIANTS, choices)}' for name in unknown)
        )
    study = study_of(args)
    gap = study.settings.solver.rel_gap if args.rel_gap is None else args.rel_gap
    benchmark = Benchmark([study], args.methods, args.ranks, gap, args.repeats, args.time_limit)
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
    record.write(folder, rows, trials=trials, rel_gap=gap, time_limit=args.time_limit, disagreements=faults)
    print(
        printable(
            "\n".join([*_table(rows), "", *(faults or ["All runs enclose the same optimum."]), f"Figures: {folder}"])
        )
    )
    return int(bool(faults))


def _table(rows: list[Row]) -> list[str]:
    def cells(row: Row) -> list[str]:
        def shown(name: str, form: str, bound: bool = False) -> str:
            return (
                "-" if row.get(name) is None else ">" * (bound and row["status"] == "stopped") + format(row[name], form)
            )

        return [
            *(row["method"], f"{row['ranks']}{'*' * row['oversubscribed']}", f"{row['subproblems']:,}", row["status"]),
            *(shown("wall_seconds", ".1f", True), shown("times_slower", ".1f", True), shown("speed_up", ".2f")),
            *(shown("efficiency", ".0%"), shown("iterations", "d"), shown("lp_solves", ",d"), shown("peak_mb", ".0f")),
        ]

    head = ["method", "ranks", "subproblems", "status", "seconds", "times slower", "speed-up", "efficiency"]
    lines = aligned([[*head, "iterations", "LP solves", "peak MB"], *map(cells, rows)], "<>><>>>>>>>")
    return lines + ["  * more ranks than this machine has cores"] * any(row["oversubscribed"] for row in rows)
