"""Buildings that are cooled or heated within a comfort band (Erenoglu et al., 2022)."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import NOT_NEGATIVE, POSITIVE, Faults, Range, column
from planning.data.series import Series
from planning.devices.base import KILO, scaled_profile
from planning.devices.flexibility.base import Flexible

if TYPE_CHECKING:
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


_TEMPERATURE = Range("from -100 to 100", -100, 100)
_MOST_CYCLES = 2_000


@dataclass(frozen=True, kw_only=True)
class Building(Flexible):
    """Buildings with air conditioners or heat pumps. A thermostat holds one at its set point, and a unit frees it.

    A freed one may drift within its band. An air conditioner may run for any share of a step.
    """

    TABLE = "buildings"
    KEY = "building"
    TECHNOLOGY = "building control"
    CONSUMERS = "buildings"

    building: str = column("Its name.")
    outdoor_profile: str = column("The temperature outside, in degrees Celsius.", refers="profiles")
    loss_kw_per_k: float = column("The heat that passes its walls.", within=POSITIVE)
    capacity_kwh_per_k: float = column("The heat that warms it by a degree.", within=POSITIVE)
    min_temperature_c: float = column("The lower end of the comfort band.", within=_TEMPERATURE)
    max_temperature_c: float = column("The upper end.", within=_TEMPERATURE)
    set_point_c: float | None = column("Of the thermostat. Blank means the middle of the band.", None, _TEMPERATURE)
    cooling_kw: float = column("The most electric power for cooling.", 0.0, NOT_NEGATIVE)
    heating_kw: float = column("The most for heating.", 0.0, NOT_NEGATIVE)
    cop: float = column("The heat that is moved, over the electric power.", 1.0, POSITIVE)
    discomfort_cost_per_kh: float = column("Paid for each degree outside the band, for an hour.", 10.0, POSITIVE)

    @property
    def usual(self) -> tuple[float, Series]:
        return KILO, Series(shape=self._usual_kw)

    def faults(self) -> Faults:
        yield from super().faults()
        low = self.min_temperature_c
        high = self.max_temperature_c
        if low > high:
            yield "min_temperature_c", f"{low:g} is above max_temperature_c, {high:g}. Change one."
        elif self.set_point_c is not None and not low <= self.set_point_c <= high:
            yield "set_point_c", f"{self.set_point_c:g} is outside the band, {low:g} to {high:g}. Change one."
        if not self.cooling_kw and not self.heating_kw:
            yield "cooling_kw", "it is neither cooled nor heated. Give cooling_kw, heating_kw or both."

    def conflicts(self, study: "Study") -> Faults:
        yield from super().conflicts(study)
        yield from scaled_profile(study, "outdoor_profile", self.outdoor_profile)
        hours = study.settings.step_hours
        constant = self.capacity_kwh_per_k / self.loss_kw_per_k
        if hours > constant:
            too_long = f"a step of {hours:g} h is longer than its time constant, {constant:.3g} h"
            yield "capacity_kwh_per_k", f"{too_long}. Use shorter steps, or count the mass of its walls."

    def operate(self, builder: "BlockBuilder") -> None:
        exchange, per_kw = self._rates(builder.study)
        cooling = builder.variable("cooling", 0, self.of_flexible(builder, KILO * self.cooling_kw))
        heating = builder.variable("heating", 0, self.of_flexible(builder, KILO * self.heating_kw))
        warmth = builder.variable("warmth")  # the sum of the freed buildings' temperatures
        outdoors = self.of_flexible(builder, exchange, Series(self.outdoor_profile))
        builder.equal(warmth, (1 - exchange) * np.roll(warmth, 1) + outdoors + per_kw / KILO * (heating - cooling))
        outside = builder.variable("outside", 0)
        builder.at_most(self.of_flexible(builder, 1, Series(shape=self._lowest_c)) - outside, warmth)
        builder.at_most(warmth, self.of_flexible(builder, 1, Series(shape=self._highest_c)) + outside)

        outside = outside + self.of_others(builder, 1, Series(shape=self._usually_outside_k))
        builder.fall_short("outside the comfort band, K over all buildings", outside, self.discomfort_cost_per_kh)
        both_mw = KILO * (self.cooling_kw + self.heating_kw)
        if self.cooling_kw and self.heating_kw:
            builder.never_both(
                heating, cooling, self.of_flexible(builder, both_mw), self.count * both_mw, "heats while it cools"
            )
        missing = builder.variable("missing", 0, cooling + heating)  # as for the others, its price is all that it costs
        shed = self.connect(builder, cooling + heating - missing, (0, both_mw), missing)
        builder.fall_short("power for comfort, MW", shed)
        builder.report(temperature_c=(warmth + self.of_others(builder, 1, Series(shape=self._usual_c))) / self.count)

    def _rates(self, study: "Study") -> tuple[float, float]:
        """In a step: the share of the difference to the outside that is evened out, and the degrees for a kW."""
        per_kwh = study.settings.step_hours / self.capacity_kwh_per_k
        return self.loss_kw_per_k * per_kwh, self.cop * per_kwh

    def _usual_kw(self, study: "Study") -> Floats:
        return _thermostat(self, study)[0]

    def _usual_c(self, study: "Study") -> Floats:
        return _thermostat(self, study)[1]

    def _lowest_c(self, study: "Study") -> Floats:
        """A building with no heating is not blamed for a cool night, nor one with no cooling for a hot day."""
        return np.minimum(self.min_temperature_c, self._usual_c(study) + (inf if self.heating_kw else 0))

    def _highest_c(self, study: "Study") -> Floats:
        return np.maximum(self.max_temperature_c, self._usual_c(study) - (inf if self.cooling_kw else 0))

    def _usually_outside_k(self, study: "Study") -> Floats:
        usual = self._usual_c(study)
        return np.abs(usual - np.clip(usual, self._lowest_c(study), self._highest_c(study)))


@lru_cache(maxsize=4)
def _thermostat(building: Building, study: "Study") -> Floats:
    """The kW and the temperature in each step, once the scenario has repeated until it ends as it began."""
    outdoors = study.profiles[building.outdoor_profile]
    (exchange, per_kw) = building._rates(study)
    middle = (building.min_temperature_c + building.max_temperature_c) / 2
    target = middle if building.set_point_c is None else building.set_point_c
    found = np.zeros((2, *outdoors.shape))
    indoors = np.full(len(outdoors), target)
    for _ in range(_MOST_CYCLES):
        before = indoors
        for step, outside in enumerate(outdoors.T):
            drifted = indoors + exchange * (outside - indoors)
            kw = np.clip((target - drifted) / per_kw, -building.cooling_kw, building.heating_kw)
            indoors = drifted + per_kw * kw
            found[:, :, step] = np.abs(kw), indoors
        if np.abs(indoors - before).max() < 1e-10:
            break
    return found
