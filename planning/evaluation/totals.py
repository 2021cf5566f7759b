"""One stage's operation, summed up over its scenarios."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.ac.ac_check import Finding
from planning.data.schema import Row
from planning.data.timeline import Stage
from planning.evaluation.recomputation import Recomputed


@dataclass(frozen=True)
class QuantityTotals:
    """The sums and the extremes of one quantity over some scenarios. Each array is by the rows of its table."""

    energy: Floats  # the sum of its values times their hours
    positive_energy: Floats  # the same, of its positive values alone
    lowest: Floats
    highest: Floats

    @staticmethod
    def of(values: Floats, hours: Floats) -> "QuantityTotals":
        """Sums up `values`, scenario x step x row, where `hours` has the weight of each scenario.

        A step in which the AC flow has no solution holds NaN. `fmin` and `fmax` leave it out.
        """
        _, steps, rows = values.shape
        flat = values.reshape(-1, rows)  # (scenario, step) x row
        step_hours = np.repeat(hours / steps, steps)
        positive = step_hours @ np.fmax(flat, 0)
        negative = step_hours @ np.fmin(flat, 0)
        return QuantityTotals(
            energy=positive + negative,
            positive_energy=positive,
            lowest=np.fmin.reduce(flat, axis=0, initial=np.nan),
            highest=np.fmax.reduce(flat, axis=0, initial=np.nan),
        )

    def __add__(self, other: "QuantityTotals") -> "QuantityTotals":
        """The totals over the scenarios of both."""
        return QuantityTotals(
            energy=self.energy + other.energy,
            positive_energy=self.positive_energy + other.positive_energy,
            lowest=np.fmin(self.lowest, other.lowest),
            highest=np.fmax(self.highest, other.highest),
        )


@dataclass(frozen=True)
class StageTotals:
    """The yearly figures of one stage. A `quantity` is a name that a row has given to `BlockBuilder.report`."""

    stage: Stage
    costs: dict[str, float]  # by kind, not discounted
    cost_per_hour: Floats  # by scenario of the study
    limit_prices: dict[str, float]  # the shadow prices of the yearly limits
    finding: Finding
    recomputed: Recomputed  # in the user's units, unlike the other figures
    quantities: dict[str, QuantityTotals]  # by "table/quantity"
    row_index: dict[str, dict[str, int]]  # the position of each row in those totals, by table and name
    site_values: dict[str, Floats]  # as `Model.site_values` gives them

    def energy(self, row: Row, quantity: str) -> float:
        """The sum of a row's quantity over the hours of the year, such as the MWh of a quantity in MW."""
        return float(self._totals(row, quantity).energy[self._index(row)])

    def positive_energy(self, row: Row, quantity: str) -> float:
        """The same as `energy`, over only the steps in which the quantity is positive."""
        return float(self._totals(row, quantity).positive_energy[self._index(row)])

    def lowest(self, row: Row, quantity: str) -> float:
        """The lowest value of a row's quantity in any step of the year."""
        return float(self._totals(row, quantity).lowest[self._index(row)])

    def highest(self, row: Row, quantity: str) -> float:
        """The highest value of a row's quantity in any step of the year."""
        return float(self._totals(row, quantity).highest[self._index(row)])

    def total(self, quantity: str) -> float:
        """The energy of a "table/quantity" over all rows. It is 0 if no row reports that quantity."""
        return float(self.quantities[quantity].energy.sum()) if quantity in self.quantities else 0.0

    def _totals(self, row: Row, quantity: str) -> QuantityTotals:
        return self.quantities[f"{row.TABLE}/{quantity}"]

    def _index(self, row: Row) -> int:
        return self.row_index[row.TABLE][row.name]
