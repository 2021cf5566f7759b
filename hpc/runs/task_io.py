"""Turns a task into the texts that a checkpoint holds, and back."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from cases.stored import stored_study
from decomposition.gap import Gap
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.plan import Plan
from planning.task import Method, Task

_TASK = "task.json"
_STUDY = "study/"  # the prefix of the study's files
_EPSILON_CONSTRAINT = "dial"  # its key in format 1


def texts_of(task: Task, study_files: Mapping[str, str]) -> dict[str, str]:
    record = {
        "study": task.study.name,
        "method": task.method.value,
        "rel_gap": task.gap.relative,
        "abs_gap": task.gap.absolute,
        "plan": [[stage, asset, units] for (stage, asset), units in task.plan.built.items()],
        "closed": [[stage, branch, closed] for (stage, branch), closed in task.plan.closed.items()],
        _EPSILON_CONSTRAINT: astuple(task.epsilon) if task.epsilon else None,
    }
    return {_TASK: json.dumps(record)} | {_STUDY + name: text for name, text in study_files.items()}


def task_record(texts: Mapping[str, str]) -> dict[str, Any]:
    """What the task asks for. This is quick, since it does not read the study."""
    return dict(json.loads(texts[_TASK]))


def task_of(texts: Mapping[str, str]) -> Task:
    record = task_record(texts)
    plan = Plan(
        built={(stage, asset): units for stage, asset, units in record.get("plan", ())},
        closed={(stage, branch): closed for stage, branch, closed in record.get("closed", ())},
    )
    epsilon = None
    if record.get(_EPSILON_CONSTRAINT):
        measure, scale, price = record[_EPSILON_CONSTRAINT]
        epsilon = EpsilonConstraint(Measure(measure), scale, price)
    finds_far_end = epsilon is not None and bool(epsilon.price)  # such a run's plan is not reported
    return Task(
        stored_study(study_files_of(texts)),
        Method(record["method"]),
        Gap(record["rel_gap"], record["abs_gap"]),
        plan,
        epsilon,
        checked=not finds_far_end,
    )


def study_files_of(texts: Mapping[str, str]) -> dict[str, str]:
    return {name.removeprefix(_STUDY): text for name, text in texts.items() if name.startswith(_STUDY)}
