"""The contract of a second-stage solver, which solves some subproblems on one rank.

Chunks, ranks and the prices of yearly limits are the business of `Subproblems`, and serve every solver.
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
FALLBACKS = "lp_fallbacks"  # counts the subproblems that a solver has had to leave to its `as_lp`
PRICED = "priced"  # marks the rows of a recourse whose duals are wanted with its solutions

Tick: TypeAlias = Callable[[int], None]  # is told how many subproblems are done, and raises `Stopped` to end the work


class Effort(Enum):
    """What a proving cut is worth, where it is not the local one."""

    NONE = auto()  # it will not be used, so any that is valid will do
    USUAL = auto()
    THOROUGH = auto()  # even a MILP


@dataclass(frozen=True)
class Precision:
    accuracy: float = EXACT  # how far, relatively, a cut may lie below its subproblem's cost
    cut_tolerance: float = 0.0  # likewise, in money
    is_rough: bool = False  # whether costs may be estimates, from solutions that are not quite feasible
    effort: Effort = Effort.USUAL
    usual_cost: float = 0.0  # the size of the average subproblem's. A cheaper one need be no more exact, in money


@dataclass(frozen=True)
class Request:
    """Subproblems to solve. Each array has one row for each."""

    groups: Ints
    scenarios: Ints
    keys: Ints  # a subproblem has the same one in every pass, so that a solver can keep a warm start for it
    data: Floats
    linking_variables: Floats
    link_ranges: Floats  # the least links and then the most. A proving cut has to hold only between them
    weights: Floats  # of the cost, and then of each limit
    precision: Precision = Precision()
    in_full: bool = False  # whether solutions and duals are wanted

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, members: Ints | slice) -> "Request":
        return replace(self, **{name: value[members] for name, value in vars(self).items() if np.ndim(value)})


@dataclass(frozen=True)
class Answers:
    """One row for each subproblem. Its *priced* cost is the cost and the usage of each limit, times their weights."""

    feasible: Mask  # once one is not, the others of its group may be left unsolved, and marked so too
    cost: Floats
    usage: Floats
    shortfall: Floats  # an estimate of what an exact solution would add to the priced cost
    cut: Floats  # times any links, a lower bound on the priced cost there
    local_cut: Floats  # times these links, the priced cost. It differs from `cut` only in a nonconvex subproblem
    primal: Floats  # no columns, unless asked for in full
    duals: Floats  # likewise; of the `PRICED` rows

    @staticmethod
    def blank(request: Request, columns: int, priced_rows: int) -> "Answers":
        count = len(request)
        return Answers(
            feasible=np.zeros(count, dtype=bool),
            cost=np.zeros(count),
            usage=np.zeros((count, request.weights.shape[1] - 1)),
            shortfall=np.zeros(count),
            cut=np.zeros(request.linking_variables.shape),
            local_cut=np.zeros(request.linking_variables.shape),
            primal=np.zeros((count, columns * request.in_full)),
            duals=np.zeros((count, priced_rows * request.in_full)),
        )

    def priced_cost(self, weights: Floats) -> Floats:
        return np.asarray(weights[:, 0] * self.cost + (weights[:, 1:] * self.usage).sum(axis=1))

    def put(self, members: Ints, answers: "Answers") -> None:
        for field in fields(self):
            getattr(self, field.name)[members] = getattr(answers, field.name)


class SubproblemError(SolverError):
    """The subproblem with this key has failed. The message reads on from its name."""

    def __init__(self, message: str, key: int, write_lp: Callable[[Path], None] | None = None) -> None:
        super().__init__(message)
        self.key = key
        self.write_lp = write_lp


class Unsettled(SolverError):
    """A solver could not give a solution in full. The LP solver of the same subproblems may."""


class SubproblemSolver(ABC):
    """Its `recourse` gives the columns of its solutions, their costs, the limits and the discrete columns."""

    accuracy = EXACT  # that of the solutions which are reported
    # Whether a cold start or a finer accuracy costs much. Its batches then have one group each, in the groups' order.
    is_dear = False
    # Whether its first exact solution at some links fixes choices, such as a store's directions, that later ones keep.
    restricts = False

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self.counts: Counter[str] = Counter()  # of its work since the caller last cleared them

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether a pass over the subproblems is dear beside a solve of the master."""

    @abstractmethod
    def batch_size(self, in_full: bool) -> int:
        """The most subproblems that a request should have."""

    @abstractmethod
    def solve(self, request: Request, tick: Tick) -> Answers:
        """Calls `tick` at least every second or so."""

    @abstractmethod
    def elastic(self) -> "SubproblemSolver":
        """The solver of `recourse.elastic()`."""

    @abstractmethod
    def settled(self, first_datum: int) -> "SubproblemSolver":
        """The solver of `recourse.settled(first_datum)`."""

    @abstractmethod
    def as_lp(self) -> "SubproblemSolver":
        """The solver whose recourse alone is a relaxation of the whole subproblem, as a MILP needs it.

        It has the same data, links, limits and discrete decisions, in the same order.
        """

    def linearised(self, request: Request) -> LinearProgram | None:
        """An LP in the columns of `recourse` that is near to one subproblem, where that is no LP itself."""
        return None

    def blended(self, request: Request, primal: Floats) -> Floats:
        """Makes convex combinations of solutions feasible. In an LP they are."""
        return primal

    def blame(self, request: Request, primal: Floats, row: int, amount: float) -> str:
        """Words the violation of a soft row, in the elastic solution of one subproblem."""
        return self.recourse.elastic_rows[row].missed_by(amount)

    def forget_starts(self) -> None:  # noqa: B027
        """Makes the next solutions independent of all earlier ones, where those could lead to another optimum."""
