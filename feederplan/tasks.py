"""From the arguments of a call to its task and limits."""

import os
from collections.abc import Mapping
from math import inf
from numbers import Integral, Real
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

Source: TypeAlias = Study | str | os.PathLike[str]

METHODS = [method.value for method in Method if method is not Method.EVALUATE]


def study_from(source: Source, settings: Mapping[str, Any] | None, origin: str) -> Study:
    if not isinstance(source, Study):
        return reader.read_study(source, settings, origin)
    if not settings:
        return source
    raw = raw_study_of_texts(study_files(source))
    raw.entries |= entries_of(settings, origin)
    return reader.study_of(raw)


def solving(study: Study, method: str, rel_gap: float | None, fix: Any) -> Task:
    if method not in METHODS:
        raise InputError(
            f'method: "{method}" is not known.{suggestion(str(method), METHODS, f"Choose from {METHODS}.")}'
        )
    solver = study.settings.solver
    gap = Gap(solver.rel_gap if rel_gap is None else rel_gap, solver.abs_gap)
    return Task(study, Method(method), gap, Plan() if fix is None else read_plan(fix, study, complete=False))


def evaluating(study: Study, plan: Any, follow: str | None) -> Task:
    return Task(study, Method.EVALUATE, Gap(study.settings.solver.rel_gap), read_plan(plan, study, True, follow))


def check_numbers(**given: Any) -> None:
    rules = {
        "rel_gap": (Real, 0, 1, "a number from 0 to 1"),
        "time_limit": (Real, 0, inf, "a number of seconds, 0 or more"),
        "max_iterations": (Integral, 0, inf, "a whole number, 0 or more"),
        "ranks": (Integral, 1, inf, "a whole number, 1 or more"),
    }
    for name, value in given.items():
        kind, low, high, words = rules[name]
        if value is not None and not (isinstance(value, kind) and low <= float(value) <= high):
            raise InputError(f"{name}: {value!r} is not {words}.")
