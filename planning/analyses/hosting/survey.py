"""The question of a hosting survey, its checks, and its answers as rows of `hosting.json`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from math import acos, tan
from typing import Any, TypeAlias

import numpy as np

from planning.ac.conditions import Conditions
from planning.analyses.hosting.branch_exchange import open_switches
from planning.analyses.hosting.capacity import Answer, answers, limits_broken_already, starting_taps, zero_answers
from planning.analyses.hosting.feeder import Bottleneck, Feeder, Freedom, Sites
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.generator import Generator
from planning.devices.island import Island
from planning.errors import InputError, suggestion
from planning.results.tables import Table
from planning.study.plan import Plan, network_of, upgrades_in_service
from planning.study.study import Study
from planning.words import calendar_year

Variants: TypeAlias = list[dict[str, Any]]  # one row as built, and one more for each measure that is allowed


@dataclass(frozen=True)
class Question:
    year: int = 1
    buses: Sequence[str] | None = None  # to try one at a time. None means all
    profile: str | None = None  # of the generation or load at those buses
    sites: Sequence[str] | None = None  # generators to size together. None means those that can be built
    power_factor: float = 1.0
    taps: bool = False
    switching: bool = False
    curtailment: float = 0.0
    load: bool = False  # whether new load is sized, and not new generation

    @property
    def freedom(self) -> Freedom:
        q_ratio = 0.0 if self.load else tan(acos(self.power_factor))
        return Freedom(q_ratio, self.taps, self.switching, self.curtailment)

    @property
    def mva_per_mw(self) -> complex:
        """What each new MW feeds in. Load cannot choose its power factor, so it draws at the lowest."""
        return -complex(1, tan(acos(self.power_factor))) if self.load else 1.0


class Survey:
    """Answers a question, one bus at a time. Making one raises `InputError` if the question cannot be answered."""

    def __init__(self, study: Study, question: Question, plan: Plan) -> None:
        if faults := list(_faults(study, question)):
            raise InputError(*faults)
        self._study = study
        self._question = question
        stage = next(iter(study.timeline.paths.values()))[question.year - 1]  # of the first future
        self._year = Conditions(study, plan, stage)
        tree = network_of(study, plan, stage)
        exists = set(study.branches) | upgrades_in_service(study, plan, stage)
        if missing := [line.branch.name for line in tree.lines if line.branch.name not in exists]:
            remedy = "Give a plan that builds it, by --plan."
            raise InputError(*(f'Only the new branch "{name}" feeds some buses. {remedy}' for name in missing))
        self.buses = list(study.tree.index if question.buses is None else question.buses)
        self._output_per_mw = self._year.values(Series(question.profile))  # by step
        if not (self._year.hours @ self._output_per_mw > 0 and self._output_per_mw.min() >= 0):
            raise InputError(f'--profile: "{question.profile}" has to give some energy, and never be below 0.')
        self._sites = self._sites_named(() if question.load else question.sites)

        self._whole_feeder = Feeder(self._year, tree, self._year.is_energised)
        self._broken = limits_broken_already(self._whole_feeder, question.taps)
        is_live = self._year.is_energised.copy()
        is_live[:, list(self._broken)] = False
        self._feeder = Feeder(self._year, tree, is_live)
        self._taps = starting_taps(self._feeder, question.taps)

    @property
    def has_sites(self) -> bool:
        return bool(self._sites.names)

    @property
    def already_broken(self) -> list[str]:
        """A sentence for each substation whose grid breaks a limit before anything is added."""
        sentences = [
            f"Nothing fits in the grid of {self._study.sources[source].label}, because of {limit} ({where})."
            for source, (limit, where) in self._broken.items()
        ]
        may_try_taps = self._broken and not self._question.taps
        if may_try_taps and len(limits_broken_already(self._whole_feeder, taps_may_move=True)) < len(self._broken):
            sentences.append("The tap changers are held at position 0. Give --taps to let them mend that.")
        return sentences

    def alone(self, bus: str, tick: Callable[[], None]) -> Variants:
        """The hosting capacity of one bus. `tick` is called now and then, and may raise `Stopped`."""
        place = np.array([self._study.tree.index[bus]])
        site = Sites((bus,), place, np.array([np.inf]), self._output_per_mw[:, None], self._question.mva_per_mw)
        variants, _ = self._answered(site, tick)
        return variants

    def together(self, tick: Callable[[], None]) -> tuple[Variants, Table]:
        """The hosting capacity of the sites together, and the operation of its last variant in each step."""
        variants, last = self._answered(self._sites, tick)
        return variants, self._by_step(last)

    def _answered(self, sites: Sites, tick: Callable[[], None]) -> tuple[Variants, Answer]:
        """The rows of all variants, and the answer of the last."""
        feeder = self._feeder
        freedom = self._question.freedom
        sources = feeder.network.feeder_of_bus[sites.buses]
        live_per_mw = np.where(feeder.is_live[:, sources], sites.available_per_mw, 0.0)
        has_room = live_per_mw.any(axis=0)  # by site
        causes = [self._why_nothing_fits(source) for source in np.unique(sources[~has_room]).tolist()]
        sites = replace(sites, max_mw=np.where(has_room, sites.max_mw, 0.0))
        if not freedom.switching:  # which could move a site to a feeder with other outages
            sites = replace(sites, available_per_mw=live_per_mw)

        if has_room.any():
            found = list(answers(feeder, sites, self._taps, freedom, tick))
            return [_row(answer, sites, [*causes, answer.limit(sites)]) for answer in found], found[-1]
        found = list(zero_answers(feeder, sites, self._taps, freedom))
        return [_row(answer, sites, causes) for answer in found], found[-1]

    def _why_nothing_fits(self, source: int) -> Bottleneck:
        outage = f"an outage of {self._study.sources[source].label} in every step in which it would run"
        return self._broken.get(source, Bottleneck(outage, ""))

    def _sites_named(self, names: Sequence[str] | None) -> Sites:
        generators = {generator.name: generator for generator in self._study.rows(Generator)}
        if names is None:
            names = [name for name, generator in generators.items() if generator.max_units]
        chosen = [generators[name] for name in names]
        hours = self._year.hours
        by_site = np.array([self._year.values(Series(generator.profile)) for generator in chosen])
        output_per_mw = by_site.reshape(-1, len(hours)).T  # step x site
        idle = [name for name, mwh in zip(names, hours @ output_per_mw, strict=True) if mwh <= 0]
        if idle:
            remedy = "Leave it out, by --sites."
            raise InputError(*(f'generator "{name}" gives no energy in that year. {remedy}' for name in idle))
        built = [self._year.plan.serving(self._study, generator, self._year.stage) for generator in chosen]
        return Sites(
            tuple(names),
            np.array([self._study.tree.index[generator.bus] for generator in chosen], dtype=int),
            np.array([site.unit_mw * (site.max_units - units) for site, units in zip(chosen, built, strict=True)]),
            output_per_mw,
        )

    def _by_step(self, answer: Answer) -> Table:
        study = self._study
        point = answer.point
        is_live = answer.feeder.is_live[:, answer.feeder.network.feeder_of_bus[self._sites.buses]]  # step x site
        held_pu, inverse_ratios = np.hsplit(point.taps, [len(study.sources)])
        table: Table = {
            "scenario": [scenario.name for scenario in study.rows(Scenario) for _ in study.step_numbers],
            "step": list(study.step_numbers) * len(study.hours),
        }
        for names, quantity, values in (
            (self._sites.names, "p_mw", np.where(is_live, point.output_mw(self._sites), 0.0)),
            (self._sites.names, "q_mvar", np.where(is_live, point.q_mvar, 0.0)),
            ([source.name for source in study.sources], "vm_pu", held_pu),
            ([line.branch.name for line in study.tree.tap_changers], "tap_ratio", 1 / inverse_ratios),
        ):
            for name, column in zip(names, values.T, strict=True):
                table[f"{name} {quantity}"] = column.tolist()
        return table


def _row(answer: Answer, sites: Sites, bottlenecks: Sequence[Bottleneck]) -> dict[str, Any]:
    return {
        "variant": answer.variant,
        "total_mw": answer.total_mw,
        "limit": "; ".join(bottleneck.limit for bottleneck in bottlenecks),
        "where": bottlenecks[0].where,
        "sites_mw": dict(zip(sites.names, answer.point.size_mw.tolist(), strict=True)),
        "open": [switch.name for switch in open_switches(answer.feeder)],
    }


def _faults(study: Study, question: Question) -> Iterator[str]:
    for island in study.rows(Island):
        yield f"{island.label} has no grid to take a surplus. Plan it with `solve`."
    generators = {generator.name: generator for generator in study.rows(Generator)}
    yield from _unknown("--buses", "bus", question.buses or (), study.tree.index)
    yield from _unknown("--sites", "generator", question.sites or (), generators)
    if question.profile:
        yield from _unknown("--profile", "profile", [question.profile], study.profiles)
    for name in question.sites or ():
        if name in generators and not generators[name].max_units:
            yield f'--sites: "{name}" has a max_units of 0, which caps its size. Raise that.'
    if question.load and question.sites:
        yield "--sites: these are generators, and --load sizes load. Leave out one of the two flags."
    if question.year > study.settings.years:
        fault = f"--year {question.year}: the horizon ends with year {study.settings.years}."
        if first := study.settings.start_year:
            fault += f" Its calendar years are {first} to {calendar_year(study.settings.years, first)}."
        yield fault
    has_taps = study.tree.tap_changers or any(len(source.voltage_set_points(study)) > 1 for source in study.sources)
    if question.taps and not has_taps:
        yield (
            "--taps: no substation has a tap changer, and no branch. Give min_tap and max_tap, with tap_step_pu in "
            "substations.csv or tap_step in branches.csv."
        )
    if question.switching and not any(arc.line.branch.switchable for arc in study.topology.options):
        yield "--switching: no switch can move. A loop needs an open and a closed branch that are switchable."


def _unknown(flag: str, kind: str, names: Sequence[str], known: Collection[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f'{flag}: the study has no {kind} "{name}".{suggestion(name, known)}'
