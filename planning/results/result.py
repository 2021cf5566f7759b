"""The result of a run, and the statuses that it can end with."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import Any

from planning.results.tables import Table, records
from planning.study.study import Study

FORMAT = 1  # the version of the layout of `summary.json` and `results.h5`


class Status(StrEnum):
    """How a run has ended. The members are listed from the worst to the best, which `worst` relies on."""

    INFEASIBLE = "infeasible"  # no plan was found that meets the limits, or the given plan does not meet them
    STOPPED = "stopped"  # a limit or a signal has ended the run, which can be resumed
    UNVERIFIED = "unverified"  # the plan fails the AC check or the recomputation, and no sound one was found
    STALLED = "stalled"  # there is a plan, but the gap stays open
    CONVERGED = "converged"  # there is a plan, and the gap is closed
    EVALUATED = "evaluated"  # the given plan has been costed

    @classmethod
    def worst(cls, statuses: Iterable["Status"]) -> "Status":
        """Returns the worst of one or more statuses, which is the status of an analysis that rests on all of them."""
        return min(statuses, key=list(cls).index)


EXIT_CODES = {
    Status.INFEASIBLE: 3,
    Status.STOPPED: 75,  # EX_TEMPFAIL of sysexits.h, which asks the caller to try again
    Status.UNVERIFIED: 5,
    Status.STALLED: 4,
    Status.CONVERGED: 0,
    Status.EVALUATED: 0,
}

_NOT_IN_SUMMARY = ("tables", "folder", "inputs")


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """The figures of `summary.json`, and the tables of `results.h5`. A figure that is not known is None.

    Attributes:
        study: The study's name.
        currency: The unit of all costs.
        status: How the run has ended.
        message: The same in words, with the cause.
        method: The method that the run has used.
        total_cost: The plan's discounted cost, in expectation over the futures.
        objective: What the search minimises. It is the total cost, unless the study weighs risk.
        lower_bound: A value below which no plan's objective lies.
        rel_gap: The objective less the lower bound, as a share of the objective's size.
        capex: What all builds cost to buy. Like the next two, it is a plain sum over the years, with no discounting,
            and a mean over the futures.
        shed_mwh: The demand that is not served.
        curtailed_mwh: The available output of generators that is not fed in.
        iterations: The number of iterations of the search.
        ranks: The number of MPI ranks.
        lp_fallbacks: How often the radial solver has left a subproblem to the LP solver.
        seconds: The time that the run has taken.
        costs: The total cost by kind.
        ac_check: The AC check's largest voltage error, its relative loss error and its number of violations.
        spread: The mean, standard deviation, extremes and CVaR of the total cost, over futures and over scenarios.
        cost_without_builds: The total cost if nothing were built. It may be an estimate.
        versions: The versions of Python and of the packages that the result depends on.
        tables: The tables by name, each as a dictionary of columns.
        folder: Where the run is stored.
        inputs: The study itself.
    """

    study: str
    currency: str
    status: Status
    message: str
    method: str
    total_cost: float | None = None
    objective: float | None = None
    lower_bound: float | None = None
    rel_gap: float | None = None
    capex: float | None = None
    shed_mwh: float | None = None
    curtailed_mwh: float | None = None
    iterations: int = 0
    ranks: int = 1
    lp_fallbacks: int = 0
    seconds: float = 0.0
    costs: dict[str, float] | None = None
    ac_check: dict[str, Any] | None = None
    spread: dict[str, dict[str, float]] | None = None
    cost_without_builds: float | None = None
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    tables: dict[str, Table] = field(default_factory=dict, repr=False)
    folder: Path | None = None
    inputs: Study | None = field(default=None, repr=False, compare=False)

    @property
    def plan(self) -> list[dict[str, Any]]:
        """The rows of `plan.csv`."""
        return records(self.tables["plan"]) if "plan" in self.tables else []

    @property
    def abs_gap(self) -> float | None:
        """The gap in money: no plan's objective is lower than this one's by more."""
        if self.objective is None or self.lower_bound is None:
            return None
        return 0.0 if self.rel_gap == 0 else self.objective - self.lower_bound

    @property
    def leaves_violations(self) -> bool:
        """Whether it has a plan although some limits cannot be met. Its message names those."""
        return self.status is Status.INFEASIBLE and "plan" in self.tables

    @property
    def summary(self) -> dict[str, Any]:
        """The record that `summary.json` holds."""
        names = [entry.name for entry in fields(self) if entry.name not in _NOT_IN_SUMMARY]
        return {"format": FORMAT} | {name: getattr(self, name) for name in names}
