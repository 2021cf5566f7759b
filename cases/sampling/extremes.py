"""The extremes of a series: its peak days, and worst-case snapshots of load and of feed-in.

Planners check a grid in two cases: the highest load with no generation, and the highest generation with little load.
SimBench's study cases do so, and so does eDisGo, after the dena-Verteilnetzstudie. Both put every load at its rating.
Here the levels come from the series, since a profile need not be a share of a rating, and loads do not peak together:

                    load profiles                           generation profiles
    high load       as in the step of the highest demand    0
    high feed-in    as in the step of the lowest demand     each at its own highest value

Growth changes the mix of the profiles, so an extreme is sought in the year and future in which it is highest.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cases.sampling.days import Days
from decomposition.arrays import Floats
from planning.data.series import Series
from planning.data.settings import ALL_GENERATION
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.devices.substation import Substation
from planning.study.study import Study

HIGH_LOAD = "high load"
HIGH_FEED_IN = "high feed-in"


def peak_days(days: Days, study: Study) -> dict[int, str]:
    """Returns the days that are always kept, each with the name of its period. One day may hold both peaks."""
    load_mw = _load_mw(days, study)
    generation_mw = _generation_mw(days, study)
    peaks = {}
    if _at_its_highest(generation_mw, days).any():
        peaks[int(_at_its_highest(generation_mw - load_mw, days).max(axis=1).argmax())] = "peak surplus"
    peaks[int(_at_its_highest(load_mw, days).max(axis=1).argmax())] = "peak demand"
    return peaks


def worst_cases(days: Days, study: Study) -> dict[str, dict[str, float]]:
    """Returns the value of each profile in each snapshot. A profile that drives no power goes with the loads."""
    load_mw = _load_mw(days, study)
    demand = _at_its_highest(load_mw, days)
    high_load = {name: float(values.flat[demand.argmax()]) for name, values in days.profiles.items()}
    high_feed_in = {name: float(values.flat[demand.argmin()]) for name, values in days.profiles.items()}

    only_generates = (_generation_mw(days, study).sum(axis=0) > 0) & (load_mw.sum(axis=0) == 0)  # by profile
    availabilities = {substation.profile for substation in study.rows(Substation)}
    for (name, values), generates in zip(days.profiles.items(), only_generates, strict=True):
        if generates:
            high_load[name] = 0.0
            high_feed_in[name] = float(values.max())
        elif name in availabilities:  # so that no outage, in which load must be shed, falls into a snapshot
            high_load[name] = high_load[name] or float(values.max())
            high_feed_in[name] = high_feed_in[name] or float(values.max())
    return {HIGH_LOAD: high_load, HIGH_FEED_IN: high_feed_in}


def _load_mw(days: Days, study: Study) -> Floats:
    return _by_stage_and_profile([(load.p_mw, load.series) for load in study.rows(Load)], days, study)


def _generation_mw(days: Days, study: Study) -> Floats:
    """Includes the feed-in of loads. The plan is not known yet, so half of the new units are taken as built."""
    powers = [(load.feed_in_mw, load.series) for load in study.rows(Load)]
    for generator in study.rows(Generator):
        existing = Series(generator.profile, last_year=generator.last_year, trend=ALL_GENERATION)
        powers.append((generator.unit_mw * generator.existing_units, existing))
        powers.append((generator.unit_mw * generator.max_units / 2, Series(generator.profile)))
    return _by_stage_and_profile(powers, days, study)


def _by_stage_and_profile(powers: Iterable[tuple[float, Series]], days: Days, study: Study) -> Floats:
    """Returns the MW that follow each profile of the series, with growth and trends, as stage x profile."""
    mw_of_series = defaultdict[Series, float](float)
    for mw, series in powers:
        mw_of_series[series] += mw
    column_of = {name: i for i, name in enumerate(days.profiles)}
    totals = np.zeros((len(study.timeline.stages), len(column_of)))
    for series, mw in mw_of_series.items():
        if series.profile in column_of:
            totals[:, column_of[series.profile]] += mw * series.by_stage(study)
    return totals


def _at_its_highest(megawatts: Floats, days: Days) -> Floats:
    """Returns the total power as day x step, in the stage in which it peaks. `megawatts` is stage x profile."""
    profiles = np.stack(list(days.profiles.values()), axis=-1)  # day x step x profile
    return np.asarray(max((profiles @ stage_mw for stage_mw in np.unique(megawatts, axis=0)), key=np.max))
