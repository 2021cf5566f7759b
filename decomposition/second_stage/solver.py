"""The contract of a second-stage solver, which solves a batch of subproblems on one rank.

A solver is given a `Request`, and returns `Answers`. For each subproblem it minimises the *priced cost*

    objective_weights[0] * cost + objective_weights[1:] . usage,

where `usage` is what the subproblem adds to each of its group's limits, and `objective_weights[1:]` are their prices.

Finding those prices, and spreading the work over the ranks, is done by `Subproblems` for every solver alike.
`lp.solver.LpSolver` takes any recourse. A caller may bring a solver that knows more about its own.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from pathlib import Path
from typing import TypeAlias

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.errors import SolverError
from decomposition.problem.linear import LinearProgram
from decomposition.problem.recourse import Recourse

EXACT = 1e-9  # the relative accuracy that counts as exact
FALLBACKS = "lp_fallbacks"  # names the count of the subproblems that a solver has had to leave to its `as_lp`
PRICED = "priced"  # marks the rows of a recourse whose duals are wanted with its solutions

Tick: TypeAlias = Callable[[int], None]  # is told how many subproblems are done, and raises `Stopped` to end the work


class Effort(Enum):
    """How much work a solver should spend on a tight proving cut, where that differs from the local cut."""

    NONE = auto()  # the cut will not be used, so any that is valid will do
    USUAL = auto()
    THOROUGH = auto()  # the cut is worth even a MILP


@dataclass(frozen=True)
class Precision:
    """How exactly subproblems have to be solved."""

    accuracy: float = EXACT  # how far a cut may lie below its subproblem's cost, as a share of that cost
    cut_tolerance: float = 0.0  # how far it may lie below, in money
    is_rough: bool = False  # whether costs may be estimates, from solutions that are not quite feasible
    effort: Effort = Effort.USUAL
    for_distant_plans: bool = False  # whether local cuts should also be good far from this plan, at some more work
    usual_cost: float = 0.0  # the size of the average subproblem's cost. A cheaper one need be no more exact, in money


@dataclass(frozen=True)
class Request:
    """A batch of subproblems to solve. Indexing it gives the request for some of its *members*."""

    groups: Ints  # by subproblem
    scenarios: Ints  # by subproblem
    keys: Ints  # by subproblem. Each has the same key in every pass, so that a solver can keep a warm start for it
    data: Floats  # subproblem x data entry
    linking_variables: Floats  # subproblem x (1 + linking variable)
    # A proving cut need hold only within these ranges.
    linking_ranges: Floats  # subproblem x (lower, upper) x (1 + linking variable)
    objective_weights: Floats  # subproblem x (the cost, and then each limit)
    precision: Precision = Precision()
    with_solutions: bool = False  # whether solutions and duals are wanted, besides costs and cuts

    @property
    def is_phase_one(self) -> Mask:
        """Says for each subproblem whether it ignores its cost, as in phase one of the search for prices.

        Its cut then goes into a feasibility cut.
        """
        return np.asarray(self.objective_weights[:, 0] == 0)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, members: Ints | slice) -> "Request":
        arrays = {name: value[members] for name, value in vars(self).items() if np.ndim(value) > 0}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Answers:
    """What a solver has found for the subproblems of a request.

    At any linking variables z within the request's ranges, `proving_cut . z` is a lower bound on the priced cost. At
    the request's own z, `local_cut . z` equals the priced cost. The two cuts differ only in a nonconvex subproblem.
    """

    # Once a subproblem is infeasible, the rest of its group may be left unsolved, and marked so too.
    feasible: Mask  # by subproblem
    cost: Floats  # by subproblem
    usage: Floats  # subproblem x limit
    cost_underestimate: Floats  # by subproblem: an estimate of what an exact solution would add to the priced cost
    proving_cut: Floats  # subproblem x (1 + linking variable)
    local_cut: Floats  # subproblem x (1 + linking variable)
    primal: Floats  # subproblem x column. It has no columns unless the request is `with_solutions`
    duals: Floats  # subproblem x `PRICED` row. It has no columns unless the request is `with_solutions`

    @staticmethod
    def blank(request: Request, columns: int, priced_rows: int) -> "Answers":
        """Returns answers for a solver to fill in. Until then, every subproblem is marked as infeasible."""
        count = len(request)
        limits = request.objective_weights.shape[1] - 1
        return Answers(
            feasible=np.zeros(count, dtype=bool),
            cost=np.zeros(count),
            usage=np.zeros((count, limits)),
            cost_underestimate=np.zeros(count),
            proving_cut=np.zeros(request.linking_variables.shape),
            local_cut=np.zeros(request.linking_variables.shape),
            primal=np.zeros((count, columns if request.with_solutions else 0)),
            duals=np.zeros((count, priced_rows if request.with_solutions else 0)),
        )

    def priced_cost(self, objective_weights: Floats) -> Floats:
        return np.asarray(objective_weights[:, 0] * self.cost + (objective_weights[:, 1:] * self.usage).sum(axis=1))

    def put(self, members: Ints, answers: "Answers") -> None:
        """Fills in the rows of some members, from the answers to a request for those alone."""
        for field in fields(self):
            getattr(self, field.name)[members] = getattr(answers, field.name)


class SubproblemError(SolverError):
    """The subproblem with this key has failed. The message continues a sentence that starts with its name."""

    def __init__(self, message: str, key: int, write_lp: Callable[[Path], None] | None = None) -> None:
        super().__init__(message)
        self.key = key
        self.write_lp = write_lp


class NoDispatchFound(SolverError):
    """A solver could not find a solution that was asked for. The LP solver of the same subproblems may be able to."""


class SubproblemSolver(ABC):
    """A solver of subproblems. Its `recourse` has the columns of its solutions, their costs, and the limits."""

    accuracy = EXACT  # the relative accuracy of the solutions that are reported
    # Whether each batch should have one group, in the groups' order. That suits a solver whose cold starts are slow.
    solves_group_by_group = False
    # Whether a finer accuracy takes so much longer that no subproblem should be solved more exactly than it has to be.
    prefers_coarse_accuracy = False
    # Whether its first exact solution at a point fixes choices, such as a store's directions, that later ones keep.
    keeps_first_choices = False

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self.counts: Counter[str] = Counter()  # the work that it has done since the caller last cleared this

    @property
    @abstractmethod
    def prefers_larger_master(self) -> bool:
        """Whether a pass over the subproblems is so slow that a larger master is worth the passes that it saves."""

    @abstractmethod
    def batch_size(self, with_solutions: bool) -> int:
        """Returns the most subproblems that a request should have."""

    @abstractmethod
    def solve(self, request: Request, tick: Tick) -> Answers:
        """Solves the subproblems of a request, and calls `tick` about once a second or more often."""

    @abstractmethod
    def elastic(self, keep_forcing: bool = False) -> "SubproblemSolver":
        """Returns the solver of `recourse.elastic`, which minimises the violation of the elastic rows."""

    @abstractmethod
    def with_fixed_discrete(self, first_datum: int) -> "SubproblemSolver":
        """Returns the solver of `recourse.with_fixed_discrete(first_datum)`, whose discrete columns are fixed."""

    @abstractmethod
    def as_lp(self) -> "SubproblemSolver":
        """Returns the solver whose recourse alone is a relaxation of the entire subproblem, as a MILP needs it.

        It has the same data, linking variables, limits and discrete decisions, in the same order.
        """

    def linearised(self, request: Request) -> LinearProgram | None:
        """Returns an LP in the columns of `recourse` that approximates one subproblem, if that is no LP itself."""
        return None

    def blended(self, request: Request, primal: Floats) -> Floats:
        """Makes convex combinations of solutions feasible. In an LP they already are."""
        return primal

    def describe_violation(self, request: Request, primal: Floats, row: int, amount: float) -> str:
        """Describes the violation of an elastic row to the user, given the elastic solution of one subproblem."""
        return self.recourse.elastic_rows[row].missed_by(amount)

    def forget_starts(self) -> None:  # noqa: B027
        """Makes the next solutions independent of all earlier ones, where those could lead to another optimum."""
