"""A task as the texts that a checkpoint holds, and back."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from cases.parsing.raw_study import raw_study_of_texts
from cases.reader import study_of
from decomposition.gap import Gap
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.plan import Plan
from planning.task import Method, Task

_STUDY = "study/"


def texts_of(task: Task, study_files: Mapping[str, str]) -> dict[str, str]:
    facts = {
        "study": task.study.name,
        "method": task.method.value,
        "rel_gap": task.gap.relative,
        "abs_gap": task.gap.absolute,
        "plan": [[stage, asset, units] for (stage, asset), units in task.plan.built.items()],
        "closed": [[stage, branch, closed] for (stage, branch), closed in task.plan.closed.items()],
        "dial": task.epsilon and astuple(task.epsilon),
    }
    return {"task.json": json.dumps(facts)} | {_STUDY + name: text for name, text in study_files.items()}


def asked(texts: Mapping[str, str]) -> dict[str, Any]:
    """The task, without the time that it takes to read its study."""
    return dict(json.loads(texts["task.json"]))


def task_of(texts: Mapping[str, str]) -> Task:
    task = asked(texts)
    study = study_of(raw_study_of_texts(study_files_of(texts)))
    plan = Plan(*({(stage, name): value for stage, name, value in task.get(key, ())} for key in ("plan", "closed")))
    epsilon = EpsilonConstraint(Measure(task["dial"][0]), *task["dial"][1:]) if task.get("dial") else None
    return Task(
        study,
        Method(task["method"]),
        Gap(task["rel_gap"], task["abs_gap"]),
        plan,
        epsilon,
        checked=not (epsilon and epsilon.price),
    )


def study_files_of(texts: Mapping[str, str]) -> dict[str, str]:
    return {name.removeprefix(_STUDY): text for name, text in texts.items() if name.startswith(_STUDY)}
