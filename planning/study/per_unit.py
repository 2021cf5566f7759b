"""Converts a study to per unit, so that neither its currency nor the size of its grid reaches the solvers.

The base is chosen so that every study looks like a medium-voltage grid whose costs are in euros:

    base power = the size of the grid / 10
    base money = base power * a typical price of energy / 100

Every absolute tolerance in the solvers and in the AC check is therefore relative to the study. One of 1e-4 "MW" is
1e-5 of the grid's size. The base rests on what exists, so that neither a candidate site nor a loose limit moves it,
unless the study has next to nothing else.
"""

from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from planning.data.schema import columns_of
from planning.data.series import Series
from planning.data.settings import SECTIONS
from planning.data.units import Base, dimension_of
from planning.devices.base import Plant
from planning.devices.generator import Generator
from planning.devices.genset import Genset
from planning.devices.storage import Storage
from planning.devices.substation import Substation
from planning.study.study import Study

T = TypeVar("T")

SIZE_PER_UNIT = 10.0  # what the size of the grid comes to
POWER_TOLERANCE = 1e-6  # of the grid's size plus all that flows: a few times the tolerances of the solvers
PRICE_PER_UNIT = 100.0  # what a typical price comes to
_LARGEST_UNIT = 100.0  # times the grid's size. A candidate with larger units sets the size itself
_HIGHEST_SHEDDING_COST = 1e5  # times the typical price. A higher cost of shedding raises that price
_NOISE = 1e-9  # of the typical bill: the size of the solvers' tolerances


def base_of(study: Study) -> Base:
    power = _size_mw(study) / SIZE_PER_UNIT
    return Base(power, money=power * _typical_price(study) / PRICE_PER_UNIT)


def typical_bill(study: Study) -> float:
    """What a year's energy would cost in per unit, at the size of the grid and the typical price."""
    return SIZE_PER_UNIT * PRICE_PER_UNIT * float(study.hours.sum())


def cost_noise(study: Study) -> float:
    """A gap of this many per unit counts as none, which matters where the best plan costs nothing."""
    return _NOISE * typical_bill(study)


def in_per_unit(study: Study) -> Study:
    """Returns the same study in per unit. Its `base` leads back to MW and currency."""
    base = base_of(study)
    sections = {name: _converted(getattr(study.settings, name), base) for name in SECTIONS}
    tables = {name: tuple(_converted(row, base) for row in rows) for name, rows in study.tables.items()}
    return replace(study, settings=replace(study.settings, **sections), tables=tables, base=base, as_read=study)


def _size_mw(study: Study) -> float:
    """The sum of the highest powers of the existing consumers, plant and storage."""
    highest = cache(lambda series: series.highest(study))
    size = 0.0
    largest_unit = 0.0
    for device in study.devices:
        if isinstance(device, Plant | Storage):
            rating = device.unit_mw * highest(Series(getattr(device, "profile", None)))
            size += device.existing_units * rating
            largest_unit = max(largest_unit, rating)
        else:
            size += sum(abs(mva) * highest(series) for mva, series in device.passive())
    if not size:
        return largest_unit or SIZE_PER_UNIT
    return max(size, largest_unit / _LARGEST_UNIT)


def _typical_price(study: Study) -> float:
    """The highest mean price of imports, losses or existing plant, per MWh."""
    network = study.settings.network
    prices = [network.loss_cost_per_mwh]
    prices += [float(np.abs(study.profiles[source.price_profile]).mean()) for source in study.rows(Substation)]
    plants: list[Generator | Genset] = [*study.rows(Generator), *study.rows(Genset)]
    if not any(prices):
        prices += [abs(plant.cost_per_mwh) for plant in plants if plant.existing_units]
    price = max(prices) or network.unserved_cost_per_mwh / PRICE_PER_UNIT or PRICE_PER_UNIT
    return max(price, network.unserved_cost_per_mwh / _HIGHEST_SHEDDING_COST)


def _converted(row: T, base: Base) -> T:
    """Converts a row of a table, or a section of the settings."""
    owner: type = type(row)
    values: dict[str, Any] = {name: getattr(row, name) for name in _columns_with_a_dimension(owner)}
    changes = {name: base.per_unit(name, value) for name, value in values.items() if value}
    return replace(row, **changes) if changes else row  # type: ignore[type-var]


@cache
def _columns_with_a_dimension(owner: type) -> list[str]:
    return [column.name for column in columns_of(owner) if column.kind is float and any(dimension_of(column.name))]
