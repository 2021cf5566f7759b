"""Time series: the inputs that differ between subproblems, and bounds on injections in terms of them.

Every series is a product of two factors, so that it never has to be stored for all subproblems at once:

    value[stage, scenario, step] = by_stage[stage] * by_scenario[scenario, step]
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats
from planning.data.settings import ALL_GENERATION, ALL_LOADS
from planning.data.study_data import StudyData


@dataclass(frozen=True)
class Series:
    """Describes a time series: a profile or the constant 1, scaled by growth and trends.

    Attributes:
        profile: A column of profiles.csv. The series also follows the growth or trend of that name.
        first_year: The series is 0 before this year.
        last_year: The series is 0 after this year.
        trend: A further name whose growth or trend scales the series, such as "all_loads".
        shape: A function that computes the values, scenario x step, in place of a profile.
        stage_shape: A function that computes a further factor for each stage.
        is_price: Whether the profile is a price per MWh, and so has to be converted to the study's base.
    """

    profile: str | None = None
    first_year: int = 1
    last_year: int | None = None
    trend: str | None = None
    shape: Callable[[StudyData], Floats] | None = None
    stage_shape: Callable[[StudyData], Floats] | None = None
    is_price: bool = False

    @property
    def is_load(self) -> bool:
        return self.trend == ALL_LOADS

    def by_scenario(self, study: StudyData) -> Floats:
        """Returns the values before scaling, scenario x step. Those of a constant are scenario x 1."""
        if self.shape:
            return self.shape(study)
        if self.profile and self.is_price:
            return np.asarray(study.base.per_unit("price_per_mwh", study.profiles[self.profile]))
        if self.profile:
            return study.profiles[self.profile]
        return np.ones((len(study.hours), 1))

    def by_stage(self, study: StudyData) -> Floats:
        """Returns the factor that scales the values in each stage."""
        scale = study.timeline.during(self.first_year, self.last_year)
        if self.stage_shape:
            scale = scale * self.stage_shape(study)
        if self.profile:
            scale = scale * study.timeline.factor(self.profile)
        # A study may have a profile of this name, whose growth then scales that profile alone.
        is_shadowed = self.trend == ALL_GENERATION and ALL_GENERATION in study.profiles
        if self.trend and not is_shadowed:
            scale = scale * study.timeline.factor(self.trend)
        return scale

    def in_worst_cases(self) -> "Series":
        """Returns the series that equals this one in the worst-case scenarios, and is 0 in the others."""
        return replace(self, shape=_InSomeScenarios(self, worst_case=True))

    def outside_worst_cases(self) -> "Series":
        """Returns the series that is 0 in the worst-case scenarios, and equals this one in the others."""
        return replace(self, shape=_InSomeScenarios(self, worst_case=False))

    def highest(self, study: StudyData) -> float:
        """Returns the highest value over all stages, scenarios and steps."""
        return float(self.by_scenario(study).max() * self.by_stage(study).max())


@dataclass(frozen=True)
class _InSomeScenarios:
    """Unlike a closure, it equals any other of the same arguments, so that equal series share their symbols."""

    series: Series
    worst_case: bool

    def __call__(self, study: StudyData) -> Floats:
        is_kept = study.is_worst_case == self.worst_case
        return np.where(is_kept[:, None], self.series.by_scenario(study), 0.0)


@dataclass(frozen=True)
class InjectionBounds:
    """The lowest and the highest power that a device can feed into its bus under any plan, as multiples of a series.

    Consumption is negative. The bounds on branch flows are derived from these, so they must never be too narrow.
    """

    p_mw: tuple[float, float]
    q_mvar: tuple[float, float]
    series: Series = Series()

    def __post_init__(self) -> None:
        # Both ends may be scaled by the highest value of the series. That covers its lower values only if the
        # interval contains 0.
        assert all(low <= 0 <= high for low, high in (self.p_mw, self.q_mvar))
