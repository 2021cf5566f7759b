"""Batteries and other energy storage. In each step t of h hours:

    level[t] = (1 - self_discharge_per_hour)**h * level[t-1]
               + h * charge_efficiency * charge[t] - h / discharge_efficiency * discharge[t]
    min_level * unit_mwh * units <= level <= unit_mwh * units
    0 <= charge, discharge <= unit_mw * units, and at most one of them is positive
    -unit_mvar * units <= Q <= unit_mvar * units
    cost per hour = wear_cost_per_mwh * discharge

The step before the first is the last, so the level ends each scenario where it began. That level is a free decision.
"""

from dataclasses import dataclass

import numpy as np

from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, column
from planning.data.series import InjectionBounds
from planning.data.study_data import StudyData
from planning.devices.base import UNITS, Asset
from planning.devices.contract import Account, DeviceBuilder, YearTotals


@dataclass(frozen=True, kw_only=True)
class Storage(Asset):
    """Batteries and other energy storage, existing or to be built.

    The stored energy ends each scenario where it began. Storage can therefore shift energy only within scenarios that
    have several time steps.
    """

    TABLE = "storage"
    KEY = "storage"
    TECHNOLOGY = "storage"

    storage: str = column("The name of the storage.")
    unit_mw: float = column(
        "The highest charging and discharging power of one unit, measured at the bus, in MW.", within=POSITIVE
    )
    unit_mwh: float = column("The energy capacity of one unit, in MWh.", within=POSITIVE)
    charge_efficiency: float = column("The share of the energy drawn from the bus that is stored.", 1.0, EFFICIENCY)
    discharge_efficiency: float = column(
        "The share of the energy taken out of storage that reaches the bus.", 1.0, EFFICIENCY
    )
    self_discharge_per_hour: float = column("The share of the stored energy that is lost in an hour.", 0.0, SHARE)
    min_level: float = column("The lowest allowed state of charge, as a share of the energy capacity.", 0.0, SHARE)
    wear_cost_per_mwh: float = column(
        "The cost of wear, in currency per MWh that is discharged into the bus.", 0.0, NOT_NEGATIVE
    )
    unit_mvar: float = column(
        "The reactive power that one unit can supply or absorb, whatever its active power, in Mvar.", 0.0, NOT_NEGATIVE
    )
    existing_units: int = column("The number of units that exist already. They have no capex or fixed cost.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mwh, "MWh"

    @property
    def gives_reactive_power(self) -> bool:
        return self.unit_mvar > 0

    def conflicts(self, study: StudyData) -> Faults:
        hours = study.settings.step_hours
        leak_mw = self.min_level * self.unit_mwh * (1 - self._retention(hours)) / hours
        if leak_mw > self.unit_mw * self.charge_efficiency:
            yield "self_discharge_per_hour", "at min_level it loses more than it can charge. Lower one of them."

    def cautions(self, study: StudyData) -> Faults:
        yield from super().cautions(study)
        if study.steps == 1:
            yield "storage", "it can shift no energy, because each scenario has one step."

    def operate(self, builder: DeviceBuilder) -> None:
        hours = builder.settings.step_hours
        units = builder.capacity(1, self.existing_units)
        rated_mw = self.unit_mw * units
        full_level = self.unit_mwh * units
        lowest_level = self.min_level * self.unit_mwh * units

        charge = builder.variable("charge", 0, rated_mw)
        discharge = builder.variable("discharge", 0, rated_mw)
        if self.min_level:
            level = builder.variable("level", upper=full_level)
            builder.at_most(lowest_level, level, "falls below min_level", "MWh")
        else:
            level = builder.variable("level", 0, full_level)
        retained = self._retention(hours) * np.roll(level, 1)
        stored = hours * self.charge_efficiency * charge
        withdrawn = hours / self.discharge_efficiency * discharge
        builder.equal(level, retained + stored - withdrawn)
        q = builder.variable("q", -self.unit_mvar * units, self.unit_mvar * units) if self.unit_mvar else 0.0

        most_units = self.existing_units + self.max_units
        most_mw = self.unit_mw * most_units
        most_mvar = self.unit_mvar * most_units
        builder.inject(discharge - charge, q, InjectionBounds((-most_mw, most_mw), (-most_mvar, most_mvar)))

        # Since only one flow runs, each alone must keep the level in range (Pozo, Electr. Power Syst. Res. 212, 2022).
        lowest_retained = self._retention(hours) * self.min_level * self.unit_mwh * units
        charge_fits = (retained + stored, full_level)
        discharge_fits = (lowest_retained, retained - withdrawn)
        builder.never_both(charge, discharge, rated_mw, most_mw, implied=[charge_fits, discharge_fits])

        if self.wear_cost_per_mwh:
            builder.pay("wear", self.wear_cost_per_mwh * discharge)
        builder.count(Account.LOST, charge - discharge)  # over a scenario, the net intake is the loss
        builder.count(Account.STORAGE_POWER, rated_mw)
        builder.count(Account.STORED, self.discharge_efficiency * (level - lowest_level))
        builder.report(charge_mw=charge, discharge_mw=discharge, level_mwh=level, q_mvar=q)

    def energies(self, year: YearTotals) -> dict[str, float]:
        return {"storage_lost_mwh": year.energy(self, "charge_mw") - year.energy(self, "discharge_mw")}

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        discharged_mwh = year.energy(self, "discharge_mw")
        existing_units = self.existing_units if self.serves_in(year.stage.year) else 0
        capacity_mwh = self.unit_mwh * (existing_units + new_units)
        full_cycles = discharged_mwh / self.discharge_efficiency / capacity_mwh if capacity_mwh else np.nan
        return self.energies(year) | {"discharged_mwh": discharged_mwh, "cycles": full_cycles}

    def _retention(self, hours: float) -> float:
        """Returns the share of the level that self-discharge leaves after so many hours."""
        return float((1 - self.self_discharge_per_hour) ** hours)
