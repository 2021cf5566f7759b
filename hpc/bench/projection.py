"""A model of a run's time on more ranks, fitted to its phases on one."""

import math
from collections.abc import Sequence

from hpc.bench.runner import Row

# A cluster's network, on the slow side: seconds for each step of a collective, and for each byte.
_LATENCY = 20e-6
_PER_BYTE = 1e-9


def projections(rows: Sequence[Row], ranks: Sequence[int]) -> list[Row]:
    """Time = the serial part + the parallel part over the ranks that it can keep busy + messages.

    The parallel part is the subproblems and the AC check. Each rank's first subproblem starts cold, and that
    is not shared out. Work comes in whole chunks, so the rank with the most sets the pace.
    """
    found = []
    for row in rows:
        if (
            row["ranks"] != 1
            or row["status"] == "stopped"
            or "chunks" not in row
            or row["method"] in ("monolith", "lshaped")
        ):
            continue
        parallel = row["subproblems_seconds"] + row["ac_check_seconds"] - row["unshared_seconds"]
        serial = row["wall_seconds"] - parallel
        for count in ranks:
            share = math.ceil(row["chunks"] / count) / row["chunks"]
            messages = (count > 1) * (row["collectives"] * _LATENCY * math.log2(count) + row["bytes"] * _PER_BYTE)
            seconds = serial + parallel * share + messages
            found.append(
                {name: row[name] for name in ("study", "method")}
                | {
                    "ranks": count,
                    "serial_seconds": serial,
                    "parallel_seconds": parallel * share,
                    "message_seconds": messages,
                }
                | {"projected_seconds": seconds, "projected_efficiency": row["wall_seconds"] / seconds / count}
            )
    return found
