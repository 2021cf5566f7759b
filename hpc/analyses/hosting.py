"""A hosting survey as an analysis: its buses are shared among the ranks, and each is kept once it is done."""

import time
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from decomposition.errors import Stopped
from hpc.analyses.base import Analysis
from hpc.analyses.given_plan import plan_in, recorded_plan
from hpc.analyses.records import Record
from hpc.analyses.workspace import ROUND_SECONDS, Workspace
from hpc.runs.folder import REPORT, write_page, write_table
from hpc.runs.supervisor import Supervisor
from planning.analyses.hosting.capacity import AS_BUILT
from planning.analyses.hosting.survey import Question, Survey, Variants
from planning.results.result import Status
from planning.results.tables import Table, tabulate
from planning.study.study import Study
from planning.words import study_year

BY_BUS = "hosting.csv"
BY_STEP = "together_by_step.csv"
_AS_PLANNED = "as planned"  # takes the place of "as built", if a plan is in place


@dataclass
class _Answers:
    """What one rank has found in one round."""

    alone: dict[str, Variants] = field(default_factory=dict)
    together: Variants = field(default_factory=list)
    together_by_step: Table = field(default_factory=dict)
    stop: Stopped | None = None


class Hosting(Analysis):
    """Finds the hosting capacity of each bus alone, and of the sites together."""

    NAME = "hosting"
    KEYS = ("question", "together", "alone")
    TABLES = (BY_BUS, BY_STEP)

    @staticmethod
    def first_record(study: Study, question: Question, plan: Any = None) -> Record:
        """Checks the question and the plan, which is a file or a table, and returns the record with no answers yet."""
        question = replace(question, year=study_year(question.year, study.settings.start_year, study.settings.years))
        record = {"question": asdict(question), "plan": recorded_plan(study, plan)}
        survey = Survey(study, question, plan_in(record, study))  # making one checks the question
        return record | {"already_broken": survey.already_broken, "together": [], "alone": {}}

    def carry_on(self, workspace: Workspace) -> None:
        invocation = workspace.invocation
        ranks = invocation.ranks
        record = workspace.record
        survey = Survey(workspace.study, Question(**record["question"]), plan_in(record, workspace.study))
        supervisor = Supervisor(ranks, invocation.limits, invocation.listener)

        while waiting := _waiting(survey, record):
            my_share = waiting[ranks.rank :: ranks.size]
            buses_done = len(record["alone"])
            with supervisor.activity("Surveying"):
                rounds = ranks.each(partial(_one_round, survey, my_share, supervisor, buses_done))
            _keep(workspace, survey, rounds)
            for answers in rounds:
                if answers.stop:
                    raise Stopped(f"{answers.stop} {len(record['alone'])} of {len(survey.buses)} buses are done.")
        supervisor.advanced(len(survey.buses), len(survey.buses))
        message = " ".join(["The survey is complete.", *survey.already_broken])
        record |= {"status": Status.EVALUATED, "message": message}

    def write_outputs(self, workspace: Workspace) -> None:
        from planning.report.hosting import page

        folder = workspace.folder
        write_page(folder / REPORT, page(workspace.record, workspace.study))
        if workspace.record["status"] == Status.STOPPED:
            return  # a table of some of the buses could pass for that of all
        rows = []
        for bus, variants in workspace.record["alone"].items():
            best = variants[-1]
            rows.append({"bus": bus, "hosting_mw": best["total_mw"], "limit": best["limit"], "where": best["where"]})
        write_table(folder / BY_BUS, tabulate(workspace.study, rows, ["bus"]))
        if not workspace.record["together"]:
            write_table(folder / BY_STEP, {"scenario": []})


def _waiting(survey: Survey, record: Record) -> list[str | None]:
    """The buses that have no answer yet. None stands for the sites together."""
    waiting: list[str | None] = [bus for bus in survey.buses if bus not in record["alone"]]
    if survey.has_sites and not record["together"]:
        waiting.insert(0, None)
    return waiting


def _one_round(survey: Survey, share: list[str | None], supervisor: Supervisor, buses_done: int) -> _Answers:
    """Works through this rank's share until the round is over. A stop keeps the answers before it."""
    answers = _Answers()
    deadline = time.monotonic() + ROUND_SECONDS
    try:
        for bus in share:
            supervisor.check()
            if bus is None:
                answers.together, answers.together_by_step = survey.together(supervisor.check)
            else:
                answers.alone[bus] = survey.alone(bus, supervisor.check)
            # The other ranks are taken to be as far as this one.
            done = buses_done + len(answers.alone) * supervisor.ranks.size
            supervisor.advanced(min(done, len(survey.buses) - 1), len(survey.buses), "buses")
            if time.monotonic() > deadline:
                break
    except Stopped as stop:
        answers.stop = stop
    return answers


def _keep(workspace: Workspace, survey: Survey, rounds: list[_Answers]) -> None:
    record = workspace.record
    alone = record["alone"]
    for answers in rounds:
        for variants in (answers.together, *answers.alone.values()):
            if variants and variants[0]["variant"] == AS_BUILT and record.get("plan") is not None:
                variants[0]["variant"] = _AS_PLANNED
        alone |= answers.alone
        if answers.together:
            workspace.invocation.ranks.first(partial(write_table, workspace.folder / BY_STEP, answers.together_by_step))
            record["together"] = answers.together
    record["alone"] = {bus: alone[bus] for bus in survey.buses if bus in alone}
    workspace.save()
