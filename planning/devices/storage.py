"""Storage, whose level ends each scenario where it began."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, column
from planning.data.series import InjectionBounds
from planning.devices.base import UNITS, Account, Asset

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Storage(Asset):
    """Batteries and other stores, existing or to be built. They need scenarios of several steps."""

    TABLE = "storage"
    KEY = "storage"
    TECHNOLOGY = "storage"

    storage: str = column("Its name.")
    unit_mw: float = column("One unit's charging and discharging power, at the bus.", within=POSITIVE)
    unit_mwh: float = column("One unit's highest level.", within=POSITIVE)
    charge_efficiency: float = column("The share of the charge that is stored.", 1.0, EFFICIENCY)
    discharge_efficiency: float = column("The share of what is drawn that reaches the bus.", 1.0, EFFICIENCY)
    self_discharge_per_hour: float = column("The share of the level that is lost in an hour.", 0.0, SHARE)
    min_level: float = column("The lowest level, as a share of the highest.", 0.0, SHARE)
    wear_cost_per_mwh: float = column("Paid for what it discharges into the bus.", 0.0, NOT_NEGATIVE)
    unit_mvar: float = column("Reactive power that one unit can give or take at any time.", 0.0, NOT_NEGATIVE)
    existing_units: int = column("Units that are there already, and cost nothing to keep.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mwh, "MWh"

    @property
    def gives_reactive_power(self) -> bool:
        return self.unit_mvar > 0

    def conflicts(self, study: "Study") -> Faults:
        hours = study.settings.step_hours
        leak_mw = self.min_level * self.unit_mwh * (1 - self._kept(hours)) / hours
        if leak_mw > self.unit_mw * self.charge_efficiency:
            yield ("self_discharge_per_hour", "at min_level it loses more than it can charge. Lower one of them.")

    def cautions(self, study: "Study") -> Faults:
        yield from super().cautions(study)
        if study.steps == 1:
            yield "storage", "it can shift no energy, because each scenario has one step."

    def operate(self, builder: "BlockBuilder") -> None:
        hours = builder.settings.step_hours
        units = builder.capacity(1, self.existing_units)
        charge = builder.variable("charge", 0, self.unit_mw * units)
        discharge = builder.variable("discharge", 0, self.unit_mw * units)
        level = builder.variable("level", None if self.min_level else 0, self.unit_mwh * units)
        if self.min_level:
            builder.at_most(self.min_level * self.unit_mwh * units, level, "falls below min_level", "MWh")
        kept = self._kept(hours) * np.roll(level, 1)
        stored = hours * self.charge_efficiency * charge
        drawn = hours / self.discharge_efficiency * discharge
        builder.equal(level, kept + stored - drawn)
        q = builder.variable("q", -self.unit_mvar * units, self.unit_mvar * units) if self.unit_mvar else 0.0

        most_mw, most_mvar = np.array([self.unit_mw, self.unit_mvar]) * (self.existing_units + self.max_units)
        builder.inject(discharge - charge, q, InjectionBounds((-most_mw, most_mw), (-most_mvar, most_mvar)))
        # Each flow alone has to fit the level (Pozo, Electr. Power Syst. Res. 212, 2022).
        lowest_kept = self._kept(hours) * self.min_level * self.unit_mwh * units
        fits = [(kept + stored, self.unit_mwh * units), (lowest_kept, kept - drawn)]
        builder.never_both(charge, discharge, self.unit_mw * units, most_mw, implied=fits)
        if self.wear_cost_per_mwh:
            builder.pay("wear", self.wear_cost_per_mwh * discharge)
        builder.count(Account.LOST, charge - discharge)
        builder.count(Account.STORAGE_POWER, self.unit_mw * units)
        builder.count(Account.STORED, self.discharge_efficiency * (level - self.min_level * self.unit_mwh * units))
        builder.report(charge_mw=charge, discharge_mw=discharge, level_mwh=level, q_mvar=q)

    def energies(self, year: "StageTotals") -> dict[str, float]:
        return {"storage_lost_mwh": year.energy(self, "charge_mw") - year.energy(self, "discharge_mw")}

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        discharged = year.energy(self, "discharge_mw")
        size = self.unit_mwh * (self.existing_units * self.serves_in(year.stage.year) + new_units)
        cycles = discharged / self.discharge_efficiency / size if size else np.nan
        return self.energies(year) | {"discharged_mwh": discharged, "cycles": cycles}

    def _kept(self, hours: float) -> float:
        return float((1 - self.self_discharge_per_hour) ** hours)
