"""The plan that `assess` and `hosting` put in place. Their record keeps it, so that `resume` needs no other file."""

import os
from typing import Any

from cases.plans import read_plan
from hpc.analyses.records import Record
from planning.analyses.assessment.rows import Row, plan_of_rows, plan_rows
from planning.analyses.assessment.violations import plan_faults
from planning.errors import InputError
from planning.study.plan import Plan
from planning.study.study import Study


def recorded_plan(study: Study, source: Any) -> list[Row] | None:
    """Reads and checks a complete plan from a file or a table, and returns it as the key `plan` of a record."""
    if source is None:
        return None
    plan = read_plan(source, study, complete=True)
    place = os.fspath(source) if isinstance(source, str | os.PathLike) else "plan"
    if faults := list(plan_faults(study, plan)):
        raise InputError(*(f"{place}, {fault}. Change the plan." for fault in faults))
    return plan_rows(study, plan)


def plan_in(record: Record, study: Study) -> Plan:
    """The plan of a record. Without one, nothing is built."""
    return plan_of_rows(study, record.get("plan") or ())
