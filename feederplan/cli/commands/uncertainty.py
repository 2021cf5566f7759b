"""worth."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from decomposition.errors import Stopped
from feederplan.cli.commands.runs import on_ranks
from planning.errors import InputError

if TYPE_CHECKING:
    from hpc.runs.run import Call
    from planning.results.result import RunResult
    from planning.task import Task

FILE = "worth.json"
_VALUES = {
    "value_of_stochastic_solution": "Value of the stochastic solution",
    "value_against_a_kept_plan": "  if the mean future's plan were never adapted",
    "value_of_perfect_information": "Value of perfect information",
}


def worth_command(args: Namespace) -> int:
    return on_ranks(args, lambda call: _worth(call, args))


def _worth(call: "Call", args: Namespace) -> int:
    from feederplan import tasks
    from feederplan.cli.commands.studies import study_of
    from feederplan.console import money
    from hpc.runs.folder import fresh_folder
    from hpc.runs.supervisor import Listener
    from planning.analyses.vss_evpi import require_futures, worth
    from planning.results.result import EXIT_CODES, FORMAT, Status

    def prepared() -> "Task":
        require_futures(study := study_of(args))
        args.out = args.out or fresh_folder(f"worth-{study.name}")
        if (args.out / FILE).exists() and not args.force:
            raise InputError(f"{args.out}: it holds a {FILE} already. Name another folder, or give --force.")
        args.out.mkdir(parents=True, exist_ok=True)
        return tasks.solving(study, "benders", args.rel_gap, None)

    def run(purpose: str, task: "Task") -> "RunResult":
        result = replace(call, listener=Listener()).start(task, None)
        if call.ranks.is_first:
            call.listener.note(f"{purpose}: {result.status}, {money(result.total_cost)}")
        return result

    task = call.ranks.first(prepared)
    try:
        found = worth(task.study, task.gap, run)
    except Stopped:
        return EXIT_CODES[Status.STOPPED]
    if call.ranks.is_first:
        (args.out / FILE).write_text(json.dumps({"format": FORMAT} | found, indent=2) + "\n")
        print(f"{_described(found, task.study.settings.currency)}\n\nFigures: {args.out / FILE}", flush=True)
    call.ranks.all_of(None)
    return EXIT_CODES[found["status"]]


def _described(found: dict[str, Any], currency: str) -> str:
    from feederplan.console import aligned, money, printable

    if "message" in found:
        return printable(found["message"])
    values = [[words, *map(money, found[key].values())] for key, words in _VALUES.items()]
    costs = [[plan, *map(money, by_future)] for plan, by_future in found["costs"].items()]
    lines = ["", *aligned([[currency, "value", "at least", "at most"], *values], "<>>>")]
    lines += ["", *aligned([["plan", *found["futures"]], *costs], "<" + ">" * len(found["futures"]))]
    return printable("\n".join([*lines, "  A dash stands for a plan that breaks a limit there."]))
