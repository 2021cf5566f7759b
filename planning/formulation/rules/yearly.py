"""The carbon price, and the limits that hold over a year and so couple its scenarios.

Each limit has the form

    sum over the year's scenarios s of hours[s] * excess[s]  <=  0

where the excess is a mean per hour over the scenario's steps:

    renewable share    share * demand - (renewable output - losses)
    unserved energy    load that is shed - cap / hours of the year
    emissions          emissions - cap / hours of the year - the emissions for which the fee is paid

A device may add a limit of its own, as a generator does on its curtailment.
"""

from typing import Any, NamedTuple

import numpy as np

from decomposition.problem.linear import ElasticConstraint
from planning.data.series import Series
from planning.data.settings import CARBON_PRICE, EMISSION_CAP
from planning.devices.contract import Account, Steps
from planning.formulation.builder import BlockBuilder
from planning.formulation.operation import Operation
from planning.study.epsilon_constraint import Measure
from planning.study.study import Study


class YearlyLimit(NamedTuple):
    """One scenario's term in a limit that holds over a year."""

    price_name: str | None  # the column of the results that holds its shadow price, if any does
    excess: Any  # a Pyomo expression
    elastic: ElasticConstraint


def add_yearly_rules(operation: Operation) -> list[YearlyLimit]:
    """Adds the cost of emissions to the model, and returns the yearly limits that the study has."""
    limits = []
    share = operation.limit_level(Measure.RENEWABLE_SHARE)
    if share is not None:
        limits.append(_renewable_share(operation, share))
    cap_mwh = operation.limit_level(Measure.UNSERVED)
    if cap_mwh is not None:
        limits.append(_unserved_cap(operation, cap_mwh))
    cap_kg = operation.limit_level(Measure.EMISSIONS)
    if cap_kg is not None or operation.study.settings.emissions.price_per_kg:
        builder = operation.builder(operation.study.sources[0])  # a block needs a row, and every study has a source
        emitted = _priced_emissions(operation, builder)
        if cap_kg is not None:
            limits.append(_emission_cap(builder, emitted, cap_kg))
    return limits + [YearlyLimit(None, operation.mean_per_step(terms), what) for terms, what in operation.yearly_limits]


def _renewable_share(operation: Operation, share: Any) -> YearlyLimit:
    demand = operation.mean_of(Account.DEMAND)
    renewable = operation.mean_of(Account.RENEWABLE)
    lost = operation.mean_of(Account.LOST)
    fault = "renewable output less losses, over all buses and scenarios, misses limits.renewable_share"
    excess = share * demand - renewable + lost
    return YearlyLimit("renewable_share_price_per_mwh", excess, _elastic(operation.study, fault, "MWh"))


def _unserved_cap(operation: Operation, cap_mwh: Any) -> YearlyLimit:
    cap_mw = cap_mwh / float(operation.study.hours.sum())
    fault = "the load that is shed, over all buses and scenarios, exceeds limits.unserved_mwh"
    excess = operation.mean_of(Account.SHED) - cap_mw
    return YearlyLimit("unserved_cap_price_per_mwh", excess, _elastic(operation.study, fault, "MWh"))


def _priced_emissions(operation: Operation, builder: BlockBuilder) -> Steps:
    """Returns a variable that equals the scenario's mean emissions, in kg an hour, and pays the carbon price on it."""
    emitted = builder.single("emitted")
    builder.overall(0, emitted[0] - operation.mean_of(Account.EMITTED), 0)
    price = builder.settings.emissions.price_per_kg * builder.series(Series(trend=CARBON_PRICE))
    builder.pay("carbon", price * emitted)
    return emitted


def _emission_cap(builder: BlockBuilder, emitted: Steps, cap_kg: Any) -> YearlyLimit:
    cap_per_hour = np.array([cap_kg / float(builder.study.hours.sum())], dtype=object)
    excess = emitted - cap_per_hour * builder.series(Series(trend=EMISSION_CAP))
    fee_per_kg = builder.settings.emissions.fee_per_kg
    if fee_per_kg is not None:
        paid_for = builder.single("paid_for")
        builder.overall(None, paid_for - emitted, 0)
        builder.pay("carbon", fee_per_kg * paid_for)
        excess = excess - paid_for
    fault = "the emissions, over all scenarios, exceed emissions.cap_kg"
    return YearlyLimit("emission_cap_price_per_kg", excess[0], _elastic(builder.study, fault, "kg"))


def _elastic(study: Study, fault: str, unit: str) -> ElasticConstraint:
    return ElasticConstraint(fault, unit, base=study.base.of(unit))
