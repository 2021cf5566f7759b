"""The yearly limit that a trade-off curve varies.

The epsilon-constraint method (Haimes, Lasdon and Wismer, 1971) finds each point of a Pareto front by solving

    minimise cost    subject to    measure <= level in every year    (>= for the renewable share)

for one level after another. Here the level is a first-stage variable e, which the master problem fixes:

    level = scale * e,    0 <= e <= 1

Benders cuts are then functions of e too, so those found at one level remain valid at every other.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf
from typing import NamedTuple

from planning.data.settings import Settings


class _Names(NamedTuple):
    section: str  # of study.toml
    key: str  # of the limit in that section
    column: str  # of the results by year


class Measure(StrEnum):
    """A quantity that a yearly limit can bound."""

    EMISSIONS = "emissions"
    UNSERVED = "unserved"
    RENEWABLE_SHARE = "renewable-share"

    @property
    def column(self) -> str:
        """The column that holds it in the results by year."""
        return _NAMES[self].column

    @property
    def rises(self) -> bool:
        """Whether more is better, so that its limit is a lower one."""
        return self is Measure.RENEWABLE_SHARE

    def limit(self, settings: Settings) -> float | None:
        """Returns the level of its limit, or None if the settings have none."""
        names = _NAMES[self]
        level = getattr(getattr(settings, names.section), names.key)
        return None if level == inf else level

    def limited(self, settings: Settings, level: float | None) -> Settings:
        """Returns the settings with a hard limit at this level. A level of None removes the limit."""
        if self is Measure.RENEWABLE_SHARE:
            return replace(settings, limits=replace(settings.limits, renewable_share=level))
        cap = inf if level is None else level
        if self is Measure.UNSERVED:
            return replace(settings, limits=replace(settings.limits, unserved_mwh=cap))
        return replace(settings, emissions=replace(settings.emissions, cap_kg=cap, fee_per_kg=None))


_NAMES = {
    Measure.EMISSIONS: _Names("emissions", "cap_kg", "emitted_kg"),
    Measure.UNSERVED: _Names("limits", "unserved_mwh", "shed_mwh"),
    Measure.RENEWABLE_SHARE: _Names("limits", "renewable_share", "renewable_share"),
}


@dataclass(frozen=True)
class EpsilonConstraint:
    """A yearly limit whose level is `scale * e`.

    Attributes:
        measure: What is limited.
        scale: The level at e = 1.
        price: If it is None, e is fixed so that the level is that in the study's settings. Otherwise e is free, and
            `price * e` is added to the objective. That serves to find the strict end of the curve.
    """

    measure: Measure
    scale: float
    price: float | None = None
