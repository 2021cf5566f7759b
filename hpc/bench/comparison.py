"""What the rows of a benchmark say: speed-ups, efficiencies, and whether all runs agree."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from hpc.bench.runner import Row

HEAD = ["method", "ranks", "subproblems", "status", "seconds", "times slower", "speed-up", "efficiency"]
HEAD += ["iterations", "LP solves", "peak MB"]
SIDES = "<>><>>>>>>>"

_TOLERANCE = 1e-6
_OWN_TANGENTS = 3e-3  # the plain loop has other loss tangents, and so solves a slightly different program


def medians(trials: Sequence[Row]) -> list[Row]:
    """The median run of each kind, with its speed-up over the same method on the fewest ranks.

    `times_slower` compares it with the first method on as many ranks.
    """
    kinds = defaultdict(list)
    for trial in trials:
        kinds[trial["study"], trial["method"], trial["ranks"]].append(trial)
    rows = {}
    for key, runs in kinds.items():
        runs.sort(key=lambda run: run["wall_seconds"])
        rows[key] = runs[len(runs) // 2] | {
            "fastest_seconds": runs[0]["wall_seconds"],
            "slowest_seconds": runs[-1]["wall_seconds"],
        }
        del rows[key]["repeat"]
    for (study, method, ranks), row in rows.items():
        first = rows[study, trials[0]["method"], ranks]
        fewest = rows[min(key for key in rows if key[:2] == (study, method))]
        finished = "stopped" not in (row["status"], fewest["status"])
        row["times_slower"] = row["wall_seconds"] / first["wall_seconds"] if first["status"] != "stopped" else None
        row["speed_up"] = fewest["wall_seconds"] / row["wall_seconds"] if finished else None
        row["efficiency"] = row["speed_up"] * fewest["ranks"] / ranks if finished else None
    return list(rows.values())


def disagreements(trials: Sequence[Row], exact: bool) -> Iterator[str]:
    """Each bound that lies above another run's plan. `exact` says that the network model has no tangents."""
    for bound in trials:
        for plan in trials:
            if bound["study"] == plan["study"] and None not in (bound.get("lower_bound"), plan.get("objective")):
                alike = exact or (bound["method"] == "plain") == (plan["method"] == "plain")
                # The plan of a stopped run, like the plain loop's, has not been repaired.
                relaxed = (
                    not exact
                    and (plan["status"] == "stopped" or plan["method"] == "plain")
                    and bound["status"] == "stalled"
                )
                allowed = (_TOLERANCE if alike else _OWN_TANGENTS) * abs(plan["objective"])
                if bound["lower_bound"] > plan["objective"] + allowed and not relaxed:
                    yield (
                        f"{bound['study']}: the bound of {bound['method']}, {bound['lower_bound']:,.0f}, "
                        f"lies above the plan of {plan['method']}, {plan['objective']:,.0f}."
                    )


def cells(row: Row) -> list[str]:
    """For `HEAD`. The time of a run that hit the limit is only a bound."""

    def shown(name: str, form: str, bound: bool = False) -> str:
        return "-" if row.get(name) is None else ">" * (bound and row["status"] == "stopped") + format(row[name], form)

    return [
        *(row["method"], f"{row['ranks']}{'*' * row['oversubscribed']}", f"{row['subproblems']:,}", row["status"]),
        *(shown("wall_seconds", ".1f", True), shown("times_slower", ".1f", True), shown("speed_up", ".2f")),
        *(shown("efficiency", ".0%"), shown("iterations", "d"), shown("lp_solves", ",d"), shown("peak_mb", ".0f")),
    ]
