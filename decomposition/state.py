"""All that a search knows. It is the same on every rank, and enough to carry the search on."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.errors import SolverError
from decomposition.options import relative_gap
from decomposition.problem.cuts import Cuts

_CROSSING = 1e-6  # how far, relatively, tolerances may lift a bound above a plan's cost


class Phase(StrEnum):
    START = "start"
    RELAXED = "relaxed"
    INTEGER = "integer"


class Ending(StrEnum):
    CONVERGED = "converged"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True)
class Iteration:
    phase: Phase
    lower: float
    upper: float
    relaxed: float  # the cost of the best point, whole or not

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)


@dataclass
class SolverState:
    cuts: Cuts
    phase: Phase = Phase.START
    lower: float = -np.inf
    upper: float = np.inf
    incumbent: Floats | None = None  # the plan that costs `upper`
    relaxed: float = np.inf
    centre: Floats | None = None  # the point that costs `relaxed`
    magnitude: float = 0.0  # of the costs at the centre, whatever their signs
    history: list[Iteration] = field(default_factory=list)
    method_state: dict[str, Floats] = field(default_factory=dict)  # such as the last trial point
    layout: Ints | None = None  # of the program that the cuts and points belong to
    strict: bool = True  # false where the cuts come from a program that is only nearly this one

    def adopt(self, layout: Ints) -> bool:
        """Ties the search to a program. If it was tied to another, it starts afresh and returns False."""
        fits = self.layout is None or np.array_equal(self.layout, layout)
        if not fits:
            vars(self).update(vars(SolverState(Cuts.none(int(layout[0])), history=self.history)))
        if not len(self.cuts):
            self.cuts = Cuts.none(int(layout[0]))
        self.layout = layout
        return fits

    def raise_bound(self, bound: float) -> None:
        self.lower = max(self.lower, bound)
        self._uncross()

    def offer(self, point: Floats, cost: float, integral: bool, magnitude: float) -> None:
        if cost < self.relaxed:
            self.relaxed, self.centre, self.magnitude = cost, point, magnitude
        if integral and cost < self.upper:
            self.upper, self.incumbent = cost, point
            self._uncross()

    def close_iteration(self) -> None:
        self.history.append(Iteration(self.phase, self.lower, self.upper, self.relaxed))

    def _uncross(self) -> None:
        if self.strict and self.lower - self.upper > _CROSSING * max(self.magnitude, abs(self.upper), 1.0):
            raise SolverError(
                f"The lower bound {self.lower:.10g} has passed the cost {self.upper:.10g} of a plan, so one of "
                "them is wrong. The usual cause is numbers of very different sizes."
            )
        self.lower = min(self.lower, self.upper)
