"""Years and futures, and how trends and growth scale the inputs in each."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import YEAR, Faults, Range, Row, column
from planning.data.settings import Settings

ONLY_FUTURE = ""


@dataclass(frozen=True, kw_only=True)
class Trend(Row):
    """Multipliers by year, one column each.

    A column is a profile, `all_loads`, `all_fleets`, `carbon_price`, `emission_cap` or `capex.<technology>`.
    A trend is 1 in year 1 unless listed, linear between listed years, and flat after the last. A blank
    cell lists nothing. A name may have a trend or a `growth` rate, not both.
    """

    TABLE = "trends"
    KEY = "year"

    year: int = column("The year that the row lists.", within=YEAR)
    future: str | None = column("Blank means the future without a parent.", None, refers="futures")
    factors: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.year} of {self.future}" if self.future else str(self.year)


@dataclass(frozen=True, kw_only=True)
class Future(Row):
    """Whole paths of growth and costs. A study has one unless it lists more.

    Before its `branch_year` a future has its parent's trends and builds. From that year on its builds are
    its own. Where it lists no value of a trend it follows its parent. Where it does, it ramps from its
    parent's value in the year before it branches.
    """

    TABLE = "futures"
    KEY = "future"

    future: str = column("Its name.")
    probability: float = column("Of the whole path. They sum to 1.", within=Range("above 0 and at most 1", 0, 1, True))
    parent: str | None = column("Blank in exactly one row.", None, refers="futures")
    branch_year: int | None = column("The first year in which it is known to differ from its parent.", None, YEAR)

    def faults(self) -> Faults:
        if (self.parent is None) != (self.branch_year is None):
            yield (
                "branch_year" if self.parent else "parent",
                "the cell is blank. Give both of parent and branch_year, or neither.",
            )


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
    """Futures share a stage until they branch, so no build can depend on what is not yet known."""

    def __init__(self, settings: Settings, trends: Sequence[Trend], futures: Sequence[Future]) -> None:
        self._growth = settings.growth
        self._trends = trends
        self._horizon = settings.years
        self._futures = parents_first(futures) or [Future(future=ONLY_FUTURE, probability=1.0)]
        self._factors: dict[str, Floats] = {}
        self.paths: dict[str, list[int]] = {}  # each future's stages, by year
        owners: list[tuple[str, int]] = []
        for future in self._futures:
            shared = self.paths[future.parent][: (future.branch_year or 1) - 1] if future.parent else []
            self.paths[future.name] = [*shared, *range(len(owners), len(owners) + settings.years - len(shared))]
            owners += [(future.name, year) for year in range(len(shared) + 1, settings.years + 1)]
        self.probabilities = np.array([future.probability for future in self._futures])
        self.probabilities /= self.probabilities.sum()
        reached = np.bincount(np.ravel(list(self.paths.values())), np.repeat(self.probabilities, settings.years))
        rate = settings.finance.discount_rate
        self.stages = [Stage(f, t, float(p), (1 + rate) ** (1 - t)) for (f, t), p in zip(owners, reached, strict=True)]
        self.years = np.array([stage.year for stage in self.stages])

    @property
    def discounts(self) -> Floats:
        """By future and stage; 0 where the stage is not on its path."""
        discounts = np.zeros((len(self.paths), len(self.stages)))
        for row, path in zip(discounts, self.paths.values(), strict=True):
            row[path] = [self.stages[stage].discount for stage in path]
        return discounts

    def lineage(self, stage: int, years: int) -> list[int]:
        """A stage and those that lead to it, over so many years in all."""
        last = self.stages[stage]
        return self.paths[last.future][max(0, last.year - years) : last.year]

    def factor(self, name: str) -> Floats:
        """What multiplies a profile, all loads or a capex in each stage."""
        if name not in self._factors:
            grows = name in self._growth
            self._factors[name] = (1 + self._growth[name]) ** (self.years - 1.0) if grows else self._trend(name)
        return self._factors[name]

    def _trend(self, name: str) -> Floats:
        years = np.arange(1, self._horizon + 1)
        root = self._futures[0].name
        values = np.ones(len(self.stages))
        by_future = dict[str | None, Floats]({None: np.ones(len(years))})
        for future in self._futures:
            own = by_future[future.parent]
            rows = (trend for trend in self._trends if (trend.future or root) == future.name and name in trend.factors)
            if listed := {trend.year: trend.factors[name] for trend in rows}:
                start = max((future.branch_year or 1) - 1, 1)
                known, factors = zip(*sorted(({start: own[start - 1]} | listed).items()), strict=True)
                own = np.where(years < start, own, np.interp(years, known, factors))
            values[self.paths[future.name]] = by_future[future.name] = own
        return values

    def during(self, first_year: int, last_year: int | None) -> Floats:
        return ((self.years >= first_year) & (self.years <= (last_year or np.inf))).astype(float)


def parents_first(futures: Sequence[Future]) -> list[Future]:
    """Those that do not descend from a future without a parent are left out."""
    ordered = [future for future in futures if future.parent is None]
    for future in ordered:
        ordered += [child for child in futures if child.parent == future.name]
    return ordered
