"""The value of the stochastic solution and of perfect information, as an analysis whose steps are ordinary runs.

Only a few figures of each run are needed, so they go into the record and the run is removed. `worth.json` appears
when all are done. Until then everything lies in a subfolder, so that the command can share a folder with anything.
"""

import shutil
from collections.abc import Mapping
from dataclasses import asdict
from itertools import count
from pathlib import Path

from cases import writer
from decomposition.gap import Gap
from hpc.analyses import records
from hpc.analyses.base import STUDY_FOLDER, Analysis
from hpc.analyses.records import Record
from hpc.analyses.workspace import Workspace
from hpc.runs.folder import remove_if_unused
from planning.analyses.vss_evpi import Outcome, require_futures, value_of_information
from planning.errors import InputError
from planning.results.result import Status
from planning.study.study import Study
from planning.task import Task
from planning.words import money


class Worth(Analysis):
    """Finds the value of the stochastic solution and of perfect information."""

    NAME = "worth"
    KEYS = ("rel_gap", "outcomes")
    HOW_TO_CARRY_ON = "The same command, with the same --out, carries on."  # `resume` might take up a run there

    @staticmethod
    def first_record(study: Study, rel_gap: float | None) -> Record:
        """Checks the question, and returns the record with no answers yet."""
        require_futures(study)
        gap = study.settings.solver.rel_gap if rel_gap is None else float(rel_gap)
        return {"rel_gap": gap, "outcomes": []}

    def home(self, folder: Path) -> Path:
        return folder / "worth-unfinished"

    def answer(self, folder: Path) -> Record:
        unfinished = self.working_record(folder)
        if not unfinished.exists():
            return super().answer(folder)
        record = records.read(unfinished)
        return {key: record[key] for key in ("format", "status", "message")}

    def is_repeat(self, folder: Path, first_record: Record, study_files: Mapping[str, str]) -> bool:
        if not self.working_record(folder).exists():
            return False
        record, study = self.load(folder)
        return bool(record["rel_gap"] == first_record["rel_gap"] and writer.study_files(study) == study_files)

    def check_folder(self, folder: Path, force: bool) -> None:
        home = self.home(folder)
        is_unfinished = self.working_record(folder).exists()
        if (home / STUDY_FOLDER).exists() and not is_unfinished:
            raise InputError(f"{folder}: {home.name} is in the way. Name another folder.")
        if is_unfinished and not force:
            raise InputError(f"{home}: this is the work on another study or gap. Name another folder, or give --force.")
        if self.record_in(folder).exists() and not force:
            raise InputError(f"{folder}: it holds a worth.json already. Name another folder, or give --force.")

    def clear(self, folder: Path) -> None:
        """An earlier `worth.json` stays until the new one replaces it."""
        home = self.home(folder)
        for own in (*home.glob("run-[0-9]*"), home / STUDY_FOLDER):
            shutil.rmtree(own, ignore_errors=True)
        self.working_record(folder).unlink(missing_ok=True)

    def carry_on(self, workspace: Workspace) -> None:
        record = workspace.record
        outcomes = record["outcomes"]
        numbers = count()

        def solve(purpose: str, task: Task) -> Outcome:
            """The runs are asked for in the same order each time, so a number identifies one."""
            number = next(numbers)
            if number == len(outcomes):
                folder = self.home(workspace.folder) / f"run-{number + 1}"
                outcomes.append(asdict(Outcome.of(workspace.run(folder, purpose, task))))
                workspace.save()
                workspace.invocation.ranks.first(lambda: shutil.rmtree(folder, ignore_errors=True))
            outcome = Outcome(**outcomes[number])
            workspace.note(f"{purpose}: {outcome.status}, {money(outcome.total_cost)}")
            return outcome

        study = workspace.study
        answer = value_of_information(study, Gap(record["rel_gap"], study.settings.solver.abs_gap), solve)
        record |= {"status": answer["status"], "message": answer.get("message", ""), "answer": answer}

    def write_outputs(self, workspace: Workspace) -> None:
        if workspace.record["status"] == Status.STOPPED:
            return
        folder = workspace.folder
        records.write(self.record_in(folder), workspace.record["answer"])
        self.clear(folder)
        remove_if_unused(self.home(folder))
