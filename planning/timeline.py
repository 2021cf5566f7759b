"""Years and futures, and how trends and growth scale the inputs in each."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decomposition.arrays import Floats
from planning.schema import YEAR, Row, column
from planning.settings import Settings

ONLY_FUTURE = ""


@dataclass(frozen=True, kw_only=True)
class Trend(Row):
    """Multipliers by year, one column each: a profile, `all_loads`, or `capex.<technology>`.

    A trend is 1 in year 1 unless listed, linear between listed years, and flat after the last. A blank
    cell lists nothing. A name may have a trend or a `growth` rate, not both.
    """

    TABLE, KEY = "trends", "year"

    year: int = column("The year that the row lists.", within=YEAR)
    factors: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Stage:
    """A year in which one set of builds is chosen."""

    future: str
    year: int
    probability: float
    discount: float

    @property
    def weight(self) -> float:
        return self.probability * self.discount

    @property
    def name(self) -> str:
        return f'year {self.year} of future "{self.future}"' if self.future else f"year {self.year}"


class Timeline:
    def __init__(self, settings: Settings, trends: Sequence[Trend]) -> None:
        self._growth, self._trends = settings.growth, trends
        rate = settings.finance.discount_rate
        self.stages = [Stage(ONLY_FUTURE, t, 1.0, (1 + rate) ** (1 - t)) for t in range(1, settings.years + 1)]
        self.paths = {ONLY_FUTURE: list(range(settings.years))}  # each future's stages, by year
        self.years = np.array([stage.year for stage in self.stages])

    def lineage(self, stage: int, years: int) -> list[int]:
        """A stage and those that lead to it, over so many years in all."""
        last = self.stages[stage]
        return self.paths[last.future][max(0, last.year - years) : last.year]

    def factor(self, name: str) -> Floats:
        """What multiplies a profile, all loads or a capex in each stage."""
        if name in self._growth:
            return (1 + self._growth[name]) ** (self.years - 1.0)
        listed = {1: 1.0} | {trend.year: trend.factors[name] for trend in self._trends if name in trend.factors}
        years = sorted(listed)
        return np.interp(self.years, years, [listed[year] for year in years])

    def during(self, first_year: int, last_year: int | None) -> Floats:
        return ((self.years >= first_year) & (self.years <= (last_year or np.inf))).astype(float)
