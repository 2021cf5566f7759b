"""Keeps the upgrades that cannot be worth their price out of the master problem.

Most branches lie on no path to a violated limit, and their upgrades would only save some losses. They still make the
master ten times as slow. Let the *gain* of an upgrade in a cut be what the cut falls by when it replaces the existing
conductor. A branch is left as it is if, for each of its upgrades and in every stage,

    the sum over the cut groups of its largest gain in an optimality cut  <=  its annuity and fixed cost,

and its gains in the feasibility cuts are negligible. Dropping such an upgrade from any plan then does not raise that
plan's cost by the cuts. For a lower bound, each feasibility cut is also eased by the gains that have been left out. So
the screened master is still a relaxation. The screening is done afresh for each set of cuts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Mask
from decomposition.cuts.kinds import FEASIBILITY, AnyCuts
from decomposition.problem.program import Program
from planning.formulation.model import Model

_NEGLIGIBLE_GAINS = 0.01  # of a feasibility cut's largest gain: all that may be left out. More weakens the bound


class Screened(NamedTuple):
    program: Program  # in which some upgrades cannot be built
    eased_cuts: AnyCuts  # with which its master is a relaxation of the whole one


class Screening:
    """Screens the upgrades of one model, whose network cannot be reconfigured."""

    def __init__(self, model: Model) -> None:
        study = model.study
        investment = model.investment
        self._program = model.program
        options = study.topology.options
        existing = {arc.name: k for k, arc in enumerate(options) if arc.upgrade is None}
        position = {asset.name: k for k, asset in enumerate(study.candidates)}

        # These arrays are by upgrade of an existing branch.
        upgrading = [k for k, arc in enumerate(options) if arc.upgrade and arc.name in existing]
        candidates = [position[options[k].upgrade or ""] for k in upgrading]
        replaced = np.array([existing[options[k].name] for k in upgrading], dtype=int)
        first_option = 1 + len(study.candidates)  # among the coefficients of a cut
        self._own_coefficient = first_option + np.array(upgrading, dtype=int)
        self._existing_coefficient = first_option + replaced
        self._branch = np.unique(replaced, return_inverse=True)[1]
        self._columns = np.vstack(
            [investment.built[:, candidates], investment.serving[:, candidates], investment.in_use[:, upgrading]]
        )
        self._least_cost = np.array([study.candidates[k].yearly_cost(study).min() for k in candidates])

    def screened(self, cuts: AnyCuts) -> Screened:
        first_stage = self._program.first_stage
        coefficients = cuts.coefficients
        gains = np.maximum(coefficients[:, self._existing_coefficient] - coefficients[:, self._own_coefficient], 0)
        is_feasibility = cuts.cut_group == FEASIBILITY

        matters = (first_stage.col_lower[self._columns] > 0).any(axis=0)  # a settled build
        matters |= self._may_pay(cuts[~is_feasibility], gains[~is_feasibility])
        gains_of_branches = np.zeros((np.count_nonzero(is_feasibility), self._branch.max(initial=-1) + 1))
        np.maximum.at(gains_of_branches.T, self._branch, gains[is_feasibility].T)
        is_kept = _is_needed(gains_of_branches)  # by branch
        is_kept[self._branch[matters]] = True

        upper = first_stage.col_upper.copy()
        upper[self._columns[:, ~is_kept[self._branch]]] = 0
        eased = coefficients.copy()
        eased[is_feasibility, 0] -= gains_of_branches[:, ~is_kept].sum(axis=1)
        program = replace(self._program, first_stage=replace(first_stage, col_upper=upper))
        return Screened(program, replace(cuts, coefficients=eased))

    def _may_pay(self, cuts: AnyCuts, gains: Floats) -> Mask:
        """Marks the upgrades whose gains in these optimality cuts exceed their cost in some stage."""
        largest = np.zeros((len(self._program.groups), cuts.cut_group.max(initial=0) + 1, gains.shape[1]))
        np.maximum.at(largest, (cuts.group, cuts.cut_group), gains)
        return np.asarray((largest.sum(axis=1) > self._least_cost).any(axis=0))


def _is_needed(gains: Floats) -> Mask:
    """Marks the branches that are not among those of the smallest gains in every cut. `gains` is cut x branch."""
    order = np.argsort(gains, axis=1)
    running_sum = np.cumsum(np.take_along_axis(gains, order, axis=1), axis=1)
    is_large = running_sum > _NEGLIGIBLE_GAINS * gains.max(axis=1, keepdims=True, initial=0.0)
    is_needed = np.zeros(gains.shape[1], dtype=bool)
    is_needed[order[is_large]] = True
    return is_needed
