"""The hosting capacity of some sites, with one freedom added after another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from planning.analyses.hosting.feeder import Feeder, HostingYear, Setting, Sites
from planning.analyses.hosting.linearised import Freedom, step
from planning.analyses.hosting.sizing import bisected, enlarged
from planning.errors import InputError
from planning.study.tree import Tree

_SHORTLIST = 4  # of the networks next to the present one
_MOST_EXCHANGES = 12
_GAIN = 1e-3


@dataclass(frozen=True)
class Answer:
    """It has been run through the AC power flow, and breaks no limit in any step."""

    variant: str
    feeder: Feeder
    setting: Setting
    freedom: Freedom

    @property
    def total_mw(self) -> float:
        return float(self.setting.size_mw.sum())

    def limit(self, sites: Sites) -> tuple[str, str]:
        """Those that hold it back, and where the first of them does."""
        if np.all(self.setting.size_mw >= (1 - _GAIN) * sites.most_mw):
            return "max_units at every site", ""
        steered = len(sites.buses) > 1 or self.freedom.q_ratio or self.freedom.curtailed_share or self.freedom.taps
        found = steered and step(self.feeder, sites, self.setting, self.freedom, 0.03)
        if found and found.binding:
            names = self.feeder.limits
            return "; ".join(names[limit] for _, limit in found.binding[:4]), self.feeder.year.place(
                found.binding[0][0]
            )
        return self.feeder.tightest(sites, replace(self.setting, size_mw=(1 + _GAIN) * self.setting.size_mw + 1e-5))


def sound_start(feeder: Feeder, sites: Sites, taps: bool) -> Setting:
    """The feeder without new generation, which has to be within its limits."""
    year = feeder.year
    idle = feeder.year.idle(sites)
    if taps and not feeder.fits(sites, idle):
        idle = feeder.with_best_taps(sites, idle, [idle.held_pu, *year.tap_positions])
    if not feeder.fits(sites, idle):
        limit, place = feeder.tightest(sites, idle)
        where = f"{year.study.name}, {year.study.timeline.stages[year.stage].name}, {place}"
        raise InputError(f"{where}: {limit} is broken before any generation is added. Mend that, or widen the limit.")
    return idle


def answers(feeder: Feeder, sites: Sites, allowed: Freedom, tick: Callable[[], None]) -> Iterator[Answer]:
    """Each variant starts from the one before, and so is never worse."""
    idle = sound_start(feeder, sites, allowed.taps)
    freedom = Freedom()
    moved = not np.array_equal(idle.held_pu, feeder.year.idle(sites).held_pu)
    best = Answer("taps set for the load" if moved else "as built", feeder, bisected(feeder, sites, idle), freedom)
    yield (best := _improved(best, feeder, sites, freedom) if len(sites.buses) > 1 else best)
    names = {"q_ratio": "power factor", "taps": "taps", "switching": "switching", "curtailed_share": "curtailment"}
    for name, words in names.items():
        if value := getattr(allowed, name):
            tick()
            freedom = replace(freedom, **{name: value})
            best = _improved(replace(best, variant=f"+ {words}", freedom=freedom), best.feeder, sites, freedom)
            yield (best := _switched(best, sites, idle, freedom, tick) if freedom.switching else best)


def _improved(best: Answer, feeder: Feeder, sites: Sites, freedom: Freedom) -> Answer:
    setting = enlarged(feeder, sites, best.setting, freedom)
    return Answer(best.variant, feeder, setting, freedom) if setting and setting.size_mw.sum() > best.total_mw else best


def _switched(best: Answer, sites: Sites, idle: Setting, freedom: Freedom, tick: Callable[[], None]) -> Answer:
    """Branch exchange: closes one switch and opens another on its loop, while that gains.

    A network counts only if it also holds when the new generation is off.
    """
    year = best.feeder.year
    for _ in range(_MOST_EXCHANGES):
        promise: dict[Feeder, float] = {}
        for tree in _neighbours(year, best.feeder.tree):
            tick()
            feeder = Feeder(year, tree)
            if feeder.fits(sites, idle) and (stepped := step(feeder, sites, best.setting, freedom, 0.3)):
                promise[feeder] = stepped.promise
        shortlist = sorted(promise, key=promise.__getitem__, reverse=True)[:_SHORTLIST]
        found = max((_improved(best, f, sites, freedom) for f in shortlist), key=lambda a: a.total_mw, default=best)
        if found.total_mw <= (1 + _GAIN) * best.total_mw:
            break
        best = found
    return best


def _neighbours(year: HostingYear, tree: Tree) -> Iterator[Tree]:
    closed = {line.branch.name for line in tree.lines}
    for switch in year.study.branches.values():
        for other in tree.loop(switch) if switch.switchable and switch.name not in closed else ():
            if other.switchable and other.name != switch.name:
                yield year.study.topology.tree_of(closed - {other.name} | {switch.name})
