"""The years and futures of a study as a tree, and the factors by which growth and trends scale its inputs.

A *future* is a path from the root of the tree to a leaf, and a *stage* is a node: one year, shared by all the futures
that have not yet branched apart. Investments are decided for each stage, so they cannot depend on what is not yet
known. This is the node formulation of non-anticipativity in multistage stochastic programming.

    year 1    year 2    year 3
      0 ------- 1 ------- 2      the future without a parent has the path [0, 1, 2]
                 `------- 3      one whose branch_year is 3 has the path [0, 1, 3]

The costs of a stage in year t have the weight

    (the sum of the probabilities of the futures that pass through it) * (1 + discount_rate) ** (1 - t)
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import YEAR, Faults, Range, Row, column
from planning.data.settings import Settings

ONLY_FUTURE = ""  # the name of the future of a study that lists none

_PROBABILITY = Range("above 0 and at most 1", 0, 1, excludes_low=True)


@dataclass(frozen=True, kw_only=True)
class Trend(Row):
    """Factors that scale the inputs from year to year.

    Add one column for each input to be scaled. Name it after a profile, or `all_loads`, `all_fleets`,
    `all_generation`, `carbon_price`, `emission_cap` or `capex.<technology>`. The factor is 1 in year 1 unless you list
    another. It is interpolated linearly between the listed years, and stays constant after the last. A blank cell is
    skipped. An input may have a trend here or a `growth` rate in `study.toml`, but not both.
    """

    TABLE = "trends"
    KEY = "year"

    year: int = column("The year in which the row's factors apply.", within=YEAR)
    future: str | None = column(
        "The future in which the row's factors apply. Blank means the future without a parent.", None, refers="futures"
    )
    factors: dict[str, float] = field(default_factory=dict)  # the filled cells of the further columns

    @property
    def name(self) -> str:
        return f"{self.year} of {self.future}" if self.future else str(self.year)


@dataclass(frozen=True, kw_only=True)
class Future(Row):
    """The possible long-term developments of demand, prices and costs. Without this table, a study has one future.

    Before its `branch_year`, a future has the same trends and the same investments as its parent. From that year on,
    it has its own investments. It follows its parent in each trend for which it lists no value in `trends.csv`. A trend
    for which it does list values starts from the parent's value in the year before `branch_year`.
    """

    TABLE = "futures"
    KEY = "future"

    future: str = column("The name of the future.")
    probability: float = column(
        "The probability of this future from the first year to the last. The column must sum to 1.",
        within=_PROBABILITY,
    )
    parent: str | None = column(
        "The future from which this one branches off. Leave it blank in exactly one row.", None, refers="futures"
    )
    branch_year: int | None = column(
        "The first year in which the planner can tell this future from its parent.", None, YEAR
    )

    def faults(self) -> Faults:
        if (self.parent is None) != (self.branch_year is None):
            blank = "branch_year" if self.parent else "parent"
            yield blank, "the cell is blank. Give both of parent and branch_year, or neither."

    @property
    def shared_years(self) -> int:
        """The number of years that it shares with its parent."""
        return self.branch_year - 1 if self.branch_year else 0


@dataclass(frozen=True)
class Stage:
    """A node of the tree of futures: a year in which one set of investments is decided."""

    future: str  # of the futures that share the stage, the ancestor of the others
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
    """The stages of a study. Elsewhere, a stage is usually given by its index in `stages`.

    Attributes:
        stages: All stages, each after those that lead to it.
        years: The year of each stage.
        paths: For each future, its stage in each year.
        probabilities: The probability of each future, in the order of `paths`.
    """

    def __init__(self, settings: Settings, trends: Sequence[Trend], futures: Sequence[Future]) -> None:
        self._growth = settings.growth
        self._trends = trends
        self._horizon = settings.years
        self._futures = parents_first(futures) or [Future(future=ONLY_FUTURE, probability=1.0)]
        self._factors: dict[str, Floats] = {}

        self.paths: dict[str, list[int]] = {}
        nodes: list[tuple[str, int]] = []  # the future and the year of each stage
        for future in self._futures:
            path = self.paths[future.parent][: future.shared_years] if future.parent else []
            for year in range(len(path) + 1, self._horizon + 1):
                path.append(len(nodes))
                nodes.append((future.name, year))
            self.paths[future.name] = path

        self.probabilities = np.array([future.probability for future in self._futures])
        self.probabilities /= self.probabilities.sum()
        stage_probabilities = np.zeros(len(nodes))
        for future, probability in zip(self._futures, self.probabilities, strict=True):
            stage_probabilities[self.paths[future.name]] += probability

        rate = settings.finance.discount_rate
        self.stages = [
            Stage(name, year, float(probability), discount=(1 + rate) ** (1 - year))
            for (name, year), probability in zip(nodes, stage_probabilities, strict=True)
        ]
        self.years = np.array([stage.year for stage in self.stages])

    @property
    def discounts(self) -> Floats:
        """The discount factors, future x stage. They are 0 for the stages that are not on a future's path."""
        discounts = np.zeros((len(self.paths), len(self.stages)))
        for row, path in zip(discounts, self.paths.values(), strict=True):
            row[path] = [self.stages[stage].discount for stage in path]
        return discounts

    def lineage(self, stage: int, years: int) -> list[int]:
        """Returns the last `years` stages of the path that ends in `stage`.

        A unit with a lifetime of `years` is in service in `stage` if it was built in one of these.
        """
        last = self.stages[stage]
        return self.paths[last.future][max(0, last.year - years) : last.year]

    def during(self, first_year: int, last_year: int | None) -> Floats:
        """Returns 1 for each stage from `first_year` to `last_year`, and 0 for the others."""
        is_within = (self.years >= first_year) & (self.years <= (last_year or np.inf))
        return np.where(is_within, 1.0, 0.0)

    def factor(self, name: str) -> Floats:
        """Returns the factor in each stage that the growth rate or trend of this name gives. Without one, it is 1."""
        if name not in self._factors:
            if name in self._growth:
                self._factors[name] = (1 + self._growth[name]) ** (self.years - 1.0)
            else:
                self._factors[name] = self._trend(name)
        return self._factors[name]

    def _trend(self, name: str) -> Floats:
        by_stage = np.ones(len(self.stages))
        by_year: dict[str, Floats] = {}  # for each future
        for future in self._futures:
            inherited = np.ones(self._horizon) if future.parent is None else by_year[future.parent]
            by_year[future.name] = self._trend_in_future(name, future, inherited)
            by_stage[self.paths[future.name]] = by_year[future.name]
        return by_stage

    def _trend_in_future(self, name: str, future: Future, inherited: Floats) -> Floats:
        """Returns a trend's factor in each year of one future, given its factors in the parent."""
        root = self._futures[0].name
        listed = {
            row.year: row.factors[name]
            for row in self._trends
            if (row.future or root) == future.name and name in row.factors
        }
        if not listed:
            return inherited
        start_year = max(future.shared_years, 1)
        points = {start_year: inherited[start_year - 1]} | listed
        point_years = sorted(points)
        years = np.arange(1, self._horizon + 1)
        interpolated = np.interp(years, point_years, [points[year] for year in point_years])
        return np.where(years < start_year, inherited, interpolated)


def parents_first(futures: Sequence[Future]) -> list[Future]:
    """Sorts the futures breadth first. Those whose ancestors form a cycle, or are missing, are left out."""
    ordered = [future for future in futures if future.parent is None]
    for future in ordered:  # the list grows while it is walked
        ordered += [child for child in futures if child.parent == future.name]
    return ordered
