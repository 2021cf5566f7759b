"""Gives a study scenarios from a time series, for the `scenarios` command and the public function alike."""

from dataclasses import dataclass
from pathlib import Path

from cases.parsing.raw_study import SETTINGS
from cases.sampling import extremes, installing, reduction
from cases.sampling.days import read_days
from cases.writer import refuse_existing, write_folder
from planning.errors import InputError
from planning.study.study import Study


@dataclass(frozen=True)
class SamplingRequest:
    """How scenarios are to be made from a series. With neither `days` nor `blocks`, every day becomes a scenario."""

    series: Path
    days: int | None
    blocks: int | None
    levels: int | None
    step_hours: float
    timezone: str | None
    seed: int
    worst_cases: bool = False  # whether to add snapshots of high load and of high feed-in


@dataclass(frozen=True)
class SamplingSummary:
    scenarios: int
    worst_cases: list[str]  # the names of the further scenarios, which have no hours
    days_read: int
    errors: dict[str, tuple[float, float]]  # by profile: the relative errors in its energy and in its peak
    warnings: list[str]
    backup: Path | None  # the folder that keeps the files which were replaced


def study_folder(source: Path) -> Path:
    return source.parent if source.name == SETTINGS else source


def check_request(request: SamplingRequest, folder: Path | None, out: Path | None) -> None:
    """Raises `InputError` before anything is read. `folder` is the study's, if it has one."""
    if (request.blocks is None) != (request.levels is None):
        raise InputError("--blocks and --levels go together. Give both, or neither.")
    if out:
        refuse_existing(out)
    elif folder is None:
        raise InputError("out: a study in memory has no folder in which to replace its scenarios. Name a new one.")
    elif not (folder / SETTINGS).is_file():
        raise InputError(f"--study {folder}: this is no folder with a {SETTINGS}. For a bundled case, give --out too.")


def write_scenarios(request: SamplingRequest, study: Study, folder: Path | None, out: Path | None) -> SamplingSummary:
    """Writes the study with its new scenarios to `out`, or else replaces those in its own folder."""
    warnings: list[str] = []
    days = read_days(request.series, study.profiles, request.step_hours, request.timezone, warnings)
    days = installing.completed(days, study, str(request.series), warnings)
    if request.blocks and request.levels:
        sample = reduction.blocks(days, study, request.blocks, request.levels)
    elif request.days:
        sample = reduction.typical_days(days, study, request.days, request.seed)
    else:
        sample = reduction.every_day(days)
    snapshots = extremes.worst_cases(days, study) if request.worst_cases else {}
    worst_cases = installing.worst_cases_beside(sample, study, snapshots, request.step_hours, warnings)
    files = installing.files_with(study, sample, worst_cases, request.step_hours)

    backup = None
    if out:
        write_folder(out, files, [folder] if folder else [])
    else:
        assert folder
        new_step_hours = None if study.settings.step_hours == request.step_hours else request.step_hours
        backup = installing.replace_in(folder, files, new_step_hours)
    names = [case.scenario.name for case in worst_cases]
    return SamplingSummary(len(sample.names), names, len(days.dates), reduction.errors(sample, days), warnings, backup)
