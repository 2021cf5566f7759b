"""What a run has found."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import Any

from planning.results.tables import Table, records
from planning.study.study import Study

FORMAT = 1


class Status(StrEnum):
    INFEASIBLE = "infeasible"
    STOPPED = "stopped"
    UNVERIFIED = "unverified"
    STALLED = "stalled"
    CONVERGED = "converged"
    EVALUATED = "evaluated"


EXIT_CODES = dict(zip(Status, (3, 75, 5, 4, 0, 0), strict=True))


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """The figures of `summary.json`, and the tables of `results.h5`. A figure not yet known is None."""

    study: str
    currency: str
    status: Status
    message: str
    method: str
    total_cost: float | None = None
    objective: float | None = None
    lower_bound: float | None = None
    rel_gap: float | None = None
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
    inputs: Study | None = field(default=None, repr=False, compare=False)  # the study itself

    @property
    def plan(self) -> list[dict[str, Any]]:
        """The rows of `plan.csv`."""
        return records(self.tables["plan"]) if "plan" in self.tables else []

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        names = (f.name for f in fields(self) if f.name not in ("tables", "folder", "inputs"))
        return {"format": FORMAT} | {name: getattr(self, name) for name in names}
