"""Ways to let a few scenarios stand for many days."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import lsq_linear

from cases.sampling.days import Days
from cases.validation.limits import MOST_ROWS
from decomposition.arrays import Floats, Ints
from planning.data.scenarios import HOURS_A_YEAR
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.errors import InputError
from planning.study.study import Study

_STARTS = 20
_FIT = 30.0  # how much more a relative error in energy counts than one in a day's weight
_SUMMER = range(4, 10)


@dataclass(frozen=True)
class Sample:
    names: list[str]
    periods: list[str]
    hours: Floats
    profiles: dict[str, Floats]  # scenario x step


def every_day(days: Days) -> Sample:
    count = len(days.dates)
    return _of_days(days, np.arange(count), ["day"] * count, np.full(count, 1 / count))


def typical_days(days: Days, study: Study, count: int, seed: int) -> Sample:
    """The days of peak demand and peak surplus, and the real day nearest to each centre of a k-means of the rest."""
    if count >= len(days.dates):
        return every_day(days)
    loads, generators = _megawatts(study, days)
    demand = _total(loads, days)
    supply = _total(generators, days)
    peaks = {int((supply - demand).max(axis=1).argmax()): "peak surplus"} if supply.any() else {}
    peaks[int(demand.max(axis=1).argmax())] = "peak demand"
    if count <= len(peaks):
        raise InputError(f"--days {count}: the peaks take {len(peaks)}, and the rest of the year at least one more.")

    # Each profile counts by the power that follows it, and a price as much as all demand.
    scale = {
        name: loads.get(name, 0) + generators.get(name, 0) or demand.mean() / (np.abs(v).mean() or 1)
        for name, v in days.profiles.items()
    }
    features = np.hstack([demand, supply - demand, *(scale[name] * values for name, values in days.profiles.items())])
    rest = np.setdiff1d(np.arange(len(days.dates)), list(peaks))
    medoids, sizes = _medoids(features[rest], count - len(peaks), np.random.default_rng(seed))
    chosen = np.append(list(peaks), rest[medoids])
    shares = np.append(np.ones(len(peaks)), sizes).astype(float) / len(days.dates)
    energies = np.array(
        [values.mean(axis=1) for values in (*days.profiles.values(), demand, supply, np.maximum(demand - supply, 0))]
    )
    importance = np.array([*(scale[name] * np.abs(v).mean() for name, v in days.profiles.items()), *[np.inf] * 3])
    shares[len(peaks) :] = _fitted(
        energies, np.minimum(importance / (0.1 * demand.mean() or 1), 1), chosen, shares, len(peaks)
    )
    return _of_days(days, chosen, [*peaks.values(), *["typical"] * len(medoids)], shares)


def blocks(days: Days, study: Study, count: int, levels: int) -> Sample:
    """Montoya-Bueno et al. (2020): blocks by season and demand, and in each all combinations of equally likely levels.

    Each generator profile has levels of its own. Every other profile, the price too, follows demand.
    """
    loads, generators = _megawatts(study, days)
    weather = [name for name in generators if name not in loads and np.ptp(days.profiles[name])]
    flat = {name: values.ravel() for name, values in days.profiles.items()}
    demand = _total(loads, days)
    if (total := count * levels ** (1 + len(weather))) > 10 * MOST_ROWS:
        raise InputError(
            f"--levels {levels}: with {len(weather)} generator profiles that makes {total:,} scenarios. Use --days."
        )
    summer = np.repeat([day.month in _SUMMER for day in days.dates], demand.shape[1])
    seasons = [~summer, summer] if count % 2 == 0 and 0.25 < summer.mean() < 0.75 else [np.ones_like(summer)]
    falling = np.argsort(-demand.ravel(), kind="stable")
    parts = [part for season in seasons for part in np.array_split(falling[season[falling]], count // len(seasons))]
    if min(map(len, parts)) < levels:
        raise InputError(f"--blocks {count}: the series is too short for so many blocks of {levels} levels.")
    names = []
    periods = []
    hours = []
    rows = []
    for number, part in enumerate(parts, start=1):
        means = {n: _level_means(np.sort(v[part])[::-1] if n in weather else v[part], levels) for n, v in flat.items()}
        for choice in product(range(levels), repeat=1 + len(weather)):
            level = dict(zip(weather, choice[1:], strict=True))
            rows.append([means[name][level.get(name, choice[0])] for name in flat])
            names.append(f"b{number}-" + "-".join(str(i + 1) for i in choice))
            periods.append(f"b{number}")
            hours.append(HOURS_A_YEAR * len(part) / demand.size * count / total)
    return Sample(names, periods, np.array(hours), dict(zip(flat, np.array(rows).T[:, :, None], strict=True)))


def errors(sample: Sample, days: Days) -> dict[str, tuple[float, float]]:
    """The relative error in each profile's energy and in its peak."""

    def relative(found: float, truth: float) -> float:
        return (found - truth) / abs(truth) if truth else 0.0

    return {
        name: (
            relative(sample.hours @ kept.mean(axis=1) / HOURS_A_YEAR, values.mean()),
            relative(kept.max(), values.max()),
        )
        for (name, values), kept in zip(days.profiles.items(), sample.profiles.values(), strict=True)
    }


def _of_days(days: Days, chosen: Ints, periods: list[str], shares: Floats) -> Sample:
    order = np.argsort(chosen)
    profiles = {name: values[chosen[order]] for name, values in days.profiles.items()}
    names = [f"day {days.dates[day]}" for day in chosen[order]]
    return Sample(names, [periods[i] for i in order], HOURS_A_YEAR * shares[order], profiles)


def _megawatts(study: Study, days: Days) -> tuple[dict[str, float], dict[str, float]]:
    """The load and the generation that follow each profile. Half of what may be built is taken to be."""
    loads = dict[str, float]()
    generators = dict[str, float]()
    sizes = [(loads, load.profile, load.p_mw) for load in study.rows(Load)]
    sizes += [(generators, g.profile, g.unit_mw * (g.existing_units + g.max_units / 2)) for g in study.rows(Generator)]
    for kind, profile, size in sizes:
        if profile in days.profiles:
            kind[profile] = kind.get(profile, 0.0) + size
    return loads, generators


def _total(sizes: dict[str, float], days: Days) -> Floats:
    return np.asarray(sum(sizes.get(name, 0.0) * values for name, values in days.profiles.items()))


def _medoids(points: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The best of several starts; and the size of each cluster. Alike days can make fewer than `count`."""
    count = min(count, len(np.unique(points, axis=0)))
    tries: list[tuple[int, float, int, Ints, Floats]] = []
    for _ in range(_STARTS):
        with warnings.catch_warnings(action="ignore"):  # of an empty cluster
            centres, cluster = kmeans2(points, points[_spread_out(points, count, rng)], 30, minit="matrix")
        distance = ((points - centres[cluster]) ** 2).sum(axis=1)
        tries.append((-len(set(cluster)), distance.sum(), len(tries), cluster, distance))
    *_, cluster, distance = min(tries)
    found, sizes = np.unique(cluster, return_counts=True)
    return np.array([np.where(cluster == one, distance, np.inf).argmin() for one in found]), sizes


def _spread_out(points: Floats, count: int, rng: np.random.Generator) -> list[int]:
    """k-means++ seeding, in time that grows only with `count`."""
    chosen = [int(rng.integers(len(points)))]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(rng.choice(len(points), p=nearest / nearest.sum())))
    return chosen


def _fitted(energies: Floats, importance: Floats, chosen: Ints, shares: Floats, kept: int) -> Floats:
    """The shares of all but the first `kept` days, moved so that the year's energies come out right."""
    scale = _FIT * importance / np.maximum(np.abs(energies).mean(axis=1), 1e-12)
    free = shares[kept:]
    target = energies.mean(axis=1) - energies[:, chosen[:kept]] @ shares[:kept]
    matrix = np.vstack([scale[:, None] * energies[:, chosen[kept:]], np.diag(free**-0.5), np.full(len(free), 1e4)])
    wanted = np.concatenate([scale * target, free**0.5, [1e4 * free.sum()]])
    fitted = lsq_linear(matrix, wanted, bounds=(free / 4, 4 * free), method="bvls").x
    return np.asarray(fitted * free.sum() / fitted.sum())


def _level_means(values: Floats, levels: int) -> Floats:
    """The means of equal parts, also where the count does not divide."""
    return np.repeat(values, levels).reshape(levels, -1).mean(axis=1)
