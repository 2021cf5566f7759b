"""The result that the public functions return."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from planning.errors import InputError, suggestion
from planning.results.result import RunResult

if TYPE_CHECKING:
    from planning.report.run_view import RunView


@dataclass(frozen=True, kw_only=True)
class Result(RunResult):
    """What `solve` or `evaluate` has found.

    Each key of `summary.json` is an attribute, and a figure that is not known is None. An infeasible or a stopped run
    is a result too, so look at `status` first. In a notebook, a result shows its summary.

    Attributes:
        status: How the run ended: `converged`, `evaluated`, `stalled`, `unverified`, `stopped` or `infeasible`.
        message: Why it ended so.
        total_cost: The plan's discounted cost, as a mean over the futures.
        lower_bound: No plan has a lower objective than this.
        plan: The rows of `plan.csv`, each as a dict.
        summary: All that `summary.json` holds.
        tables: The tables of `results.h5`, each as a dict of columns.
        folder: The run's folder, if it has one.
    """

    def frame(self, name: str) -> Any:
        """Returns one of `tables` as a pandas DataFrame. This needs the extra `[pandas]`.

        Args:
            name: The table, such as `years` or `assets`.

        Raises:
            InputError: The result has no such table. The message lists those that it has.
        """
        import pandas

        return pandas.DataFrame(self.tables[_one_of(self.tables, name, "table")])

    def figure(self, name: str) -> Any:
        """Returns one of the report's charts as a Plotly figure, for the last year and the first future and scenario.

        Args:
            name: `map`, `schedule`, `costs`, `energy`, `emissions`, `voltages`, `dispatch`, `futures`, `spread` or
                `bounds`. `dispatch` needs a run with a folder.

        Raises:
            InputError: The result has no such chart. The message lists those that it has.
        """
        from plotly.graph_objects import Figure

        from planning.report.page import chart_makers

        makers = chart_makers(self._view())
        return Figure(makers[_one_of(makers, name, "figure")]().figure)

    def _repr_html_(self) -> str:
        from planning.report.page import notebook_summary

        return notebook_summary(self._view())

    def _view(self) -> "RunView":
        from planning.report.run_view import RunView

        assert self.inputs
        return RunView(self, self.inputs)


def public_result(result: RunResult) -> Result:
    return Result(**vars(result))


def _one_of(names: Collection[str], name: str, kind: str) -> str:
    if name not in names:
        raise InputError(f'This result has no {kind} "{name}".{suggestion(name, names)} It has: {", ".join(names)}.')
    return name
