"""hosting."""

from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from decomposition.errors import Stopped
from feederplan.cli.commands.runs import on_ranks

if TYPE_CHECKING:
    from hpc.runs.run import Call
    from planning.study.study import Study

_MOST_ROWS = 60


def hosting_command(args: Namespace) -> int:
    return on_ranks(args, lambda call: _hosting(call, args))


def _hosting(call: "Call", args: Namespace) -> int:
    from feederplan.cli.commands.studies import study_of
    from feederplan.console import printable
    from hpc.runs import records
    from hpc.runs.folder import fresh_folder, write_table
    from hpc.runs.reports import write_report
    from hpc.runs.supervisor import Supervisor
    from planning.analyses.hosting.survey import Question, Survey
    from planning.results.result import EXIT_CODES, Status
    from planning.results.tables import tabulate

    buses, sites = (None if names is None else [name for name in names if name] for names in (args.buses, args.sites))
    profile = args.profile and args.profile.casefold()
    question = Question(
        args.year, buses, profile, sites, args.power_factor, args.taps, args.switching, args.curtailment
    )

    def prepared() -> "Study":
        Survey(study := study_of(args), question)
        args.out = args.out or fresh_folder(f"hosting-{study.name}")
        records.begin(args.out, records.HOSTING, study, args.force)
        records.write(args.out, records.HOSTING, {"question": asdict(question), "together": [], "alone": {}})
        return study

    study = call.ranks.first(prepared)
    try:
        found, steps = Survey(study, question).run(
            call.ranks, Supervisor(call.ranks, call.limits, call.listener, None, {})
        )
    except Stopped as stop:
        call.ranks.clear_alarms()
        if call.ranks.is_first:
            call.listener.note(f"{stop} A survey keeps nothing, so run it again with --force.")
        return EXIT_CODES[Status.STOPPED]

    def finish() -> None:
        by_bus = [
            {"bus": bus, "hosting_mw": rows[-1]["total_mw"], "limit": rows[-1]["limit"], "where": rows[-1]["where"]}
            for bus, rows in found["alone"].items()
        ]
        write_table(args.out / records.BY_BUS, tabulate(study, by_bus, ["bus"]))
        write_table(args.out / records.BY_STEP, steps or {"scenario": []})
        records.write(args.out, records.HOSTING, {"question": asdict(question)} | found)
        print(
            printable("\n".join([*_described(found), "", f"Report: {write_report([args.out], None, ())}"])), flush=True
        )

    call.ranks.first(finish)
    return 0


def _described(found: dict[str, Any]) -> list[str]:
    from feederplan.console import aligned

    lines = list[str]()
    together = found["together"]
    alone = found["alone"]
    if alone:
        variants = [row["variant"] for row in next(iter(alone.values()))]
        rows = [[bus, *(f"{row['total_mw']:.3f}" for row in each), each[-1]["limit"]] for bus, each in alone.items()]
        lines += [
            "Each bus alone, MW",
            *aligned([["bus", *variants, "limit"], *rows[:_MOST_ROWS]], f"<{'>' * len(variants)}<"),
        ]
        lines += [f"  and {len(rows) - _MOST_ROWS} more in hosting.csv"] * (len(rows) > _MOST_ROWS)
    if together:
        names = list(together[0]["sites_mw"])
        rows = [
            [r["variant"], *(f"{mw:.3f}" for mw in (r["total_mw"], *r["sites_mw"].values())), r["limit"]]
            for r in together
        ]
        lines += [
            "",
            "The sites together, MW",
            *aligned([["", "total", *names, "limit"], *rows], f"<>{'>' * len(names)}<"),
        ]
        lines += [f"  Open: {', '.join(together[-1]['open'])}"] * (together[-1]["open"] != together[0]["open"])
    return lines
