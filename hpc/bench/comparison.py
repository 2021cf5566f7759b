"""Compares the trials of a benchmark: their speed-ups and efficiencies, and whether they agree on the optimum."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from hpc.bench.runner import Row
from planning.words import money

HEAD = [
    "method",
    "ranks",
    "subproblems",
    "status",
    "cost",
    "seconds",
    "times slower",
    "speed-up",
    "efficiency",
    "iterations",
    "LP solves",
    "peak MB",
]
SIDES = "<>><>>>>>>>>"  # aligns each column to the left or to the right

# A lower bound may lie above another run's objective by these shares of it.
_TOLERANCE = 1e-6  # for the solvers' own tolerances
_PLAIN_TOLERANCE = 3e-3  # the method "plain" has other loss tangents, and so solves a slightly different program


class _TrialKind(NamedTuple):
    """What the repeats of a trial have in common."""

    study: str
    method: str
    ranks: int


def medians(trials: Sequence[Row]) -> list[Row]:
    """The median trial of each study, method and number of ranks, with three comparisons added.

    `times_slower` compares it with the benchmark's first method on as many ranks. `speed_up` compares it with the same
    method on the fewest ranks, and `efficiency` is that speed-up divided by the ratio of the ranks. Each is None where
    a run that hit the time limit leaves it unknown.
    """
    repeats = defaultdict(list)
    for trial in trials:
        repeats[_TrialKind(trial["study"], trial["method"], trial["ranks"])].append(trial)
    rows = {kind: _median(runs) for kind, runs in repeats.items()}

    for kind, row in rows.items():
        first_method = rows[kind._replace(method=trials[0]["method"])]
        fewest_ranks = min(other.ranks for other in rows if (other.study, other.method) == (kind.study, kind.method))
        baseline = rows[kind._replace(ranks=fewest_ranks)]
        row |= {"times_slower": None, "speed_up": None, "efficiency": None}
        if not _was_stopped(first_method):
            row["times_slower"] = row["wall_seconds"] / first_method["wall_seconds"]
        if not _was_stopped(row) and not _was_stopped(baseline):
            row["speed_up"] = baseline["wall_seconds"] / row["wall_seconds"]
            row["efficiency"] = row["speed_up"] * fewest_ranks / kind.ranks
    return list(rows.values())


def _median(repeats: list[Row]) -> Row:
    """A copy of the repeat with the median time, with the range of all times."""
    by_time = sorted(repeats, key=lambda trial: trial["wall_seconds"])
    median = dict(by_time[len(by_time) // 2])
    del median["repeat"]
    return median | {"fastest_seconds": by_time[0]["wall_seconds"], "slowest_seconds": by_time[-1]["wall_seconds"]}


def disagreements(trials: Sequence[Row], exact: bool) -> Iterator[str]:
    """Describes each lower bound that lies above the objective of a plan for the same study. One of the two is wrong.

    `exact` says that the network model has no loss tangents, so that all methods solve the very same program.
    """
    for with_bound, with_plan in product(trials, trials):
        if with_bound["study"] == with_plan["study"] and _contradicts(with_bound, with_plan, exact):
            yield (
                f"{with_bound['study']}: the bound of {with_bound['method']}, {with_bound['lower_bound']:,.0f}, "
                f"lies above the plan of {with_plan['method']}, {with_plan['objective']:,.0f}."
            )


def _contradicts(with_bound: Row, with_plan: Row, exact: bool) -> bool:
    """Whether one trial's lower bound lies above another's objective, by more than their differences explain."""
    bound = with_bound.get("lower_bound")
    objective = with_plan.get("objective")
    if bound is None or objective is None:
        return False
    # A stalled run may have repaired its dispatch, which a stopped run and the method "plain" never do.
    is_unrepaired = _was_stopped(with_plan) or with_plan["method"] == "plain"
    if not exact and is_unrepaired and with_bound["status"] == "stalled":
        return False
    same_program = exact or (with_bound["method"] == "plain") == (with_plan["method"] == "plain")
    tolerance = _TOLERANCE if same_program else _PLAIN_TOLERANCE
    return bool(bound > objective + tolerance * abs(objective))


def cells(row: Row) -> list[str]:
    """One row of the table under `HEAD`. A run that hit the time limit would have taken longer, so it gets a ">"."""

    def figure(key: str, number_format: str, prefix: str = "") -> str:
        return "-" if row.get(key) is None else prefix + format(row[key], number_format)

    at_least = ">" if _was_stopped(row) else ""
    return [
        row["method"],
        f"{row['ranks']}*" if row["oversubscribed"] else str(row["ranks"]),
        f"{row['subproblems']:,}",
        row["status"],
        money(row.get("objective")),
        figure("wall_seconds", ".1f", at_least),
        figure("times_slower", ".1f", at_least),
        figure("speed_up", ".2f"),
        figure("efficiency", ".0%"),
        figure("iterations", "d"),
        figure("lp_solves", ",d"),
        figure("peak_mb", ".0f"),
    ]


def _was_stopped(row: Row) -> bool:
    return bool(row["status"] == "stopped")
