"""The public functions that read, make and check studies."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cases import reader
from cases.parsing.dataframes import raw_study_of_tables
from cases.parsing.raw_study import bundled_names, raw_study_of_folder
from cases.writer import refuse_existing, study_files, write_folder
from feederplan import tasks
from feederplan.ranges import check_numbers
from feederplan.tasks import PathLike, StudyLike
from planning.errors import InputError
from planning.study.study import Study


def read_study(study: StudyLike, *, settings: Mapping[str, Any] | None = None) -> Study:
    """Reads and checks a study. What is allowed, but is probably not meant, gives a Python warning.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        settings: Keys of `study.toml` to replace, as `--set` does: `{"finance.discount_rate": 0.05}`.

    Raises:
        InputError: The study has faults. It lists all of them.
    """
    found = tasks.study_from(study, settings, "settings")
    if found is not study:
        _warn(found.warnings)
    return found


def make_study(settings: Mapping[str, Any] | None = None, **tables: Any) -> Study:
    """Makes and checks a study from tables in memory.

    Args:
        settings: The keys of `study.toml`, either dotted or as nested dicts.
        **tables: Each table under the name of its file, such as `buses=...`. A table is a list of dicts, a dict of
            columns or a pandas DataFrame.

    Raises:
        InputError: The study has faults. It lists all of them.
    """
    study = reader.study_of(raw_study_of_tables(settings or {}, tables))
    _warn(study.warnings)
    return study


def check(study: StudyLike) -> dict[str, float | None]:
    """Checks a study, and runs an AC power flow with the loads at their table values and everything else off.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.

    Returns:
        `buses`, `load_mw`, `loss_mw` and `min_vm_pu`. The last two are None if the power flow has no solution.

    Raises:
        InputError: The study has faults. It lists all of them.
    """
    from planning.ac.power_flow import base_case

    return base_case(read_study(study))


def list_cases() -> list[str]:
    """Returns the names of the bundled studies."""
    return bundled_names()


def new(folder: PathLike, study: StudyLike) -> None:
    """Writes a study into a folder, with all that it takes from a base study, so that it can be edited.

    Args:
        folder: A folder that is empty or not there yet.
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.

    Raises:
        InputError: The folder holds files already, or the study has faults.
    """
    if isinstance(study, Study):
        write_folder(Path(folder), study_files(study))
    else:
        raw = raw_study_of_folder(study)
        write_folder(Path(folder), study_files(reader.study_of(raw)), raw.folders)


def import_network(
    source: PathLike,
    out: PathLike,
    *,
    pv: Iterable[str | int] = (),
    wind: Iterable[str | int] = (),
    storage: Iterable[str | int] = (),
    transformers: Iterable[str | int] = (),
    costs: PathLike | None = None,
    leave_out: Iterable[str] = (),
    switches: bool = False,
    reinforce: bool = False,
    catalogue: PathLike | None = None,
) -> Study:
    """Makes a study from a network file, as the `import` command does.

    Whatever is assumed, or is not carried over, gives a Python warning. The study's prices, its one day and its
    horizon are made up, and its `placeholders.csv` lists them.

    Args:
        source: A `.json` file of pandapower, or a `.m` or `.mat` file of MATPOWER.
        out: The study's folder, which must be empty or not there yet.
        pv: The buses at which PV may be built, by name or by pandapower's index.
        wind: The buses at which wind turbines may be built.
        storage: The buses at which batteries may be built.
        transformers: The substations' buses at which transformers may be added.
        costs: An edited copy of `candidates/costs.csv` from an earlier import, with the candidates' sizes and costs.
        leave_out: Kinds of element that cannot be imported and may be dropped, such as `ward`.
        switches: Whether a plan may open closed branches too, and so move the open points.
        reinforce: Whether to make the network operator's study. It offers cables and transformers, and costs
            investment, losses, curtailment and shedding, but not the customers' energy.
        catalogue: With `reinforce`, an edited copy of `candidates/catalogue.csv` from an earlier import, with the
            types of cables and transformers and their costs.

    Returns:
        The study, as it was written.

    Raises:
        InputError: The file cannot be read, has a loop, or has an element that cannot be imported. With
            `reinforce`, also if a line has no length, or the catalogue has nothing for a voltage level.
    """
    from cases.importers.conversion import convert

    refuse_existing(Path(out))
    buses = {"pv": pv, "wind": wind, "storage": storage, "transformer": transformers}
    sites = {kind: names_in(given) for kind, given in buses.items()}
    costs_file = None if costs is None else Path(costs)
    catalogue_file = None if catalogue is None else Path(catalogue)
    imported = convert(Path(source), sites, costs_file, names_in(leave_out), switches, reinforce, catalogue_file)
    write_folder(Path(out), imported.files)
    _warn(f"Not carried over: {note}" for note in imported.notes)
    _warn(f"Assumed: {assumption}" for assumption in imported.assumptions)
    return reader.read_study(out)


def scenarios(
    series: PathLike,
    study: StudyLike,
    *,
    days: int | None = None,
    blocks: int | None = None,
    levels: int | None = None,
    full_year: bool = False,
    out: PathLike | None = None,
    step_hours: float = 1.0,
    timezone: str | None = None,
    seed: int = 0,
    worst_cases: bool = False,
) -> dict[str, dict[str, float]]:
    """Gives a study scenarios from a time series, as the `scenarios` command does.

    Give exactly one of `days`, `blocks` and `full_year`.

    Args:
        series: A CSV or Excel file with a time column, and a column for each of the study's profiles.
        study: The study's folder. With `out`, it may also be a bundled case or a `Study`.
        days: The number of real days to pick.
        blocks: The number of blocks of hours into which to cut the year, by demand.
        levels: With `blocks`, the number of levels of demand and of each generator profile.
        full_year: Whether every day becomes a scenario.
        out: A new folder for the study. Without it, the study's own scenarios are replaced, and the old files are
            kept in its subfolder `replaced`.
        step_hours: The length of a step.
        timezone: The zone of times that have no offset, such as `Europe/Berlin`.
        seed: The seed for picking days.
        worst_cases: Whether to add snapshots of high load and of high feed-in. They have no hours, and the limits
            must hold in them with nothing shed or curtailed. The study's other worst cases are kept in any case.

    Returns:
        For each profile, the relative error of the scenarios in its yearly `energy` and in its `peak`.

    Raises:
        InputError: The series or the study has faults.
    """
    from feederplan import sampling

    check_numbers(days=days, blocks=blocks, levels=levels, step_hours=step_hours, seed=seed)
    if [days is not None, blocks is not None, bool(full_year)].count(True) != 1:
        raise InputError("Give exactly one of days, blocks and full_year.")
    zone = None if timezone is None else str(timezone)
    request = sampling.SamplingRequest(Path(series), days, blocks, levels, float(step_hours), zone, seed, worst_cases)
    folder = None if isinstance(study, Study) else sampling.study_folder(Path(study))
    target = None if out is None else Path(out)
    sampling.check_request(request, folder, target)
    summary = sampling.write_scenarios(request, tasks.study_from(study, None, "settings"), folder, target)
    _warn(summary.warnings)
    return {profile: {"energy": energy, "peak": peak} for profile, (energy, peak) in summary.errors.items()}


def names_in(given: Iterable[str | int] | int | None) -> list[str]:
    """Distinct names, as text. A lone name counts as a list of one, and not as its letters."""
    if given is None:
        return []
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return list(dict.fromkeys(str(name) for name in names))


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)
