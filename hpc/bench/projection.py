"""Projects the time of a run onto more ranks, from the phases that were measured on one.

The model is Amdahl's law, with work that comes in indivisible chunks and a cost for messages. On n ranks,

    time(n) = serial + parallel * ceil(chunks / n) / chunks + collectives * latency * log2(n) + bytes / bandwidth

The parallel time is that of the subproblems and the AC check, less the first LP: every rank has to solve one without
a warm start. The rank with the most chunks sets the pace, and a collective operation takes log2(n) steps.

Amdahl, "Validity of the single processor approach to achieving large scale computing capabilities", AFIPS, 1967.
"""

import math
from collections.abc import Sequence

from hpc.bench.runner import Row

# These describe a cluster's network on the slow side, so that a projection does not flatter.
_LATENCY_SECONDS = 20e-6  # of each step of a collective operation
_SECONDS_PER_BYTE = 1e-9  # a gigabyte a second

_METHODS_WITHOUT_CHUNKS = ("monolith", "lshaped")


def projections(rows: Sequence[Row], ranks: Sequence[int]) -> list[Row]:
    """Projects each finished run on one rank onto each of these numbers of ranks."""
    return [_projection(row, rank_count) for row in rows if _can_be_projected(row) for rank_count in ranks]


def _can_be_projected(row: Row) -> bool:
    finished_on_one_rank = row["ranks"] == 1 and row["status"] != "stopped"
    return finished_on_one_rank and "chunks" in row and row["method"] not in _METHODS_WITHOUT_CHUNKS


def _projection(row: Row, rank_count: int) -> Row:
    parallel_on_one_rank = row["subproblems_seconds"] + row["ac_check_seconds"] - row["unshared_seconds"]
    serial = row["wall_seconds"] - parallel_on_one_rank
    busiest_share = math.ceil(row["chunks"] / rank_count) / row["chunks"]
    parallel = parallel_on_one_rank * busiest_share
    messages = 0.0
    if rank_count > 1:
        messages = row["collectives"] * _LATENCY_SECONDS * math.log2(rank_count) + row["bytes"] * _SECONDS_PER_BYTE
    seconds = serial + parallel + messages
    return {
        "study": row["study"],
        "method": row["method"],
        "ranks": rank_count,
        "serial_seconds": serial,
        "parallel_seconds": parallel,
        "message_seconds": messages,
        "projected_seconds": seconds,
        "projected_efficiency": row["wall_seconds"] / seconds / rank_count,
    }
