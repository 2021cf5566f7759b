"""A yearly limit whose level is a first-stage decision, so that cuts found at one level hold at all."""

from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf
from typing import Any

from planning.data.settings import Settings


class Measure(StrEnum):
    """What a yearly limit bounds."""

    EMISSIONS = "emissions"
    UNSERVED = "unserved"
    RENEWABLE_SHARE = "renewable-share"

    def limit(self, settings: Settings) -> float | None:
        """None where the study has none."""
        section, key, _ = _KEYS[self]
        level = getattr(getattr(settings, section), key)
        return None if level == inf else level

    def limited(self, settings: Settings, level: float | None) -> Settings:
        """The settings with a hard limit at this level, or with none."""
        section, key, _ = _KEYS[self]
        changes = {key: inf if level is None and not self.rises else level}
        changes |= {"fee_per_kg": None} if self is Measure.EMISSIONS else {}
        sections: dict[str, Any] = {section: replace(getattr(settings, section), **changes)}
        return replace(settings, **sections)

    @property
    def column(self) -> str:
        """In the results by year."""
        return _KEYS[self][2]

    @property
    def rises(self) -> bool:
        """Whether more is better."""
        return self is Measure.RENEWABLE_SHARE


_KEYS = {
    Measure.EMISSIONS: ("emissions", "cap_kg", "emitted_kg"),
    Measure.UNSERVED: ("limits", "unserved_mwh", "shed_mwh"),
    Measure.RENEWABLE_SHARE: ("limits", "renewable_share", "renewable_share"),
}


@dataclass(frozen=True)
class EpsilonConstraint:
    """The level is `scale` times a decision from 0 to 1. That is the study's own, unless it has a `price`."""

    measure: Measure
    scale: float
    price: float | None = None
