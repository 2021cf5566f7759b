"""All that a search knows. It is the same on every rank, and enough to carry the search on."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.cuts.kinds import AnyCuts, Cuts, LocalCuts, NewCuts
from decomposition.errors import CrossedBounds
from decomposition.gap import relative_gap

_CROSSING = 1e-6  # how far, relatively, tolerances may lift a bound above a plan's cost


class Phase(StrEnum):
    START = "start"
    RELAXED = "relaxed"
    INTEGER = "integer"
    PROVING = "proving"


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
    estimate: float

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)


@dataclass(frozen=True)
class HedgingState:
    """Where progressive hedging has got to."""

    weights: Floats  # bundle x hedged column
    means: Floats  # hedged column
    rho: Floats  # hedged column


@dataclass
class SolverState:
    """While every subproblem has been convex, the proving cuts also steer, and `estimate` is `lower`."""

    cuts: Cuts
    phase: Phase = Phase.START
    lower: float = -np.inf
    upper: float = np.inf
    incumbent: Floats | None = None  # the plan that costs `upper`
    relaxed: float = np.inf
    centre: Floats | None = None  # the point that costs `relaxed`
    magnitude: float = 0.0  # of the costs at the centre, whatever their signs
    history: list[Iteration] = field(default_factory=list)
    last_trial: Floats | None = None  # the point that was costed last
    hint: Floats | None = None  # a plan from an earlier search, which has yet to be costed in this one
    choices: Floats | None = None  # the monolith's discrete operation at the incumbent: group x scenario x column
    hedging: HedgingState | None = None
    hedging_magnitude: float | None = None  # `magnitude` when hedging began, which fixes the unit of its weights
    has_exact_costs: bool = False  # whether the costs so far are those of the subproblems, and of no relaxation
    layout: Ints | None = None  # of the program that the cuts and points belong to
    strict: bool = True  # false where the cuts come from a program that is only nearly this one
    local_cuts: LocalCuts | None = None  # from the first nonconvex subproblem on, all the cuts that steer
    estimate: float = -np.inf  # of the optimum, by the steering cuts. It is no bound

    @property
    def steering_cuts(self) -> AnyCuts:
        return self.cuts if self.local_cuts is None else self.local_cuts

    def adopt(self, layout: Ints) -> bool:
        """Ties the search to a program. If it was tied to another, it starts afresh and returns False."""
        fits = self.layout is None or np.array_equal(self.layout, layout)
        if not fits:
            vars(self).update(vars(SolverState(Cuts.none(int(layout[0])), history=self.history)))
        if not len(self.cuts):
            self.cuts = Cuts.none(int(layout[0]))
        self.layout = layout
        return fits

    def add_cuts(self, new: NewCuts) -> None:
        joined = NewCuts.joined([NewCuts(self.cuts, self.local_cuts), new])
        self.cuts = joined.proving
        self.local_cuts = joined.local

    def raise_bound(self, bound: float) -> None:
        """For a bound that rests on proving cuts alone."""
        self.lower = max(self.lower, bound)
        self._uncross()

    def raise_estimate(self, estimate: float) -> None:
        """For the optimum of a master of the steering cuts."""
        self.estimate = max(self.estimate, estimate)
        self.raise_bound(estimate if self.local_cuts is None else -np.inf)

    def doubt_costs(self) -> None:
        """Keeps the cuts and the bound, and leaves the incumbent as a hint that has to be costed again."""
        if self.incumbent is not None:
            self.hint = self.incumbent
        self.incumbent = None
        self.upper = np.inf
        self.relaxed = np.inf

    def offer(self, point: Floats, cost: float, integral: bool, magnitude: float) -> None:
        if cost < self.relaxed:
            self.relaxed = cost
            self.centre = point
            self.magnitude = magnitude
        if integral and cost < self.upper:
            self.upper = cost
            self.incumbent = point
            self._uncross()

    def close_iteration(self) -> None:
        self.history.append(Iteration(self.phase, self.lower, self.upper, self.relaxed, self.estimate))

    def _uncross(self) -> None:
        if self.strict and self.lower - self.upper > _CROSSING * max(self.magnitude, abs(self.upper), 1.0):
            raise CrossedBounds(self.lower, self.upper)
        self.lower = min(self.lower, self.upper)
        self.estimate = min(max(self.estimate, self.lower), self.upper)
