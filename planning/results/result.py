"""What a run has found."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from planning.data.study import Study
from planning.errors import InputError, suggestion
from planning.results.tables import Table, records

if TYPE_CHECKING:
    from planning.results.report.run_view import RunView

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
class Result:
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
    _study: Study | None = field(default=None, repr=False, compare=False)

    @property
    def plan(self) -> list[dict[str, Any]]:
        """The rows of `plan.csv`."""
        return records(self.tables["plan"]) if "plan" in self.tables else []

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        names = (f.name for f in fields(self) if f.name not in ("tables", "folder", "_study"))
        return {"format": FORMAT} | {name: getattr(self, name) for name in names}

    def frame(self, name: str) -> Any:
        """One of `tables`, as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.tables[_one_of(self.tables, name, "table")])

    def figure(self, name: str) -> Any:
        """One of the report's charts, as a Plotly figure: of the last year, and the first future and scenario."""
        from plotly.graph_objects import Figure

        from planning.results.report.page import chart_makers

        makers = chart_makers(self._view())
        return Figure(makers[_one_of(makers, name, "figure")]().figure)

    def _view(self) -> "RunView":
        from planning.results.report.run_view import RunView

        assert self._study
        return RunView(self, self._study)

    def _repr_html_(self) -> str:
        from planning.results.report import headline, markup

        summary = markup.table([], headline.figures(self), "<><")
        return markup.tag("h3", self.study) + headline.warning(self) + summary + headline.builds(self._view())


def _one_of(names: Collection[str], name: str, kind: str) -> str:
    if name not in names:
        raise InputError(f'This result has no {kind} "{name}".{suggestion(name, names)} It has: {", ".join(names)}.')
    return name
