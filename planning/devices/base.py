"""What every device has, and the investment columns of those that can be built."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, ClassVar

from planning.data.schema import NOT_NEGATIVE, POSITIVE, YEAR, Faults, Range, Row, column
from planning.data.series import Series

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study

Passive = tuple[complex, Series]  # MW + j Mvar, times a series

UNITS = Range("from 0 to 1,000,000", 0, 1e6)
KILO = 1e-3  # kW in MW


class Account(Enum):
    """What devices add up for the rules that span them all. Each is in MW, unless it says otherwise."""

    DEMAND = auto()  # before any flexibility or shedding, so it holds no decision
    SERVED = auto()
    SHED = auto()
    LOST = auto()
    RENEWABLE = auto()
    EMITTED = auto()  # kg an hour
    SPINNING = auto()
    ON_OFFER = auto()  # what generation could give
    STORAGE_POWER = auto()
    STORED = auto()  # the MWh that storage could deliver


@dataclass(frozen=True, kw_only=True)
class Device(Row):
    bus: str = column("Where it is connected.", refers="buses")

    @property
    def gives_reactive_power(self) -> bool:
        return False

    def site(self, study: "Study") -> str:
        """The bus at which results show it."""
        return self.bus

    def passive(self) -> Iterator[Passive]:
        """What its existing part feeds in when nothing steers it."""
        yield from ()

    def operate(self, builder: "BlockBuilder") -> None:
        """Adds its variables, constraints and costs to the model of one scenario."""

    def energies(self, year: "StageTotals") -> dict[str, float]:
        """What it adds to the energy balance of a year."""
        return {}

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        """Its own row in the yearly results."""
        return self.energies(year)


@dataclass(frozen=True, kw_only=True)
class Asset(Device):
    """A device of which whole units can be built."""

    TECHNOLOGY: ClassVar[str]

    max_units: int = column("Cap on the new units in service.", 0, UNITS)
    capex_per_unit: float | None = column("Needed where `max_units` is above 0.", None, NOT_NEGATIVE)
    lifetime_years: int | None = column(
        "Years that a new unit serves. Needed where `max_units` is above 0.", None, Range("from 1 to 1,000", 1, 1000)
    )
    fixed_cost_per_unit: float = column("A year, for each new unit in service.", 0.0, NOT_NEGATIVE)
    first_year: int = column("The earliest build.", 1, YEAR)
    last_year: int | None = column("The last year in which the existing capacity serves.", None, YEAR)
    technology: str | None = column("Any name, for `capex.<technology>` trends and the results.", None)

    @property
    def kind(self) -> str:
        return self.technology or self.TECHNOLOGY

    @property
    def capex_trend(self) -> str:
        return f"capex.{self.kind}".casefold()

    @property
    def unit_size(self) -> tuple[float, str]:
        """One unit's rating, and what it is measured in."""
        return 1.0, "units"

    def serves_in(self, year: int) -> bool:
        """Whether the existing capacity does."""
        return self.last_year is None or year <= self.last_year

    def faults(self) -> Faults:
        for name in ("capex_per_unit", "lifetime_years"):
            if self.max_units and getattr(self, name) is None:
                yield name, "a value is needed, since max_units is above 0. Give one, or set max_units to 0."

    def cautions(self, study: "Study") -> Faults:
        if self.max_units and self.first_year > study.settings.years:
            yield "first_year", f"{self.first_year} is past the horizon. Years count from 1."


@dataclass(frozen=True, kw_only=True)
class Plant(Asset):
    """An asset that generates."""

    unit_mw: float = column("The rating of one unit.", within=POSITIVE)
    existing_units: int = column("Units that are there already, and cost nothing to keep.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mw, "MW"


def negative_profile(study: "Study", profile: str | None, what: str, column_name: str = "profile") -> Faults:
    if profile and (lowest := study.lowest[profile]) < 0:
        yield column_name, f'"{profile}" falls to {lowest:g} in profiles.csv, and {what} cannot be negative.'


def scaled_profile(study: "Study", column_name: str, profile: str | None) -> Faults:
    if profile and (study.timeline.factor(profile) != 1).any():
        yield column_name, f'"{profile}" has a growth or a trend, which this column cannot follow. Remove that.'


def held_outside_band(study: "Study", bus: str, vm_pu: float) -> Faults:
    low, high = study.band(bus)
    if low <= high and not low <= vm_pu <= high:
        band = f'{low:g} to {high:g}, the band of bus "{bus}"'
        yield "vm_pu", f"{vm_pu:g} is outside {band}. Change it, or widen that band in buses.csv."
