"""Runs any analysis: it locks the folder, stops in good order, and carries on from what was saved."""

import shutil
from contextlib import ExitStack
from pathlib import Path

from cases.writer import study_files, write_folder
from decomposition.errors import Stopped
from decomposition.runtime.files import PARTIAL
from hpc.analyses import records
from hpc.analyses.assessment import Assessment
from hpc.analyses.base import STUDY_FOLDER, Analysis
from hpc.analyses.hosting import Hosting
from hpc.analyses.records import Record
from hpc.analyses.tradeoff import Tradeoff
from hpc.analyses.workspace import Workspace
from hpc.analyses.worth import Worth
from hpc.runs.folder import has_checkpoint, locked, make_folder
from hpc.runs.run import Invocation
from planning.errors import InputError
from planning.results.result import Status
from planning.study.study import Study

ANALYSES: dict[str, Analysis] = {analysis.NAME: analysis for analysis in (Assessment(), Hosting(), Tradeoff(), Worth())}


def prepare(analysis: Analysis, first_record: Record, study: Study, folder: Path, force: bool) -> None:
    """Leaves an analysis for `carry_on` to take up."""
    files = study_files(study)
    if not force and analysis.is_repeat(folder, first_record, files):
        return
    analysis.check_folder(folder, force)
    home = analysis.home(folder)
    make_folder(home)
    with locked(home):
        analysis.check_folder(folder, force)  # another process may have begun here in the meantime
        analysis.clear(folder)
        # A kill must not leave half a study, so it is written under another name.
        partial = home / (STUDY_FOLDER + PARTIAL)
        shutil.rmtree(partial, ignore_errors=True)
        write_folder(partial, files)
        records.write(analysis.working_record(folder), first_record | _unfinished(analysis, "It has not ended."))
        partial.replace(home / STUDY_FOLDER)


def carry_on(invocation: Invocation, analysis: Analysis, folder: Path) -> Workspace:
    """Takes an analysis to its end, or to the next stop. It is called by all ranks together."""
    ranks = invocation.ranks
    with ExitStack() as held:
        ranks.first(lambda: held.enter_context(locked(analysis.home(folder))))
        record, study = ranks.first(lambda: analysis.load(folder))
        workspace = Workspace(invocation, folder, study, record, analysis.working_record(folder))
        try:
            analysis.carry_on(workspace)
        except Stopped as stop:
            record |= _unfinished(analysis, str(stop))
        finally:
            ranks.while_waiting = lambda: None
        ranks.clear_alarms()
        workspace.save()
        ranks.first(lambda: analysis.write_outputs(workspace))
    return workspace


def analysis_to_resume(folder: Path, rel_gap: float | None, kind: str | None = None) -> Analysis | None:
    """The analysis that `resume` takes up in a folder, or None if that is a run.

    A folder may hold several things. `kind` names the one that is meant, if the caller knows it.
    """
    analysis = ANALYSES.get(kind) if kind else _analysis_in(folder)
    if analysis and rel_gap is not None:
        raise InputError(f"--rel-gap: `{analysis.NAME}` keeps the question that it began with. Leave the flag out.")
    return analysis


def _analysis_in(folder: Path) -> Analysis | None:
    if Tradeoff().record_in(folder).exists():
        return Tradeoff()
    if has_checkpoint(folder):
        return None
    for analysis in (Assessment(), Hosting(), Worth()):
        if analysis.working_record(folder).exists():
            return analysis
    if Worth().record_in(folder).exists():
        raise InputError(f"{folder}: `worth` has ended, so there is nothing to carry on. Its answer is in worth.json.")
    return None


def _unfinished(analysis: Analysis, cause: str) -> Record:
    return {"status": Status.STOPPED, "message": f"{cause} {analysis.HOW_TO_CARRY_ON}"}
