"""Compares a plan with building nothing, without counting load that nobody would really shed.

`cost_without_builds` prices all demand that the unreinforced grid cannot carry as shed load. No network operator would
let that happen, so the difference from the plan's cost is then no saving. An AC power flow of the unreinforced grid
tells the two cases apart. Where the demand breaks a limit, the report names that limit in place of an amount.
Curtailment and outages do happen, so their costs count.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from planning.ac.conditions import ALL_STEPS, Conditions
from planning.analyses.assessment.violations import Kind, Violation, assess_stage, plan_faults
from planning.data.settings import NetworkModel
from planning.devices import Generator, Genset, Island, Storage
from planning.report.rendering import amount
from planning.report.run.cards import Card
from planning.report.run_view import RunView
from planning.study.plan import Plan
from planning.study.study import Study

_OF_FEED_IN = (Kind.OVERVOLTAGE, Kind.EXPORT)  # shedding load relieves neither
_TITLE = "Building nothing"
_NO_SAVING = "No saving is given, as it would count shed load"


def saving_card(view: RunView) -> Card | None:
    """Returns None if the plan has no cost to compare, or is itself to build and switch nothing."""
    result = view.result
    study = view.study
    if not result.costs or result.total_cost is None or _changes_nothing(view):
        return None
    if any(plan_faults(study, Plan())):
        return Card(_TITLE, "is no option", "the existing branches do not supply every bus")

    if result.cost_without_builds is None or result.leaves_violations:
        card = _first_failure(view, partial(_any_violation, study))
        return card or Card("Saving", "not defined", "building nothing breaks a limit, or this is part of a trade-off")
    if card := _first_failure(view, partial(_violation_by_demand, study)):
        return card._replace(remark=f"{card.remark}. {_NO_SAVING}")
    if study.tap_reserves.any():
        card = _first_failure(view, partial(_violation_by_demand, study.less_tap_reserves()))
        if card:
            return card._replace(remark=f"{card.remark}, once the reserve for tap changers is kept. {_NO_SAVING}")

    saving = result.cost_without_builds - result.total_cost
    remark = f"building nothing would cost {amount(result.cost_without_builds)}"
    if any(study.outages):
        remark += ", with the load that outages cut off"
    return Card("Saving" if saving >= 0 else "Extra cost", f"{amount(abs(saving))} {result.currency}", remark)


def _changes_nothing(view: RunView) -> bool:
    as_built = view.study.tree.closed
    return not view.plan.built and all(closed == (name in as_built) for (_, name), closed in view.plan.closed.items())


def _first_failure(view: RunView, failure_in: Callable[[int], str]) -> Card | None:
    """The card for the earliest stage for which `failure_in` has any words."""
    for stage in np.argsort(view.timeline.years, kind="stable").tolist():
        if words := failure_in(stage):
            if not all(stage in path for path in view.timeline.paths.values()):
                words += f", in the futures: {view.futures_of(stage)}"
            year = view.timeline.stages[stage].year
            when = view.calendar(year) if view.study.settings.start_year else f"year {year}"
            return Card(_TITLE, f"fails in {when}", words)
    return None


def _any_violation(study: Study, stage: int) -> str:
    return _worded(study, assess_stage(study, Plan(), stage).violations)


def _violation_by_demand(study: Study, stage: int) -> str:
    """A limit counts if it is broken with the generators and also without them, so that curtailing cannot keep it."""
    kept_without_shedding = set(_OF_FEED_IN)
    if study.settings.network.model == NetworkModel.BLOCK_LOSSES:  # it drops reactive demand for free
        kept_without_shedding.add(Kind.REACTIVE_POWER)
    found = [one for one in assess_stage(study, Plan(), stage).violations if one.kind not in kept_without_shedding]
    if found and study.rows(Generator):
        without_generators = replace(study, tables={**study.tables, Generator.TABLE: ()})
        remaining = {(one.kind, one.element) for one in assess_stage(without_generators, Plan(), stage).violations}
        if not any(kind is Kind.NO_SOLUTION for kind, _ in remaining):  # such a flow shows no other limit
            found = [one for one in found if (one.kind, one.element) in remaining]
    return _worded(study, found) or _island_without_plant(study, stage)


def _worded(study: Study, violations: list[Violation]) -> str:
    if not violations:
        return ""
    first = violations[0]
    return f"it breaks {first.kind.limit_at(first.element)} ({first.figure}){_unless_dispatched(study)}"


def _unless_dispatched(study: Study) -> str:
    """Returns the caveat for a study whose existing devices might keep a limit that a passive flow breaks."""
    has_devices = any(getattr(asset, "existing_units", 0) != 0 for asset in study.assets)
    return ", before any device is dispatched" if has_devices else ""


def _island_without_plant(study: Study, stage: int) -> str:
    """An assessment lets an island draw whatever it lacks, so its peak is compared with its existing plant here."""
    if not study.rows(Island):
        return ""
    tree = study.tree
    year = study.timeline.stages[stage].year
    injection_mw = Conditions(study, Plan(), stage).injection_mva(ALL_STEPS).real  # step x bus
    for plant in _dispatchable_plants(study):
        if plant.serves_in(year):
            injection_mw[:, tree.index[plant.bus]] += plant.existing_units * plant.unit_mw
    for feeder, source in enumerate(study.sources):
        buses = [bus for bus, its_feeder in tree.feeder.items() if its_feeder == feeder]
        if isinstance(source, Island) and injection_mw[:, buses].sum(axis=1).min() < 0:
            has_storage = any(store.existing_units for store in study.rows(Storage))
            caveat = ", before storage is dispatched" if has_storage else ""
            return f"the existing plant of {source.label} is less than its peak demand{caveat}"
    return ""


def _dispatchable_plants(study: Study) -> list[Generator | Genset]:
    return [*study.rows(Genset), *(generator for generator in study.rows(Generator) if generator.is_dispatchable)]
