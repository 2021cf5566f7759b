"""An assessment as an analysis: its stages are shared among the ranks, and each is kept once it is done."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from decomposition.errors import Stopped
from hpc.analyses.base import Analysis
from hpc.analyses.given_plan import plan_in, recorded_plan
from hpc.analyses.records import Record
from hpc.analyses.workspace import ROUND_SECONDS, Workspace
from hpc.runs.folder import REPORT, write_page, write_table
from hpc.runs.supervisor import Supervisor
from planning.analyses.assessment.notes import notes
from planning.analyses.assessment.rows import Row, first_failures, violation_columns, violation_rows
from planning.analyses.assessment.violations import assess_stage, plan_faults
from planning.errors import InputError
from planning.results.result import Status
from planning.results.tables import tabulate
from planning.study.plan import Plan
from planning.study.study import Study
from planning.words import counted

VIOLATIONS = "violations.csv"


@dataclass
class _Findings:
    """What one rank has found in one round."""

    rows: dict[int, list[Row]] = field(default_factory=dict)  # by stage
    stop: Stopped | None = None


class Assessment(Analysis):
    """Finds the limits that each year breaks, if nothing is curtailed or shed."""

    NAME = "assess"
    KEYS = ("plan", "notes", "stages_done", "violations")
    TABLES = (VIOLATIONS,)

    @staticmethod
    def first_record(study: Study, plan: Any) -> Record:
        """Checks the plan, which is a file, a table or None, and returns the record with no stage done yet."""
        if plan is None and (faults := list(plan_faults(study, Plan()))):
            raise InputError(f"{faults[0]}. Give a plan that builds it, by --plan.")
        record = {"plan": recorded_plan(study, plan)}
        return record | {"notes": list(notes(study, plan_in(record, study))), "stages_done": [], "violations": []}

    def carry_on(self, workspace: Workspace) -> None:
        invocation = workspace.invocation
        ranks = invocation.ranks
        record = workspace.record
        stages = range(len(workspace.study.timeline.stages))
        supervisor = Supervisor(ranks, invocation.limits, invocation.listener)

        while waiting := sorted(set(stages) - set(record["stages_done"])):
            with supervisor.activity("Assessing"):
                rounds = ranks.each(partial(_one_round, workspace, waiting[ranks.rank :: ranks.size], supervisor))
            _keep(workspace, rounds)
            for findings in rounds:
                if findings.stop:
                    raise Stopped(f"{findings.stop} {len(record['stages_done'])} of {len(stages)} years are done.")
        supervisor.advanced(len(stages), len(stages))
        broken = len(first_failures(record["violations"]))
        found = f"It has found {counted(broken, 'broken limit')}." if broken else "No limit is broken."
        record |= {"status": Status.EVALUATED, "message": f"The assessment is complete. {found}"}

    def write_outputs(self, workspace: Workspace) -> None:
        from planning.report.assessment import page

        study = workspace.study
        record = workspace.record
        if record["status"] != Status.STOPPED:  # a table of some of the years could pass for that of all
            write_table(workspace.folder / VIOLATIONS, tabulate(study, record["violations"], violation_columns(study)))
        write_page(workspace.folder / REPORT, page(record, study))


def _one_round(workspace: Workspace, share: list[int], supervisor: Supervisor) -> _Findings:
    """Works through this rank's share of the stages until the round is over. A stop keeps those before it."""
    study = workspace.study
    plan = plan_in(workspace.record, study)
    stage_count = len(study.timeline.stages)
    findings = _Findings()
    deadline = time.monotonic() + ROUND_SECONDS
    try:
        for stage in share:
            violations = assess_stage(study, plan, stage, tick=supervisor.check).violations
            findings.rows[stage] = list(violation_rows(study, stage, violations))
            # The other ranks are taken to be as far as this one.
            done = len(workspace.record["stages_done"]) + len(findings.rows) * supervisor.ranks.size
            supervisor.advanced(min(done, stage_count - 1), stage_count, "years")
            if time.monotonic() > deadline:
                break
    except Stopped as stop:
        findings.stop = stop
    return findings


def _keep(workspace: Workspace, rounds: list[_Findings]) -> None:
    record = workspace.record
    for findings in rounds:
        for stage, rows in findings.rows.items():
            record["stages_done"].append(stage)
            record["violations"] += rows
    place_of_future = {future: place for place, future in enumerate(workspace.study.timeline.paths)}
    record["stages_done"].sort()
    record["violations"].sort(key=lambda row: (place_of_future.get(row.get("future"), 0), row["year"]))
    workspace.save()
