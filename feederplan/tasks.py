"""Turns the arguments of `solve` and `evaluate` into a task, for the commands and the public functions alike."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from cases import reader
from cases.parsing.keys import entries_of
from cases.parsing.raw_study import raw_study_of_texts
from cases.plans import read_plan
from cases.writer import study_files
from decomposition.gap import Gap
from planning.errors import InputError, suggestion
from planning.study.plan import Plan
from planning.study.study import Study
from planning.task import Method, Task

PathLike: TypeAlias = str | os.PathLike[str]
StudyLike: TypeAlias = Study | PathLike

METHODS = [method.value for method in Method if method is not Method.EVALUATE]


def study_from(source: StudyLike, settings: Mapping[str, Any] | None, origin: str) -> Study:
    """The study with these settings in place of its own. `origin` names them in an error."""
    if not isinstance(source, Study):
        return reader.read_study(source, settings, origin)
    if not settings:
        return source
    raw = raw_study_of_texts(study_files(source))
    raw.entries |= entries_of(settings, origin)
    return reader.study_of(raw)


def solving(study: Study, method: str, rel_gap: float | None, fix: Any) -> Task:
    require_choice("method", method, METHODS)
    solver = study.settings.solver
    gap = Gap(solver.rel_gap if rel_gap is None else rel_gap, solver.abs_gap)
    fixed = Plan() if fix is None else read_plan(fix, study, complete=False)
    return Task(study, Method(method), gap, fixed)


def evaluating(study: Study, plan: Any, follow: str | None) -> Task:
    return Task(
        study, Method.EVALUATE, Gap(study.settings.solver.rel_gap), read_plan(plan, study, complete=True, follow=follow)
    )


def require_choice(argument: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices, f"Choose from: {', '.join(choices)}.")
        raise InputError(f'{argument}: "{value}" is not known.{hint}')
