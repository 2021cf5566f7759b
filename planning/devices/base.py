"""The base classes of devices, and the checks that several devices share. `contract` explains how to write one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import NOT_NEGATIVE, POSITIVE, YEAR, Faults, Range, Row, column
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.contract import DeviceBuilder, YearTotals
from planning.words import money

# An injection that nothing controls: MW + j Mvar, and the series that multiplies it.
Passive: TypeAlias = tuple[complex, Series]

UNITS = Range("from 0 to 1,000,000", 0, 1e6)
ONE_MORE = 1  # a bound on running units leaves room for one beyond `max_units`, whose marginal value is reported
KILO = 1e-3  # turns kW into MW, and kWh into MWh

# The weight of the elastic constraints at the root of a feeder. It is high, so that the explanation of an infeasible
# study names the device that causes the trouble in preference to the substation or island that cannot absorb it.
SOURCE_LIMIT_WEIGHT = 100


@dataclass(frozen=True, kw_only=True)
class Device(Row):
    """Anything that is connected to a bus. A subclass overrides those methods that apply to it."""

    bus: str = column("The bus to which it is connected.", refers="buses")

    @property
    def gives_reactive_power(self) -> bool:
        """Whether it can supply the reactive power that an island needs."""
        return False

    @property
    def follows_voltage(self) -> bool:
        """Whether it reads `DeviceBuilder.voltage`."""
        return False

    @property
    def has_susceptance(self) -> bool:
        """Whether it calls `DeviceBuilder.susceptance`."""
        return False

    def site(self, study: StudyData) -> str:
        """Returns the bus at which the results show it."""
        return self.bus

    def conflicts(self, study: StudyData) -> Faults:
        """Yields its contradictions with the rest of the study. It is called only if `faults` yields nothing."""
        yield from ()

    def cautions(self, study: StudyData) -> Faults:
        """Yields warnings about what is allowed, but is probably not meant."""
        yield from ()

    def passive(self) -> Iterator[Passive]:
        """Yields what its existing capacity feeds in when nothing controls it. Surveys of the grid start from this."""
        yield from ()

    def passive_slope(self, study: StudyData) -> Iterator[Passive]:
        """Yields the derivative of that by the squared voltage. `passive` gives the injection at 1 pu."""
        yield from ()

    def operate(self, builder: DeviceBuilder) -> None:
        """Adds its variables, constraints and costs to the model of one scenario."""

    def energies(self, year: YearTotals) -> dict[str, float]:
        """Returns its terms in the energy balance of a year. Terms of the same name are summed over all devices."""
        return {}

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        """Returns its own row of the yearly results, given the number of its new units in service."""
        return self.energies(year)


@dataclass(frozen=True, kw_only=True)
class Asset(Device):
    """A device of which the plan can build an integer number of units."""

    TECHNOLOGY: ClassVar[str]  # what a blank `technology` means

    max_units: int = column(
        "The most new units that the plan may have in service at one time. At 0, none can be built.", 0, UNITS
    )
    capex_per_unit: float | None = column(
        "The investment cost of one new unit, in currency. It is required if `max_units` is above 0.",
        None,
        NOT_NEGATIVE,
    )
    lifetime_years: int | None = column(
        "The number of years for which a new unit serves. It is required if `max_units` is above 0.",
        None,
        Range("from 1 to 1,000", 1, 1000),
    )
    fixed_cost_per_unit: float = column(
        "The fixed operating cost of each new unit in service, in currency per year.", 0.0, NOT_NEGATIVE
    )
    first_year: int = column("The first year in which new units may be built.", 1, YEAR)
    last_year: int | None = column(
        "The last year in which the existing capacity serves. Blank means that it is never retired.", None, YEAR
    )
    technology: str | None = column(
        "A label that groups assets in the results. A trend named `capex.<technology>` scales their investment cost.",
        None,
    )

    @property
    def kind(self) -> str:
        """Its technology, as given or by default."""
        return self.technology or self.TECHNOLOGY

    @property
    def capex_trend(self) -> str:
        """The column of trends.csv that scales its capex."""
        return f"capex.{self.kind}".casefold()

    @property
    def unit_size(self) -> tuple[float, str]:
        """The rating of one unit and what it is measured in, as in (0.5, "MW")."""
        return 1.0, "units"

    @property
    def always_injects(self) -> bool:
        """Whether a unit in service cannot stand idle, so that adding one may break a limit."""
        return False

    def passive_per_new_unit(self) -> Iterator[Passive]:
        """Yields what one new unit feeds in when nothing controls it."""
        yield from ()

    def has_room(self, year: int, new_units: float) -> bool:
        """Returns whether a further unit could exist, if `max_units` allowed it."""
        return True

    def serves_in(self, year: int) -> bool:
        """Returns whether the existing capacity is still in service in a year."""
        return self.last_year is None or year <= self.last_year

    def yearly_cost(self, study: StudyData) -> Floats:
        """Returns the annuity and the fixed cost of one new unit, by the stage in which it is built."""
        assert self.capex_per_unit is not None and self.lifetime_years is not None
        capex = self.capex_per_unit * study.timeline.factor(self.capex_trend)
        return np.asarray(capex * study.settings.finance.annuity(self.lifetime_years) + self.fixed_cost_per_unit)

    def faults(self) -> Faults:
        for name in ("capex_per_unit", "lifetime_years"):
            if self.max_units and getattr(self, name) is None:
                yield name, "a value is needed, since max_units is above 0. Give one, or set max_units to 0."

    def cautions(self, study: StudyData) -> Faults:
        if self.max_units and self.first_year > study.settings.years:
            yield "first_year", f"{self.first_year} is past the horizon. Years count from 1."


@dataclass(frozen=True, kw_only=True)
class Plant(Asset):
    """An asset that generates power, and so counts towards `limits.generation_per_bus_mw`."""

    unit_mw: float = column("The rated active power of one unit, in MW.", within=POSITIVE)
    existing_units: int = column("The number of units that exist already. They have no capex or fixed cost.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mw, "MW"


def check_not_negative(study: StudyData, column_name: str, profile: str | None, quantity: str) -> Faults:
    """Yields a fault if the profile that a column names falls below 0. `quantity` says what the profile stands for."""
    if profile and study.lowest[profile] < 0:
        lowest = study.lowest[profile]
        yield column_name, f'"{profile}" falls to {lowest:g} in profiles.csv, and {quantity} cannot be negative.'


def check_not_scaled(study: StudyData, column_name: str, profile: str | None) -> Faults:
    """Yields a fault if the profile that a column names has a growth rate or a trend."""
    if profile and (study.timeline.factor(profile) != 1).any():
        yield column_name, f'"{profile}" has a growth or a trend, which this column cannot follow. Remove that.'


def caution_above_shedding(study: StudyData, column_name: str, cost_per_mwh: float) -> Faults:
    """Yields a warning if supply costs more than shedding, as when that has kept its default in another currency."""
    shedding = study.settings.network.unserved_cost_per_mwh
    if cost_per_mwh > shedding:
        costs = f"a MWh costs {money(cost_per_mwh)}, and shedding one only {money(shedding)}"
        yield column_name, f"{costs}. Is network.unserved_cost_per_mwh in {study.settings.currency}?"


def check_within_band(study: StudyData, bus: str, vm_pu: float) -> Faults:
    """Yields a fault if a voltage set point lies outside the band of its bus."""
    low, high = study.band(bus)
    if low > high:  # that is reported as a fault of the bus
        return
    if not low <= vm_pu <= high:
        band = f'{low:g} to {high:g}, the band of bus "{bus}"'
        yield "vm_pu", f"{vm_pu:g} is outside {band}. Change it, or widen that band in buses.csv."
