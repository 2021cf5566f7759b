"""Scenario reduction: lets a few weighted scenarios stand for the many days of a series.

Typical days. The days of peak demand and of peak surplus are kept, each with the weight of one day. The others are
clustered by k-means, and the real day nearest to each centre stands for its cluster. Its first weight v_d is the
cluster's share of the days. Such days miss the year's energies somewhat, so the weights w are then fitted by bounded
least squares:

    minimise    sum_k (a_k (sum_d e_kd w_d - E_k))^2  +  sum_d (w_d - v_d)^2 / v_d
    subject to  sum_d w_d = sum_d v_d,   v_d / 4 <= w_d <= 4 v_d

Here e_kd is the mean of quantity k on day d, E_k is its mean over the series less what the peak days contribute, and
a_k scales its error. The quantities are the profiles, total demand, total generation and residual demand.

Blocks. The steps of the series are sorted by season and demand, and cut into blocks. Within a block, demand and each
generator profile get a few equally likely levels, and every combination of levels is a scenario of one step.

Sources:
- D. Arthur and S. Vassilvitskii, "k-means++: the advantages of careful seeding", SODA 2007.
- S. Montoya-Bueno, J. I. Muñoz-Hernandez, J. Contreras and L. Baringo, "A Benders' Decomposition Approach for
  Renewable Generation Investment in Distribution Systems", Energies 13(5), 1225, 2020, for the blocks.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import lsq_linear

from cases.sampling import extremes
from cases.sampling.days import Days
from cases.validation.limits import MOST_ROWS
from decomposition.arrays import Floats, Ints
from planning.data.scenarios import HOURS_A_YEAR
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.errors import InputError
from planning.study.study import Study

_KMEANS_STARTS = 20  # k-means finds a local optimum. More starts find a better one, and take longer.
_KMEANS_ITERATIONS = 30  # More let the centres settle further, and take longer.
_ENERGY_ERROR_WEIGHT = 30.0  # More matches the energies better, and moves the weights further from the clusters' sizes.
_FULL_IMPORTANCE_SHARE = 0.1  # The energy of a profile counts less if it carries under this share of mean demand.
_MOST_WEIGHT_FACTOR = 4  # The fit may change a weight by this factor, so that no day vanishes or dominates.
_SUM_PENALTY = 1e4  # lsq_linear takes no equations, so the sum of the weights is held by a heavy row.
_TINY_ENERGY = 1e-12  # This spares a profile of zeros a division by zero.

_SUMMER_MONTHS = range(4, 10)  # April to September
_LEAST_SEASON_SHARE = 0.25  # Both seasons get equally many blocks, so each must fill more of the series than this.
_MOST_SCENARIOS = 10 * MOST_ROWS  # Their number grows exponentially with that of the generator profiles.


@dataclass(frozen=True)
class Sample:
    """Scenarios that together stand for one year."""

    names: list[str]
    periods: list[str]  # the kind of day, or the block, that each belongs to
    hours: Floats  # the hours of the year that each stands for
    profiles: dict[str, Floats]  # scenario x step


class _Clustering(NamedTuple):
    labels: Ints  # the cluster of each point
    squared_distances: Floats  # from each point to the centre of its cluster


def every_day(days: Days) -> Sample:
    """Makes every day a scenario, all with the same weight."""
    count = len(days.dates)
    return _sample_of_days(days, np.arange(count), ["day"] * count, np.full(count, 1 / count))


def typical_days(days: Days, study: Study, count: int, seed: int) -> Sample:
    """Chooses at most `count` real days and their weights, as the top of this module describes."""
    day_count = len(days.dates)
    if count >= day_count:
        return every_day(days)
    load_mw = _load_by_profile(study, days)
    generator_mw = _generation_by_profile(study, days)
    demand = _total_power(load_mw, days)  # day x step
    supply = _total_power(generator_mw, days)  # day x step
    peaks = extremes.peak_days(days, study)
    if count <= len(peaks):
        raise InputError(f"--days {count}: the peaks take {len(peaks)}, and the rest of the year at least one more.")

    # Days are compared in MW. A profile that no power follows, such as a price, counts as much as all demand.
    scale_mw = {}
    for name, values in days.profiles.items():
        following_mw = load_mw.get(name, 0) + generator_mw.get(name, 0)
        scale_mw[name] = following_mw or demand.mean() / (np.abs(values).mean() or 1)
    scaled_profiles = [scale_mw[name] * values for name, values in days.profiles.items()]
    points = np.hstack([demand, supply - demand, *scaled_profiles])  # day x coordinate

    peak_days = np.array(list(peaks))
    other_days = np.setdiff1d(np.arange(day_count), peak_days)
    nearest, cluster_sizes = _representatives(points[other_days], count - len(peaks), np.random.default_rng(seed))
    typical = other_days[nearest]

    energies, importance = _energies_to_match(days, demand, supply, scale_mw)
    peak_weights = np.full(len(peaks), 1 / day_count)
    target = energies.mean(axis=1) - energies[:, peak_days] @ peak_weights
    error_scale = _ENERGY_ERROR_WEIGHT * importance / np.maximum(np.abs(energies).mean(axis=1), _TINY_ENERGY)
    weights = _fit_weights(cluster_sizes / day_count, energies[:, typical], target, error_scale)

    periods = list(peaks.values()) + ["typical"] * len(typical)
    return _sample_of_days(days, np.append(peak_days, typical), periods, np.append(peak_weights, weights))


def _representatives(points: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Clusters the points, and returns the point nearest to each centre and the size of its cluster.

    The best start has the most clusters that are not empty, and then the least sum of squares. There may be fewer
    than `count` clusters if points coincide.
    """
    count = min(count, len(np.unique(points, axis=0)))
    starts = [_kmeans(points, count, rng) for _ in range(_KMEANS_STARTS)]
    best = min(starts, key=lambda start: (-len(set(start.labels)), start.squared_distances.sum()))
    clusters, sizes = np.unique(best.labels, return_counts=True)
    nearest = [np.where(best.labels == cluster, best.squared_distances, np.inf).argmin() for cluster in clusters]
    return np.array(nearest), sizes


def _kmeans(points: Floats, count: int, rng: np.random.Generator) -> _Clustering:
    seeds = points[_kmeans_plus_plus(points, count, rng)]
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of an empty cluster
        centres, labels = kmeans2(points, seeds, _KMEANS_ITERATIONS, minit="matrix")
    return _Clustering(labels, ((points - centres[labels]) ** 2).sum(axis=1))


def _kmeans_plus_plus(points: Floats, count: int, rng: np.random.Generator) -> list[int]:
    """Draws the first centres. A point's chance is in proportion to its squared distance from those drawn so far.

    Each draw measures the distances to the newest centre only, so the time is linear in `count`.
    """
    chosen = [int(rng.integers(len(points)))]
    squared_distances = np.full(len(points), np.inf)
    while len(chosen) < count:
        to_newest = ((points - points[chosen[-1]]) ** 2).sum(axis=1)
        squared_distances = np.minimum(squared_distances, to_newest)
        chosen.append(int(rng.choice(len(points), p=squared_distances / squared_distances.sum())))
    return chosen


def _energies_to_match(
    days: Days, demand: Floats, supply: Floats, scale_mw: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """Returns the daily means that the weights are fitted to, as quantity x day, and each one's importance up to 1."""
    totals = [demand, supply, np.maximum(demand - supply, 0)]
    energies = np.array([values.mean(axis=1) for values in (*days.profiles.values(), *totals)])
    mean_mw = np.array([scale_mw[name] * np.abs(values).mean() for name, values in days.profiles.items()])
    full_importance_mw = _FULL_IMPORTANCE_SHARE * demand.mean() or 1
    importance = np.append(np.minimum(mean_mw / full_importance_mw, 1), np.ones(len(totals)))
    return energies, importance


def _fit_weights(first_weights: Floats, energies: Floats, target: Floats, error_scale: Floats) -> Floats:
    """Solves the least-squares problem at the top of this module. The arguments are its v, e, E and a."""
    total = first_weights.sum()
    energy_rows = error_scale[:, None] * energies  # quantity x typical day
    proximity_rows = np.diag(first_weights**-0.5)
    sum_row = np.full(len(first_weights), _SUM_PENALTY)
    matrix = np.vstack([energy_rows, proximity_rows, sum_row])
    rhs = np.concatenate([error_scale * target, first_weights**0.5, [_SUM_PENALTY * total]])
    bounds = (first_weights / _MOST_WEIGHT_FACTOR, _MOST_WEIGHT_FACTOR * first_weights)
    weights = lsq_linear(matrix, rhs, bounds=bounds, method="bvls").x
    return np.asarray(weights * total / weights.sum())


def _sample_of_days(days: Days, chosen: Ints, periods: list[str], weights: Floats) -> Sample:
    """Makes a sample of the chosen days, in the order of the calendar. Their weights sum to 1."""
    order = np.argsort(chosen)
    return Sample(
        names=[f"day {days.dates[day]}" for day in chosen[order]],
        periods=[periods[i] for i in order],
        hours=HOURS_A_YEAR * weights[order],
        profiles={name: values[chosen[order]] for name, values in days.profiles.items()},
    )


def blocks(days: Days, study: Study, count: int, levels: int) -> Sample:
    """Makes `count` blocks, and in each a scenario for every combination of `levels` levels.

    Each profile that varies and drives only generators is taken for weather, which is independent of demand within
    a block. Every other profile, the price too, moves with the level of demand.
    """
    load_mw = _load_by_profile(study, days)
    weather = [
        name for name in _generation_by_profile(study, days) if name not in load_mw and np.ptp(days.profiles[name])
    ]
    scenario_count = count * levels ** (1 + len(weather))
    if scenario_count > _MOST_SCENARIOS:
        raise InputError(
            f"--levels {levels}: with {len(weather)} generator profiles that makes {scenario_count:,} scenarios. "
            "Use --days."
        )
    demand = _total_power(load_mw, days)
    steps_of_blocks = _steps_of_blocks(days, demand, count)
    if min(map(len, steps_of_blocks)) < levels:
        raise InputError(f"--blocks {count}: the series is too short for so many blocks of {levels} levels.")

    series = {name: values.ravel() for name, values in days.profiles.items()}
    names = []
    periods = []
    hours = []
    columns: dict[str, list[float]] = {name: [] for name in series}
    for number, steps in enumerate(steps_of_blocks, start=1):
        level_means = {}
        for name, values in series.items():
            highest_first = np.sort(values[steps])[::-1] if name in weather else values[steps]  # else by demand
            level_means[name] = _means_of_equal_shares(highest_first, levels)
        for choice in product(range(levels), repeat=1 + len(weather)):
            demand_level, *weather_levels = choice
            own_level = dict(zip(weather, weather_levels, strict=True))
            for name, column in columns.items():
                column.append(level_means[name][own_level.get(name, demand_level)])
            names.append(f"b{number}-" + "-".join(str(level + 1) for level in choice))
            periods.append(f"b{number}")
            hours.append(HOURS_A_YEAR * len(steps) / demand.size * count / scenario_count)
    profiles = {name: np.array(column)[:, None] for name, column in columns.items()}
    return Sample(names, periods, np.array(hours), profiles)


def _steps_of_blocks(days: Days, demand: Floats, count: int) -> list[Ints]:
    """Returns the steps of each block, by falling demand, as indices into the flattened day x step.

    If `count` is even and the series covers both seasons, half of the blocks are for winter and half for summer.
    """
    by_demand = np.argsort(-demand.ravel(), kind="stable")
    is_summer = np.repeat([day.month in _SUMMER_MONTHS for day in days.dates], demand.shape[1])
    has_both_seasons = _LEAST_SEASON_SHARE < is_summer.mean() < 1 - _LEAST_SEASON_SHARE
    if count % 2 == 1 or not has_both_seasons:
        return np.array_split(by_demand, count)
    winter = by_demand[~is_summer[by_demand]]
    summer = by_demand[is_summer[by_demand]]
    return np.array_split(winter, count // 2) + np.array_split(summer, count // 2)


def _means_of_equal_shares(values: Floats, count: int) -> Floats:
    """Cuts the values into `count` equal shares, and returns their means. Repeating them makes any length divide."""
    return np.repeat(values, count).reshape(count, -1).mean(axis=1)


def errors(sample: Sample, days: Days) -> dict[str, tuple[float, float]]:
    """Returns the sample's relative errors in the energy and in the peak of each profile."""
    found = {}
    for name, measured in days.profiles.items():
        sampled = sample.profiles[name]
        sampled_mean = sample.hours @ sampled.mean(axis=1) / HOURS_A_YEAR
        found[name] = (_relative_error(sampled_mean, measured.mean()), _relative_error(sampled.max(), measured.max()))
    return found


def _relative_error(value: float, truth: float) -> float:
    return (value - truth) / abs(truth) if truth else 0.0


def _load_by_profile(study: Study, days: Days) -> dict[str, float]:
    """Returns the MW of load that follow each profile."""
    megawatts = dict[str, float]()
    for load in study.rows(Load):
        if load.profile in days.profiles:
            megawatts[load.profile] = megawatts.get(load.profile, 0.0) + load.p_mw
    return megawatts


def _generation_by_profile(study: Study, days: Days) -> dict[str, float]:
    """Returns the MW of generators that follow each profile. The plan is not known yet, so half is taken as built."""
    megawatts = dict[str, float]()
    for generator in study.rows(Generator):
        if generator.profile in days.profiles:
            units = generator.existing_units + generator.max_units / 2
            megawatts[generator.profile] = megawatts.get(generator.profile, 0.0) + generator.unit_mw * units
    return megawatts


def _total_power(megawatts: Mapping[str, float], days: Days) -> Floats:
    """Returns the sum of the profiles, each times its MW, as day x step."""
    return np.asarray(sum(megawatts.get(name, 0.0) * values for name, values in days.profiles.items()))
