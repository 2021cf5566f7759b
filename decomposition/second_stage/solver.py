"""The contract of a second-stage solver, which solves a batch of subproblems on one rank.

A solver is given a `Request`, and returns `Answers`. For each subproblem it minimises the *priced cost*

    weights[0] * cost + weights[1:] . usage,

where `usage` is what the subproblem adds to each of its group's limits, and `weights[1:]` are their prices.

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
    usual_cost: float = 0.0  # the size of the average subproblem's cost. A cheaper one need be no more exact, in money


@dataclass(frozen=True)
class Request:
    """A batch of subproblems to solve. Indexing it gives the request for some of its *members*."""

    groups: Ints  # subproblem
    scenarios: Ints  # subproblem
    keys: Ints  # subproblem. Each has the same key in every pass, so that a solver can keep a warm start for it
    data: Floats  # subproblem x data entry
    linking_variables: Floats  # subproblem x linking variable
    linking_ranges: Floats  # subproblem x (lower, upper) x linking variable. A proving cut need hold only within these
    weights: Floats  # subproblem x (the cost, and then each limit)
    precision: Precision = Precision()
    in_full: bool = False  # whether solutions and duals are wanted, besides costs and cuts

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, members: Ints | slice) -> "Request":
        arrays = {name: value[members] for name, value in vars(self).items() if np.ndim(value) > 0}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Answers:
    """What a solver has found for the subproblems of a request.

    At any linking variables z within the request's ranges, `cut . z` is a lower bound on the priced cost. At the
    request's own z, `local_cut . z` equals the priced cost. The two cuts differ only in a nonconvex subproblem.
    """

    feasible: Mask  # subproblem. Once one is infeasible, the rest of its group may be left unsolved, and marked so too
    cost: Floats  # subproblem
    usage: Floats  # subproblem x limit
    shortfall: Floats  # subproblem: an estimate of what an exact solution would add to the priced cost
    cut: Floats  # subproblem x linking variable
    local_cut: Floats  # subproblem x linking variable
    primal: Floats  # subproblem x column. It has no columns unless the request is `in_full`
    duals: Floats  # subproblem x `PRICED` row. It has no columns unless the request is `in_full`

    @staticmethod
    def blank(request: Request, columns: int, priced_rows: int) -> "Answers":
        """Returns answers for a solver to fill in. Until then, every subproblem is marked as infeasible."""
        count = len(request)
        limits = request.weights.shape[1] - 1
        return Answers(
            feasible=np.zeros(count, dtype=bool),
            cost=np.zeros(count),
            usage=np.zeros((count, limits)),
            shortfall=np.zeros(count),
            cut=np.zeros(request.linking_variables.shape),
            local_cut=np.zeros(request.linking_variables.shape),
            primal=np.zeros((count, columns if request.in_full else 0)),
            duals=np.zeros((count, priced_rows if request.in_full else 0)),
        )

    def priced_cost(self, weights: Floats) -> Floats:
        return np.asarray(weights[:, 0] * self.cost + (weights[:, 1:] * self.usage).sum(axis=1))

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


class Unsettled(SolverError):
    """A solver could not give a solution in full. The LP solver of the same subproblems may be able to."""


class SubproblemSolver(ABC):
    """A solver of subproblems. Its `recourse` has the columns of its solutions, their costs, and the limits."""

    accuracy = EXACT  # the relative accuracy of the solutions that are reported
    # Whether a cold start or a finer accuracy is expensive. If so, each batch has one group, in the groups' order.
    is_expensive = False
    # Whether its first exact solution at a point fixes choices, such as a store's directions, that later ones keep.
    restricts = False

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self.counts: Counter[str] = Counter()  # the work that it has done since the caller last cleared this

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether a pass over the subproblems is expensive beside a solve of the master."""

    @abstractmethod
    def batch_size(self, in_full: bool) -> int:
        """Returns the most subproblems that a request should have."""

    @abstractmethod
    def solve(self, request: Request, tick: Tick) -> Answers:
        """Solves the subproblems of a request, and calls `tick` about once a second or more often."""

    @abstractmethod
    def elastic(self) -> "SubproblemSolver":
        """Returns the solver of `recourse.elastic()`, which minimises the violation of the elastic rows."""

    @abstractmethod
    def settled(self, first_datum: int) -> "SubproblemSolver":
        """Returns the solver of `recourse.settled(first_datum)`, in which the discrete columns are fixed."""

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
