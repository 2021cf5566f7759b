"""Runs any analysis: it locks the folder, stops in good order, and carries on from what was saved."""

from contextlib import ExitStack
from pathlib import Path

from cases.writer import study_files, write_folder
from decomposition.errors import Stopped
from hpc.analyses import records
from hpc.analyses.base import STUDY_FOLDER, Analysis
from hpc.analyses.hosting import Hosting
from hpc.analyses.records import Record
from hpc.analyses.tradeoff import Tradeoff
from hpc.analyses.workspace import Workspace
from hpc.analyses.worth import Worth
from hpc.runs.folder import has_checkpoint, last_status, locked, make_folder
from hpc.runs.run import Invocation
from planning.errors import InputError
from planning.results.result import Status
from planning.study.study import Study


def prepare(analysis: Analysis, first_record: Record, study: Study, folder: Path, force: bool) -> None:
    """Leaves an analysis that has not begun, for `carry_on` to take up."""
    analysis.check_folder(folder, force)
    make_folder(folder)
    with locked(folder):
        analysis.check_folder(folder, force)  # another process may have begun here in the meantime
        analysis.clear(folder)
        home = analysis.home(folder)
        home.mkdir(exist_ok=True)
        records.write(analysis.record_in(home), first_record | _unfinished("It has not ended."))
        write_folder(home / STUDY_FOLDER, study_files(study))


def carry_on(invocation: Invocation, analysis: Analysis, folder: Path) -> Workspace:
    """Takes an analysis to its end, or to the next stop. It is called by all ranks together."""
    ranks = invocation.ranks
    with ExitStack() as held:
        ranks.first(lambda: held.enter_context(locked(folder)))
        record, study = ranks.first(lambda: analysis.load(folder))
        workspace = Workspace(invocation, folder, study, record, analysis.record_in(analysis.home(folder)))
        try:
            analysis.carry_on(workspace)
        except Stopped as stop:
            record |= _unfinished(str(stop))
        finally:
            ranks.while_waiting = lambda: None
        ranks.clear_alarms()
        workspace.save()
        ranks.first(lambda: analysis.write_outputs(workspace))
    return workspace


def analysis_to_resume(folder: Path, rel_gap: float | None) -> Analysis | None:
    """The analysis that `resume` takes up in a folder, or None if that is a run."""
    analysis = _analysis_in(folder)
    if analysis and rel_gap is not None:
        raise InputError(f"--rel-gap: `{analysis.NAME}` keeps the question that it began with. Leave the flag out.")
    return analysis


def _analysis_in(folder: Path) -> Analysis | None:
    if Tradeoff().record_in(folder).exists():
        return Tradeoff()
    # `worth` may share a folder with a run. If both are unfinished, the run comes first.
    is_run = has_checkpoint(folder)
    if is_run and last_status(folder, iterations=0) in (None, Status.STOPPED):
        return None
    worth = Worth()
    if worth.record_in(worth.home(folder)).exists():
        return worth
    if not is_run and Hosting().record_in(folder).exists():
        return Hosting()
    return None


def _unfinished(cause: str) -> Record:
    return {"status": Status.STOPPED, "message": f"{cause} `feederplan resume` carries on."}
