"""One stage's operation, summed up over its scenarios."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.ac.ac_check import Finding
from planning.data.schema import Row
from planning.data.timeline import Stage


@dataclass(frozen=True)
class Sums:
    """Of one quantity, by row."""

    energy: Floats
    positive_energy: Floats
    lowest: Floats
    highest: Floats

    @staticmethod
    def of(values: Floats, hours: Floats) -> "Sums":
        """`values` is by scenario, step and row. A step in which the AC flow has no solution is left out."""
        steps = values.shape[1]
        flat = values.reshape(-1, values.shape[2])
        weights = np.repeat(hours / steps, steps)
        lowest, highest = (pick.reduce(flat, axis=0, initial=np.nan) for pick in (np.fmin, np.fmax))
        positive = weights @ np.fmax(flat, 0)
        return Sums(positive + weights @ np.fmin(flat, 0), positive, lowest, highest)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.energy + other.energy,
            self.positive_energy + other.positive_energy,
            np.fmin(self.lowest, other.lowest),
            np.fmax(self.highest, other.highest),
        )


@dataclass(frozen=True)
class StageTotals:
    stage: Stage
    costs: dict[str, float]  # by kind, not discounted
    cost_per_hour: Floats  # by scenario
    prices: dict[str, float]  # of the yearly limits
    finding: Finding
    sums: dict[str, Sums]  # by "table/quantity"
    places: dict[str, dict[str, int]]  # of each row in them, by table and name
    site_values: dict[str, Floats]  # as `Model.site_values` gives them

    def energy(self, row: Row, quantity: str) -> float:
        return self._pick(row, quantity, "energy")

    def positive_energy(self, row: Row, quantity: str) -> float:
        return self._pick(row, quantity, "positive_energy")

    def lowest(self, row: Row, quantity: str) -> float:
        return self._pick(row, quantity, "lowest")

    def highest(self, row: Row, quantity: str) -> float:
        return self._pick(row, quantity, "highest")

    def total(self, quantity: str) -> float:
        """The energy of all rows of a "table/quantity"."""
        return float(self.sums[quantity].energy.sum()) if quantity in self.sums else 0.0

    def _pick(self, row: Row, quantity: str, what: str) -> float:
        return float(getattr(self.sums[f"{row.TABLE}/{quantity}"], what)[self.places[row.TABLE][row.name]])
