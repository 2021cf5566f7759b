"""The value of the stochastic solution and of perfect information, as an analysis whose steps are ordinary runs.

Only a few figures of each run are needed, so they go into the record and the run is removed. `worth.json` appears
when all are done. Until then everything lies in a subfolder, so that the command can share a folder with anything.
"""

import shutil
from dataclasses import asdict
from itertools import count
from pathlib import Path

from decomposition.gap import Gap
from hpc.analyses import records
from hpc.analyses.base import Analysis
from hpc.analyses.records import Record
from hpc.analyses.workspace import Workspace
from planning.analyses.vss_evpi import Outcome, require_futures, value_of_information
from planning.errors import InputError
from planning.results.result import Status
from planning.study.study import Study
from planning.task import Task


class Worth(Analysis):
    """Finds the value of the stochastic solution and of perfect information."""

    NAME = "worth"

    @staticmethod
    def first_record(study: Study, rel_gap: float | None) -> Record:
        """Checks the question, and returns the record with no answers yet."""
        require_futures(study)
        gap = study.settings.solver.rel_gap if rel_gap is None else float(rel_gap)
        return {"rel_gap": gap, "outcomes": []}

    def home(self, folder: Path) -> Path:
        return folder / "worth-unfinished"

    def answer(self, folder: Path) -> Record:
        unfinished = self.record_in(self.home(folder))
        if not unfinished.exists():
            return super().answer(folder)
        record = records.read(unfinished)
        return {key: record[key] for key in ("format", "status", "message")}

    def check_folder(self, folder: Path, force: bool) -> None:
        record = self.record_in(folder)
        if record.exists() and not force:
            raise InputError(f"{folder}: it holds a {record.name} already. Name another folder, or give --force.")
        home = self.home(folder)
        if home.exists() and not self.record_in(home).exists():
            raise InputError(f"{folder}: {home.name} is in the way. Name another folder.")

    def clear(self, folder: Path) -> None:
        self.record_in(folder).unlink(missing_ok=True)
        if self.home(folder).exists():
            shutil.rmtree(self.home(folder))

    def carry_on(self, workspace: Workspace) -> None:
        record = workspace.record
        if record["status"] != Status.STOPPED:  # it was killed as it wrote its answer
            return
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
            cost = "-" if outcome.total_cost is None else f"{outcome.total_cost:,.0f}"
            workspace.note(f"{purpose}: {outcome.status}, {cost}")
            return outcome

        study = workspace.study
        answer = value_of_information(study, Gap(record["rel_gap"], study.settings.solver.abs_gap), solve)
        record.clear()  # the answer replaces the working record, and becomes worth.json
        record |= {"format": records.FORMAT} | answer

    def write_outputs(self, workspace: Workspace) -> None:
        if workspace.record["status"] != Status.STOPPED:
            records.write(self.record_in(workspace.folder), workspace.record)
            shutil.rmtree(self.home(workspace.folder), ignore_errors=True)
