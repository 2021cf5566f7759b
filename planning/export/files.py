"""Chooses the format and the stage of an export, and writes its file."""

from pathlib import Path

from decomposition.errors import Error
from decomposition.runtime.files import write_atomically
from planning.errors import InputError, suggestion
from planning.export.content import Export
from planning.export.geojson import geojson
from planning.export.pandapower_net.network import pandapower_json
from planning.export.workbook import workbook
from planning.report.run_view import RunView
from planning.results.caveats import warning_of
from planning.results.result import RunResult
from planning.words import study_year

_WORKBOOK = ".xlsx"
_OF_ONE_STAGE = {".geojson": geojson, ".json": pandapower_json}  # by suffix


def write_export(
    result: RunResult, path: Path, year: int | None = None, future: str | None = None, force: bool = False
) -> Export:
    """Writes the format that the suffix names. By default, the year is the last, and the future the first.

    An existing file is replaced only with `force`.
    """
    assert result.inputs
    _check_target(result, path, force)
    if "plan" not in result.tables:
        raise InputError(f"{result.folder or result.study}: this run has no plan to export. {warning_of(result)}")
    view = RunView(result, result.inputs)
    stage = view.timeline.paths[_future(view, future)][_year(view, year) - 1]

    suffix = path.suffix.casefold()
    if suffix == _WORKBOOK:
        export = workbook(view)
        if year is not None or future is not None:
            export.warnings.append("A workbook holds all years and futures, so choosing one has no effect.")
    else:
        export = _OF_ONE_STAGE[suffix](view, stage)
    if warning := warning_of(result):
        export.warnings.insert(0, warning)

    try:
        write_atomically(path, export.data)
    except OSError as error:
        raise Error(f"{path}: the file could not be written: {error.strerror}.") from None
    return export


def _check_target(result: RunResult, path: Path, force: bool) -> None:
    if path.suffix.casefold() not in (_WORKBOOK, *_OF_ONE_STAGE):
        formats = ".xlsx for Excel, .geojson for a map, or .json for pandapower"
        raise InputError(f"{path}: the end of the name chooses the format. Give {formats}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or name another.")
    if result.folder and path.resolve() == (result.folder / "summary.json").resolve():
        raise InputError(f"{path}: this is the run's own summary. Give the export another name.")
    if path.exists() and not force:
        raise InputError(f"{path}: this file exists already. Name another, or give --force to replace it.")


def _year(view: RunView, year: int | None) -> int:
    """The year as the study counts it. Where that has a `start_year`, a calendar year may be given too."""
    horizon = len(view.years)
    if year is None:
        return horizon
    year = study_year(year, view.study.settings.start_year, horizon)
    if 1 <= year <= horizon:
        return year
    choices = f"from 1 to {horizon}"
    if view.study.settings.start_year:
        choices += f", or from {view.years[0]} to {view.years[-1]}"
    raise InputError(f"year: the study has no year {year}. Give one {choices}.")


def _future(view: RunView, future: str | None) -> str:
    if future is None:
        return view.futures[0]
    if future in view.futures:
        return future
    if len(view.futures) == 1:
        raise InputError(f'future: the study has a single future, and no "{future}". Leave the future out.')
    otherwise = f"It has: {', '.join(view.futures)}."
    raise InputError(f'future: the study has no future "{future}".{suggestion(future, view.futures, otherwise)}')
