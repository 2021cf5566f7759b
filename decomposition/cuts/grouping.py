"""Says which scenarios share an optimality cut.

The scenarios of a group are divided into *chunks* of consecutive scenarios, and the chunks are dealt out to *cut
groups*. The master has one cost variable for each cut group, and each pass over the subproblems gives one cut on it.

A single cut group gives the single-cut L-shaped method, and one for each scenario gives the multicut method. More cut
groups tell the master more in each iteration, and make it larger.

Source: J. R. Birge and F. V. Louveaux, "A multicut algorithm for two-stage stochastic linear programs", European
Journal of Operational Research 34, 1988.
"""

import numpy as np

from decomposition.arrays import Floats
from decomposition.problem.program import Program

_MOST_CUT_GROUPS = 256  # in all groups together. It trades fewer iterations against a larger master


def count_cut_groups(program: Program, chunks: int, at_least: int, multicut: bool) -> int:
    """Returns how many cut groups each group has. With `multicut`, that is as many as the master can afford."""
    if program.recourse.limits:
        return 1  # a limit couples the scenarios, so only their total cost is bounded
    wanted = _MOST_CUT_GROUPS // len(program.groups) if multicut else 1
    return min(max(wanted, at_least), chunks)


def sum_by_cut_group(by_chunk: Floats, cut_groups: int) -> Floats:
    """Adds up the rows of an array that has one for each chunk, into one row for each cut group.

    The cut groups take the chunks in turn, so that they are alike. Progressive hedging needs that to agree soon.
    """
    cut_group_of_chunk = np.arange(len(by_chunk)) % cut_groups
    is_member = cut_group_of_chunk == np.arange(cut_groups)[:, None]  # cut group x chunk
    return np.asarray(np.where(is_member, 1.0, 0.0) @ by_chunk)
