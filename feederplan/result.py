"""The result that the public functions return."""

import os
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feederplan.ranges import check_numbers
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
        capex: What all builds cost to buy. It is not discounted, and is a mean over the futures.
        shed_mwh: The demand that is not served, over all years, as a mean over the futures.
        curtailed_mwh: The available output that is not fed in, likewise.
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

    def export(
        self, out: str | os.PathLike[str], *, year: int | None = None, future: str | None = None, force: bool = False
    ) -> Path:
        """Writes the plan for another program, as `feederplan export` does, and returns the file's path.

        Whatever the format cannot take as it is, such as a line without a length, is named in a warning.

        Args:
            out: The file. One that ends in `.xlsx` gets the plan, the yearly figures and the summary, and one in
                `.geojson` the builds on a map. One in `.json` gets the reinforced network with its dispatch, for
                `pandapower.from_json`. That needs the extra `[pandapower]`, and a run with a folder.
            year: The year of the network or the map, counted from 1 or as a calendar year. By default it is the last.
            future: The future of the network or the map. By default it is the first.
            force: Whether to replace the file if it exists.

        Raises:
            InputError: The file exists, the result has no plan, the study has no such year or future, or it lacks the
                longitudes and latitudes for a map.
        """
        from planning.export.files import write_export

        if year is not None:
            check_numbers(year=year)
        for text in write_export(self, Path(out), year, future, force).warnings:
            warnings.warn(text, stacklevel=2)
        return Path(out)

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
