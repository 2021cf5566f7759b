"""The public functions for assessments, hosting capacity, trade-off curves and the value of information."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from feederplan import tasks
from feederplan.api.invoking import folder_or_scratch, invoked, needs_new_ranks, resume_elsewhere
from feederplan.api.studies import names_in, read_study
from feederplan.ranges import check_numbers
from feederplan.tasks import PathLike, StudyLike
from hpc.analyses import runner
from hpc.analyses.assessment import Assessment
from hpc.analyses.base import Analysis
from hpc.analyses.hosting import Hosting
from hpc.analyses.records import Record
from hpc.analyses.tradeoff import Tradeoff
from hpc.analyses.worth import Worth
from hpc.runs.run import Invocation
from planning.study.epsilon_constraint import Measure
from planning.study.study import Study


def assess(
    study: StudyLike,
    plan: Any = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Finds what is overloaded, and when, by the AC power flow of every step of every year.

    Nothing is curtailed or shed. Storage, gensets and switched capacitors are idle, and tap changers move as needed.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        plan: A plan whose builds and switches are in place: a CSV file, or rows such as `result.plan`. By default
            nothing is built.
        out: The folder for `violations.csv` and `report.html`. Without it, nothing is kept.
        force: Whether to replace an assessment that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The contents of `assess.json`. `["violations"]` has a dict for each row of `violations.csv`, with the `year`,
            `element`, `kind`, `worst`, `limit` and `hours`. `["notes"]` says what was left idle.

    Raises:
        InputError: The study or the plan has faults, or `out` is taken.

    Example:
        >>> for row in feederplan.assess("my-study")["violations"]:
        ...     print(row["year"], row["element"], row["kind"], row["worst"])
    """
    with invoked(None, progress) as invocation:
        return _start(
            invocation, Assessment(), study, lambda read: Assessment.first_record(read, plan), out, None, force
        )


def hosting(
    study: StudyLike,
    *,
    buses: Iterable[str | int] | None = None,
    profile: str | None = None,
    sites: Iterable[str] | None = None,
    year: int = 1,
    power_factor: float = 1.0,
    taps: bool = False,
    switching: bool = False,
    curtailment: float = 0.0,
    load: bool = False,
    plan: Any = None,
    out: PathLike | None = None,
    ranks: int | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Finds the most new generation, or load, that fits at each bus alone, and at the study's sites together.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        buses: The names of the buses to try, one at a time. By default they are all.
        profile: The profile of the generation or load at those buses. By default it has its full size in every step.
        sites: The generators to size together. By default they are all that can be built.
        year: The year whose demand counts, counted from 1 or as a calendar year.
        power_factor: The lowest power factor, leading or lagging, at which the new generation may run. New load
            draws reactive power at this power factor.
        taps: Whether the tap changers of substations and branches may move.
        switching: Whether other switches may be open.
        curtailment: The share of its yearly energy that each site may lose.
        load: Whether to size new load at each bus, and not new generation. No sites are then sized together.
        plan: A plan whose builds and switches are in place: a CSV file, or rows such as `result.plan`.
        out: The survey's folder. Without it, nothing is kept, and the survey cannot be resumed.
        ranks: The number of MPI processes to start. Leave it out under `mpiexec` or `srun`.
        time_limit: The seconds after which to stop, with the buses that are done.
        force: Whether to replace a survey that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The contents of `hosting.json`. `["alone"][bus][-1]["total_mw"]` is a bus's capacity with all that is allowed.
            It is 0 if the grid of the bus's substation breaks a limit already, and `["limit"]` then names that.

    Raises:
        InputError: The study, the plan or an argument has faults, or `out` is taken.
    """
    from planning.analyses.hosting.survey import Question

    check_numbers(year=year, power_factor=power_factor, curtailment=curtailment)
    question = Question(
        year=int(year),
        buses=None if buses is None else names_in(buses),
        profile=profile.casefold() if profile else None,
        sites=None if sites is None else names_in(sites),
        power_factor=float(power_factor),
        taps=bool(taps),
        switching=bool(switching),
        curtailment=float(curtailment),
        load=bool(load),
    )
    with invoked(ranks, progress, time_limit) as invocation:
        return _start(
            invocation, Hosting(), study, lambda read: Hosting.first_record(read, question, plan), out, ranks, force
        )


def tradeoff(
    study: StudyLike,
    against: str,
    *,
    points: int = 10,
    to: float | None = None,
    out: PathLike | None = None,
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Traces the cost of the best plan against a yearly limit, by solving the study at evenly spaced levels of it.

    Args:
        study: A study's folder, its `study.toml`, the name of a bundled case, or a `Study`.
        against: What is limited: `emissions`, `unserved` or `renewable-share`.
        points: The number of levels.
        to: The strictest level, in kg, in MWh or as a share. By default it is about as far as any plan can go.
        out: The curve's folder, which gets a run for each point. Without it, nothing is kept, not even the plans.
        ranks: The number of MPI processes to start. Leave it out under `mpiexec` or `srun`.
        rel_gap: The relative gap of each point. By default it is the study's `solver.rel_gap`.
        time_limit: The seconds after which to stop, with the points that are done.
        force: Whether to replace a curve that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The contents of `tradeoff.json`: its `status`, and its `points` from the loosest limit to the strictest.

    Raises:
        InputError: The study or an argument has faults, or `out` is taken.
    """
    tasks.require_choice("against", against, [measure.value for measure in Measure])
    check_numbers(points=points, to=to, rel_gap=rel_gap)

    def first_record(read: Study) -> Record:
        return Tradeoff.first_record(read, against, points, to, rel_gap)

    with invoked(ranks, progress, time_limit) as invocation:
        return _start(invocation, Tradeoff(), study, first_record, out, ranks, force)


def worth(
    study: StudyLike,
    *,
    out: PathLike | None = None,
    ranks: int | None = None,
    rel_gap: float | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Finds what it is worth to plan for all futures, and what it would be worth to know the future.

    Args:
        study: A study with several futures: its folder, its `study.toml`, the name of a bundled case, or a `Study`.
        out: The folder for `worth.json`. Without it, nothing is kept, and the work cannot be resumed.
        ranks: The number of MPI processes to start. Leave it out under `mpiexec` or `srun`.
        rel_gap: The relative gap of each solve. By default it is the study's `solver.rel_gap`.
        time_limit: The seconds after which to stop.
        force: Whether to replace a `worth.json` that is in `out`.
        progress: Whether progress goes to standard error. Otherwise it goes to the logger `feederplan`.

    Returns:
        The contents of `worth.json`, such as `["value_of_perfect_information"]["value"]`. If its `status` is
            `stopped` or `infeasible`, it has a `message` and no values.

    Raises:
        InputError: The study has faults or only one future, or `out` is taken.
    """
    check_numbers(rel_gap=rel_gap)
    with invoked(ranks, progress, time_limit) as invocation:
        return _start(invocation, Worth(), study, lambda read: Worth.first_record(read, rel_gap), out, ranks, force)


def carry_on(invocation: Invocation, analysis: Analysis, folder: Path, ranks: int | None) -> Record:
    if needs_new_ranks(invocation, ranks):
        resume_elsewhere(invocation, folder, analysis.NAME, ranks)
    else:
        runner.carry_on(invocation, analysis, folder)
    return invocation.ranks.first(lambda: analysis.answer(folder))


def _start(
    invocation: Invocation,
    analysis: Analysis,
    source: StudyLike,
    first_record: Callable[[Study], Record],
    out: PathLike | None,
    ranks: int | None,
    force: bool,
) -> Record:
    with folder_or_scratch(invocation, out) as folder:

        def prepare() -> None:
            study = read_study(source)
            runner.prepare(analysis, first_record(study), study, folder, force)

        invocation.ranks.first(prepare)
        return carry_on(invocation, analysis, folder, ranks)
