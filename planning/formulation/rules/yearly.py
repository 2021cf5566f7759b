"""The carbon price, and the limits that hold over a year and so couple its scenarios."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from decomposition.problem.linear import ElasticConstraint
from planning.data.series import Series
from planning.data.settings import CARBON_PRICE, EMISSION_CAP
from planning.devices.base import Account
from planning.formulation.operation import Operation
from planning.study.epsilon_constraint import Measure

Limit = tuple[
    str, Any, ElasticConstraint
]  # the name of its shadow price; a mean per hour whose yearly sum may not be positive


def yearly_limits(operation: Operation) -> Iterator[Limit]:
    if (share := operation.level(Measure.RENEWABLE_SHARE)) is not None:
        demand, renewable, lost = map(operation.mean_of, (Account.DEMAND, Account.RENEWABLE, Account.LOST))
        blame = ElasticConstraint(
            "renewable output less losses, over all buses and scenarios, misses limits.renewable_share", "MWh"
        )
        yield "renewable_share_price_per_mwh", share * demand - renewable + lost, blame
    if (most := operation.level(Measure.UNSERVED)) is not None:
        most_mw = most / float(operation.study.hours.sum())
        blame = ElasticConstraint(
            "the load that is shed, over all buses and scenarios, exceeds limits.unserved_mwh", "MWh"
        )
        yield ("unserved_cap_price_per_mwh", operation.mean_of(Account.SHED) - most_mw, blame)
    yield from _emissions(operation)


def _emissions(operation: Operation) -> Iterator[Limit]:
    study = operation.study
    emissions = operation.study.settings.emissions
    cap = operation.level(Measure.EMISSIONS)
    if not emissions.price_per_kg and cap is None:
        return
    builder = operation.builder(study.sources[0])
    emitted = builder.single("emitted")
    builder.overall(0, emitted[0] - operation.mean_of(Account.EMITTED), 0)
    builder.pay("carbon", emissions.price_per_kg * builder.series(Series(trend=CARBON_PRICE)) * emitted)
    if cap is not None:
        over = emitted - np.array([cap / float(study.hours.sum())], object) * builder.series(Series(trend=EMISSION_CAP))
        if emissions.fee_per_kg is not None:
            paid_for = builder.single("paid_for")
            builder.overall(None, paid_for - emitted, 0)
            builder.pay("carbon", emissions.fee_per_kg * paid_for)
            over = over - paid_for
        yield (
            "emission_cap_price_per_kg",
            over[0],
            ElasticConstraint("the emissions, over all scenarios, exceed emissions.cap_kg", "kg"),
        )
