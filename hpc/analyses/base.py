"""The contract of an analysis, and the layout of its folder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

from cases.parsing.raw_study import HEADERS, SETTINGS
from cases.stored import stored_study
from hpc.analyses import records
from hpc.analyses.records import Record
from hpc.analyses.workspace import Workspace
from hpc.runs.folder import REPORT, has_checkpoint
from planning.errors import InputError
from planning.study.study import Study

STUDY_FOLDER = "study"


class Analysis(ABC):
    """A kind of question. Its record and a copy of its study are all that `resume` needs.

    Each kind also has a static method `first_record(study, ...)`, whose further arguments are its own. It checks the
    question, and returns the record with which `runner.prepare` begins. docs/reference/results.md lists the keys.
    """

    NAME: ClassVar[str]  # of its command
    KEYS: ClassVar[tuple[str, ...]]  # that its record must have
    HOW_TO_CARRY_ON: ClassVar[str] = "`feederplan resume` carries on."
    TABLES: ClassVar[tuple[str, ...]] = ()  # the CSV files that it writes

    @abstractmethod
    def carry_on(self, workspace: Workspace) -> None:
        """Takes the steps that the record lacks, and sets the record's `status`. It may raise `Stopped`.

        It is called by all ranks together.
        """

    @abstractmethod
    def write_outputs(self, workspace: Workspace) -> None:
        """Writes what the user reads, once the analysis has ended or stopped. It is called on the first rank."""

    def home(self, folder: Path) -> Path:
        """The folder that is locked while the analysis runs, and that has its record and the copy of its study."""
        return folder

    def record_in(self, folder: Path) -> Path:
        return folder / f"{self.NAME}.json"

    def working_record(self, folder: Path) -> Path:
        """The record that is saved as the analysis runs, and from which it is resumed."""
        return self.record_in(self.home(folder))

    def load(self, folder: Path) -> tuple[Record, Study]:
        path = self.working_record(folder)
        record = records.read(path)
        for key in self.KEYS:
            if key not in record:
                raise records.damaged(path, KeyError(key))
        return record, stored_study(self.home(folder) / STUDY_FOLDER)

    def is_repeat(self, folder: Path, first_record: Record, study_files: Mapping[str, str]) -> bool:
        """Whether this command is to carry on what the folder holds, where it would otherwise begin afresh."""
        return False

    def answer(self, folder: Path) -> Record:
        """What a user gets, once the analysis has ended or stopped."""
        return records.read(self.record_in(folder))

    def check_folder(self, folder: Path, force: bool) -> None:
        """Raises `InputError` if beginning here would cost the user anything that `force` does not give up."""
        if (folder / SETTINGS).exists() or has_checkpoint(folder):
            raise InputError(f"{folder}: this is the folder of a study or a run. Give this one a folder of its own.")
        has_record = self.record_in(folder).exists()
        existing = [path for path in self._outputs(folder) if path.exists()]
        if existing and not force:
            resume = "carry that on with `feederplan resume`, " if has_record else ""
            raise InputError(
                f"{folder}: it holds a {existing[0].name} already. Name another folder, {resume}or give --force."
            )
        copy = folder / STUDY_FOLDER
        if copy.is_dir() and not (has_record and set(copy.iterdir()) <= set(_study_files(copy))):
            raise InputError(f"{copy}: it holds files that are not this command's own. Name another folder.")

    def clear(self, folder: Path) -> None:
        """Removes what an earlier analysis of this kind has written, and no other file."""
        for path in (*self._outputs(folder), *_study_files(folder / STUDY_FOLDER)):
            path.unlink(missing_ok=True)

    def _outputs(self, folder: Path) -> list[Path]:
        return [self.record_in(folder), folder / REPORT, *(folder / name for name in self.TABLES)]


def _study_files(folder: Path) -> list[Path]:
    return [folder / SETTINGS, *(folder / f"{table}.csv" for table in HEADERS)]
