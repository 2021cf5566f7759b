"""What a plan's cost does not show: the load that it sheds, the output that it curtails, and how the run has ended.

The closing message, the report and the exports all take these from here, so that they agree.
"""

from typing import NamedTuple

from planning.devices.generator import Generator
from planning.results.horizon import horizon_total, row_weights, stage_probabilities
from planning.results.result import RunResult, Status
from planning.results.tables import records
from planning.study.study import Study
from planning.words import counted, percent, quantity, with_calendar_years

NEGLIGIBLE_SHARE = 1e-6  # of the demand or of the available energy. Less is the solver's round-off
_NEGLIGIBLE_MWH = 1e-6  # likewise, where there is no such energy to compare with

_WARNINGS = {
    Status.INFEASIBLE: "There is no plan that meets the limits.",
    Status.STOPPED: "This run was stopped before its end.",
    Status.UNVERIFIED: "This plan is unverified. Do not build on it.",
    Status.STALLED: "This run has stalled: a cheaper plan may exist.",
}
_NO_PLAN = "No plan meets the limits."  # A message that begins so needs no lead.
_PARTIAL_PLAN = "This plan leaves some limits broken."


class EnergyForgone(NamedTuple):
    """Energy that is not served or not fed in, over all years."""

    figure: str  # such as "12.5 MWh", or "none"
    remark: str  # such as "over 10 years: 3.1 % of the demand". It is empty if there is none


def shed_load(result: RunResult, study: Study) -> EnergyForgone | None:
    """Returns None for a result without a dispatch."""
    if result.shed_mwh is None:
        return None
    demand_mwh = horizon_total(result.tables["years"], "demand_mwh", stage_probabilities(study.timeline))
    return _forgone(result.shed_mwh, demand_mwh, "the demand", study)


def curtailment(result: RunResult, study: Study) -> EnergyForgone | None:
    """Returns None for a result without a dispatch. A dispatchable generator has no energy that could be wasted."""
    if result.curtailed_mwh is None:
        return None
    counted_names = {generator.name for generator in study.rows(Generator) if not generator.is_dispatchable}
    assets = result.tables["assets"]
    available_mwh = 0.0
    for row, weight in zip(records(assets), row_weights(assets, stage_probabilities(study.timeline)), strict=True):
        if row["asset"] in counted_names:
            available_mwh += weight * (row["generated_mwh"] + row["curtailed_mwh"])
    return _forgone(result.curtailed_mwh, available_mwh, "the available energy", study)


def horizon_words(study: Study) -> str:
    """Says what a total is summed over."""
    years = f"over {counted(study.settings.years, 'year')}"
    return f"{years}, as a mean over the futures" if len(study.timeline.paths) > 1 else years


def warning_of(result: RunResult) -> str:
    """What a reader must know before trusting a result, or an empty string."""
    if result.status not in _WARNINGS:
        return ""
    lead = _PARTIAL_PLAN if result.leaves_violations else _WARNINGS[result.status]
    start_year = result.inputs.settings.start_year if result.inputs else None
    message = with_calendar_years(result.message, start_year)
    if not result.leaves_violations and message.startswith(_NO_PLAN):
        return message
    return f"{lead} {message}"


def _forgone(mwh: float, whole_mwh: float, whole: str, study: Study) -> EnergyForgone:
    if mwh <= max(NEGLIGIBLE_SHARE * abs(whole_mwh), _NEGLIGIBLE_MWH):
        return EnergyForgone("none", "")
    remark = horizon_words(study)
    # A demand is net of the generation behind the meter. If that leaves less than what is shed, a share says nothing.
    if mwh <= (1 + NEGLIGIBLE_SHARE) * whole_mwh:
        remark += f": {percent(mwh / whole_mwh)} of {whole}"
    return EnergyForgone(f"{quantity(mwh)} MWh", remark)
