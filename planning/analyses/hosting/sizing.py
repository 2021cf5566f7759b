"""The largest sizes that fit one shape of the network: by bisection, and then by successive linear programs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planning.analyses.hosting.feeder import Feeder, Setting, Sites
from planning.analyses.hosting.linearised import Freedom, step

_PRECISION = 2e-4  # of a size
_SMALLEST_MW = 1e-6
_ITERATIONS = 40
_TRIES = 4
_RETREAT = 0.9  # a search that ends beyond a limit is repeated, below this share of its sizes


def bisected(feeder: Feeder, sites: Sites, idle: Setting) -> Setting:
    """The most that fits with all sites of one size, up to their caps. Nothing else moves."""

    def sized(mw: float) -> Setting:
        return replace(idle, size_mw=np.minimum(mw, sites.most_mw))

    low = 0.0
    high = 0.01
    while not len(failing := np.flatnonzero(feeder.worst(sites, sized(high)) > 0)):
        if high >= sites.most_mw.max():
            return sized(high)
        low = high
        high = 2 * high
    if share := feeder.hump(sites, sized(low)):
        low, high, failing = 0.0, share * low, np.arange(len(sites.on_offer))
    while high - low > _PRECISION * high and high > _SMALLEST_MW:
        middle = (low + high) / 2
        still = failing[feeder.worst(sites, sized(middle), failing) > 0]
        low, high, failing = (low, middle, still) if len(still) else (middle, high, failing)
    return fitted(feeder, sites, sized(low)) or idle


def fitted(feeder: Feeder, sites: Sites, setting: Setting) -> Setting | None:
    """The setting, shrunk until no limit is exceeded in any step; None if that takes more than 2 % off."""
    for cut in (0.0, *(1e-5 * 2.0 ** np.arange(12))):
        if feeder.fits(sites, shrunk := setting.scaled(1 - cut)):
            return shrunk
    return None


def enlarged(feeder: Feeder, sites: Sites, start: Setting, freedom: Freedom) -> Setting | None:
    """A local optimum near `start`, with its taps in whole steps; or None."""
    for _ in range(_TRIES):
        setting = _in_whole_taps(feeder, sites, start, freedom)
        share = feeder.hump(sites, setting, freedom.taps, freedom.q_ratio)
        if share is None and (found := fitted(feeder, sites, setting)):
            return found
        sites = replace(sites, most_mw=np.maximum((share or _RETREAT) * setting.size_mw, start.size_mw))
    return None


def _in_whole_taps(feeder: Feeder, sites: Sites, start: Setting, freedom: Freedom) -> Setting:
    setting = _iterated(feeder, sites, start, freedom, 0.3, lambda setting: setting)
    if not freedom.taps:
        return setting

    def retapped(setting: Setting) -> Setting:
        """Each step takes the nearest tap, or the one above or below."""
        by_source = list(zip(feeder.year.taps, setting.held_pu.T, strict=True))
        nearest = [(taps, np.abs(taps - held[:, None]).argmin(axis=1)) for taps, held in by_source]
        choices = [np.column_stack([taps.take(at + move, mode="clip") for taps, at in nearest]) for move in (0, 1, -1)]
        return feeder.with_best_taps(sites, setting, choices)

    return _iterated(feeder, sites, setting, replace(freedom, taps=False), 0.1, retapped)


def _iterated(
    feeder: Feeder, sites: Sites, setting: Setting, freedom: Freedom, reach: float, tidy: Callable[[Setting], Setting]
) -> Setting:
    """Steps shrink once the total turns, or stops moving in step with them."""
    solved = (setting := tidy(setting))
    last_gain = 0.0
    for _ in range(_ITERATIONS):
        if (stepped := step(feeder, sites, setting, freedom, reach)) is None:
            setting = solved
            reach = reach / 2
            continue
        solved = setting
        setting = tidy(stepped.setting)
        gain = setting.size_mw.sum() / max(solved.size_mw.sum(), _SMALLEST_MW) - 1
        if reach < _PRECISION or (abs(gain) < 0.1 * _PRECISION and feeder.fits(sites, setting)):
            break
        reach = reach * (0.5 if abs(gain) < 0.1 * reach or gain * last_gain < 0 else 1.0)
        last_gain = gain
    return setting
