"""Says which of the values that `import` has made up a study still has."""

from math import isclose
from typing import Any

import numpy as np

from planning.data.placeholders import PLACEHOLDER_DAY, PLACEHOLDER_SCENARIO, Placeholder
from planning.data.scenarios import Scenario
from planning.data.settings import ALL_GENERATION, ALL_LOADS, SECTIONS
from planning.data.timeline import Trend
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.study.study import TABLES, Study

# The devices that each general growth rate scales. A rate or a trend of one of their profiles stands in for it.
_GROWING: dict[str, type[Load | Generator]] = {ALL_LOADS: Load, ALL_GENERATION: Generator}

# The places of the placeholders that only put a price on something, and so change no power flow.
_PRICES = (
    "finance.discount_rate",
    "generators.cost_per_mwh",
    "generators.curtailment_cost_per_mwh",
    "network.loss_cost_per_mwh",
    "profiles.price",
    "substations.export_price_profile",
)


def placeholders_in_use(study: Study) -> list[str]:
    """Returns the words for each placeholder that has not been replaced, the scenario's first."""
    return [row.name for row in _rows_in_use(study)]


def placeholders_in_flows(study: Study, year: int | None = None) -> list[str]:
    """Returns those of `placeholders_in_use` that bear on the power flows and limits of one year, or of all years."""
    irrelevant = set(_PRICES)
    if year is not None:
        irrelevant.add("years")
    if (year or study.settings.years) == 1:  # nothing has grown yet
        irrelevant.update(f"growth.{name}" for name in _GROWING)
    return [row.name for row in _rows_in_use(study) if row.place.casefold() not in irrelevant]


def _rows_in_use(study: Study) -> list[Placeholder]:
    study = study.as_read or study
    # A study that an earlier release has imported has no such table, but its scenario has the same name.
    day = Placeholder(placeholder=PLACEHOLDER_DAY, place="scenarios.scenario", value=PLACEHOLDER_SCENARIO)
    rows = sorted(study.rows(Placeholder) or [day], key=lambda row: row.place != day.place)
    return [row for row in rows if _is_in_use(row, study)]


def _is_in_use(placeholder: Placeholder, study: Study) -> bool:
    """Looks a placeholder up. If its place is misspelt, nothing shows that it was replaced, so it is in use."""
    owner, _, name = placeholder.place.casefold().rpartition(".")
    if owner == "profiles":
        is_ordinary = [not scenario.worst_case for scenario in study.rows(Scenario)]
        values = np.unique(study.profiles[name][is_ordinary]).tolist() if name in study.profiles else []
        return len(values) == 1 and _is_same(values[0], placeholder.value)
    if owner == "growth":
        return _is_same(study.settings.growth.get(name, 0), placeholder.value) and not _grows_otherwise(name, study)

    holders: tuple[Any, ...]
    if not owner:
        holders = (study.settings,)
    elif owner in SECTIONS:
        holders = (getattr(study.settings, owner),)
    elif any(owner == kind.TABLE for kind in TABLES):
        holders = study.tables.get(owner, ())
    else:
        return True
    return any(not hasattr(holder, name) or _is_same(getattr(holder, name), placeholder.value) for holder in holders)


def _grows_otherwise(name: str, study: Study) -> bool:
    """Says whether a trend, or the growth of single profiles, has taken the place of a growth rate."""
    profiles = {device.profile for device in study.rows(_GROWING[name])} if name in _GROWING else set()
    trends = {scaled for trend in study.rows(Trend) for scaled in trend.factors}
    return name in trends or not profiles.isdisjoint([*trends, *study.settings.growth])


def _is_same(value: Any, text: str) -> bool:
    if not isinstance(value, int | float):
        return bool(value == text)
    try:
        return isclose(value, float(text.replace(",", ".")))  # a spreadsheet may have saved it with a decimal comma
    except ValueError:
        return str(value).casefold() == text.casefold()
