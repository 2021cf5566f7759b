"""The inputs that differ between subproblems, and how far they can push each bus."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from planning.data.settings import ALL_LOADS

if TYPE_CHECKING:
    from planning.study.study import Study


@dataclass(frozen=True)
class Series:
    """A profile, or the constant 1, with its growth and trend. Outside its years it is 0."""

    profile: str | None = None
    first_year: int = 1
    last_year: int | None = None
    trend: str | None = None  # a further name whose growth or trend it follows
    shape: Callable[["Study"], Floats] | None = None  # gives values that a device works out, in place of a profile

    @property
    def is_load(self) -> bool:
        return self.trend == ALL_LOADS

    def by_scenario(self, study: "Study") -> Floats:
        """Scenario x step; a constant has one step."""
        if self.shape:
            return self.shape(study)
        return study.profiles[self.profile] if self.profile else np.ones((len(study.hours), 1))

    def highest(self, study: "Study") -> float:
        """Over all scenarios, steps and stages."""
        return float(self.by_scenario(study).max() * self.by_stage(study).max())

    def by_stage(self, study: "Study") -> Floats:
        scale = study.timeline.during(self.first_year, self.last_year)
        for name in (self.profile, self.trend):
            if name:
                scale = scale * study.timeline.factor(name)
        return scale


@dataclass(frozen=True)
class InjectionBounds:
    """The least and the most that a device can feed into its bus, in multiples of a series."""

    p_mw: tuple[float, float]
    q_mvar: tuple[float, float]
    series: Series = Series()

    def __post_init__(self) -> None:
        # Both ends are scaled by the series' highest value, which only covers its lower ones if 0 lies between.
        assert all(low <= 0 <= high for low, high in (self.p_mw, self.q_mvar))
