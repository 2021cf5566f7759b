"""The state of a search for the best plan. It is the same on every rank, and is all that a checkpoint has to hold.

A *point* is a vector of first-stage values, and a *plan* is a point whose integer columns are integral.

The *steering cuts* are those from which the master proposes the next point. While every subproblem has been convex
they are the ordinary Benders cuts, here called *proving cuts*, and the master's optimum is a lower bound. From the
first nonconvex subproblem on they are the *local cuts*, which may be too high away from where they were found. The
master's optimum is then only an *estimate*, and the lower bound has to come from the proving cuts.
"""

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.cuts.kinds import AnyCuts, Cuts, LocalCuts, NewCuts
from decomposition.errors import CrossedBounds
from decomposition.gap import relative_gap

_CROSSING_TOLERANCE = 1e-6  # how far, relatively, the solvers' tolerances may lift a lower bound above a plan's cost
_LINKING_COUNT = 0  # where a layout has the number of linking variables


class Phase(StrEnum):
    """The phases of a search, in their order."""

    START = "start"  # the first iteration, which costs the master's cheapest plan
    RELAXED = "relaxed"  # the master's integer columns are relaxed
    INTEGER = "integer"  # the master is a MILP
    PROVING = "proving"  # the master has only the proving cuts, to raise the lower bound


class Ending(StrEnum):
    """How a search has ended."""

    CONVERGED = "converged"  # the gap is closed
    STALLED = "stalled"  # the gap is open, and the method can do no more
    INFEASIBLE = "infeasible"  # it is proved that no plan is feasible


@dataclass(frozen=True)
class Iteration:
    """The figures of a `SolverState` at the end of one iteration."""

    phase: Phase
    lower: float
    upper: float
    centre_cost: float
    estimate: float

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)

    def with_costs_times(self, factor: float) -> "Iteration":
        costs = (self.lower, self.upper, self.centre_cost, self.estimate)
        return Iteration(self.phase, *(factor * cost for cost in costs))


@dataclass(frozen=True)
class HedgingState:
    """The iterates of progressive hedging, which `methods/ph/loop.py` defines."""

    weights: Floats  # bundle x hedged column
    means: Floats  # by hedged column
    rho: Floats  # by hedged column


@dataclass
class SolverState:
    """The cuts, the bounds and the best points that a search has found so far."""

    cuts: Cuts  # the proving cuts
    phase: Phase = Phase.START
    lower: float = -np.inf  # the lower bound
    upper: float = np.inf  # the cost of the incumbent
    incumbent: Floats | None = None  # the best plan
    centre_cost: float = np.inf
    centre: Floats | None = None  # the best point, integral or not. It is the stability centre of the in-out method
    magnitude: float = 0.0  # the sum of the absolute costs at the centre, by which tolerances are scaled
    history: list[Iteration] = field(default_factory=list)
    last_trial: Floats | None = None  # the point that was costed last
    hint: Floats | None = None  # a plan from an earlier search, which has yet to be costed in this one
    choices: Floats | None = None  # the monolith's discrete values at the incumbent: group x scenario x discrete column
    hedging: HedgingState | None = None
    hedging_magnitude: float | None = None  # `magnitude` when hedging began
    hedging_unit: float | None = None  # the unit of money of its weights, which follows from that
    # Whether the costs so far come from a solver of the exact, nonconvex subproblems. Only the planner sets it, when it
    # uses the radial solver. It stays False with the LP solver, however exact that is.
    has_exact_costs: bool = False
    layout: Ints | None = None  # the sizes of the program that the cuts and points belong to: `Subproblems.layout`
    strict: bool = True  # whether crossed bounds are an error. They are not if the cuts come from a similar program
    local_cuts: LocalCuts | None = None  # None while every subproblem has been convex
    estimate: float = -np.inf  # the highest optimum of a master with the steering cuts
    money_base: float = 1.0  # what a cost of 1 here comes to in the user's currency
    revision: int = 0  # of the caller's equations, from which the cuts and the costs have come

    @property
    def steering_cuts(self) -> AnyCuts:
        return self.cuts if self.local_cuts is None else self.local_cuts

    def adopt(self, layout: Ints) -> bool:
        """Ties the state to the program with this layout.

        If it belonged to another program, everything but the history is forgotten, and the result is False.
        """
        no_cuts = Cuts.none(linking_count=int(layout[_LINKING_COUNT]))
        fits = self.layout is None or np.array_equal(self.layout, layout)
        if not fits:
            self._start_afresh()
        if not len(self.cuts):
            self.cuts = no_cuts  # even an empty array of coefficients needs the right width
        self.layout = layout
        return fits

    def rebase(self, money_base: float) -> None:
        """Converts all costs to another base. It replaces the attributes that hold them, and changes no array."""
        factor = self.money_base / money_base
        self.money_base = money_base
        for name in ("lower", "upper", "centre_cost", "magnitude", "estimate", "hedging_magnitude", "hedging_unit"):
            if (cost := getattr(self, name)) is not None:
                setattr(self, name, factor * cost)
        self.cuts = self.cuts.with_costs_times(factor)
        if self.local_cuts is not None:
            self.local_cuts = self.local_cuts.with_costs_times(factor)
        self.history = [iteration.with_costs_times(factor) for iteration in self.history]

    def add_cuts(self, new: NewCuts) -> None:
        joined = NewCuts.joined([NewCuts(self.cuts, self.local_cuts), new])
        self.cuts = joined.proving
        self.local_cuts = joined.local

    def raise_bound(self, bound: float) -> None:
        """Records a lower bound, which must not rest on any local cut."""
        self.lower = max(self.lower, bound)
        self._keep_bounds_in_order()

    def raise_estimate(self, estimate: float) -> None:
        """Records the optimum of a master with the steering cuts. Without local cuts, that is a lower bound too."""
        self.estimate = max(self.estimate, estimate)
        if self.local_cuts is None:
            self.lower = max(self.lower, estimate)
        self._keep_bounds_in_order()

    def forget_costs(self) -> None:
        """Forgets the costs of all points, but keeps the cuts and the lower bound. The incumbent becomes a hint."""
        if self.incumbent is not None:
            self.hint = self.incumbent
        self.incumbent = None
        self.upper = np.inf
        self.centre_cost = np.inf

    def forget_cuts(self) -> None:
        """Forgets the cuts, the costs, and every bound that has come from them. The incumbent becomes a hint."""
        self.forget_costs()
        hint = self.hint
        layout = self.layout
        self._start_afresh()
        self.hint = hint
        self.layout = layout
        self.history = [replace(past, lower=-np.inf, estimate=-np.inf) for past in self.history]

    def forget_cuts_against(self, linking_variables: Floats) -> None:
        """Drops the feasibility cuts that a feasible plan violates, and the bounds that may rest on them."""
        if self.local_cuts is not None:
            self.local_cuts = self.local_cuts[~self.local_cuts.rule_out(linking_variables)]
        is_refuted = self.cuts.rule_out(linking_variables)
        if is_refuted.any():
            self.cuts = self.cuts[~is_refuted]
            self.lower = -np.inf
        self.estimate = self.lower

    def offer(self, point: Floats, cost: float, integral: bool, magnitude: float) -> None:
        """Makes a costed point the centre, and if it is integral the incumbent, wherever it is the cheaper."""
        if cost < self.centre_cost:
            self.centre_cost = cost
            self.centre = point
            self.magnitude = magnitude
        if integral and cost < self.upper:
            self.upper = cost
            self.incumbent = point
            self._keep_bounds_in_order()

    def close_iteration(self) -> None:
        """Adds the current figures to the history."""
        self.history.append(Iteration(self.phase, self.lower, self.upper, self.centre_cost, self.estimate))

    def _start_afresh(self) -> None:
        fresh = SolverState(Cuts.none(0), history=self.history, money_base=self.money_base, revision=self.revision)
        for attribute in fields(self):
            setattr(self, attribute.name, getattr(fresh, attribute.name))

    def _keep_bounds_in_order(self) -> None:
        """Restores lower <= estimate <= upper. Raises `CrossedBounds` if tolerances cannot explain the disorder."""
        tolerance = _CROSSING_TOLERANCE * max(self.magnitude, abs(self.upper), 1.0)
        if self.strict and self.lower - self.upper > tolerance:
            raise CrossedBounds(self.money_base * self.lower, self.money_base * self.upper)
        self.lower = min(self.lower, self.upper)
        self.estimate = min(max(self.estimate, self.lower), self.upper)
