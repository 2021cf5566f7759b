"""The question of a hosting survey, its checks, and its answers as rows of `hosting.json`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from math import acos, tan
from typing import Any, TypeAlias

import numpy as np

from planning.analyses.hosting.capacity import Answer, answers, feasible_start
from planning.analyses.hosting.feeder import Feeder, Freedom, HostingYear, Sites
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.generator import Generator
from planning.devices.island import Island
from planning.errors import InputError, suggestion
from planning.results.tables import Table
from planning.study.study import Study

Variants: TypeAlias = list[dict[str, Any]]  # one row as built, and one more for each measure that is allowed


@dataclass(frozen=True)
class Question:
    year: int = 1
    buses: Sequence[str] | None = None  # to try one at a time. None means all
    profile: str | None = None  # of the generation at those buses
    sites: Sequence[str] | None = None  # generators to size together. None means those that can be built
    power_factor: float = 1.0
    taps: bool = False
    switching: bool = False
    curtailment: float = 0.0

    @property
    def freedom(self) -> Freedom:
        return Freedom(tan(acos(self.power_factor)), self.taps, self.switching, self.curtailment)


class Survey:
    """Answers a question, one bus at a time. Making one raises `InputError` if the question cannot be answered."""

    def __init__(self, study: Study, question: Question) -> None:
        if faults := list(_faults(study, question)):
            raise InputError(*faults)
        self._study = study
        self._freedom = question.freedom
        first_future = next(iter(study.timeline.paths.values()))
        self._year = HostingYear(study, first_future[question.year - 1])
        self.buses = list(study.tree.index if question.buses is None else question.buses)
        self._output_per_mw = self._year.values(Series(question.profile))  # by step
        if not (self._year.hours @ self._output_per_mw > 0 and self._output_per_mw.min() >= 0):
            raise InputError(f'--profile: "{question.profile}" has to give some energy, and never be below 0.')
        self._sites = self._sites_named(question.sites)
        self._feeder = Feeder(self._year, study.tree)
        feasible_start(self._feeder, self._sites, question.taps)

    @property
    def has_sites(self) -> bool:
        return bool(self._sites.names)

    def alone(self, bus: str, tick: Callable[[], None]) -> Variants:
        """The hosting capacity of one bus. `tick` is called now and then, and may raise `Stopped`."""
        place = np.array([self._study.tree.index[bus]])
        site = Sites((bus,), place, np.array([np.inf]), self._output_per_mw[:, None])
        return [self._row(answer, site) for answer in answers(self._feeder, site, self._freedom, tick)]

    def together(self, tick: Callable[[], None]) -> tuple[Variants, Table]:
        """The hosting capacity of the sites together, and the operation of its last variant in each step."""
        found = list(answers(self._feeder, self._sites, self._freedom, tick))
        return [self._row(answer, self._sites) for answer in found], self._by_step(found[-1])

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
        return Sites(
            tuple(names),
            np.array([self._study.tree.index[generator.bus] for generator in chosen], dtype=int),
            np.array([generator.unit_mw * generator.max_units for generator in chosen]),
            output_per_mw,
        )

    def _row(self, answer: Answer, sites: Sites) -> dict[str, Any]:
        limit, where = answer.limit(sites)
        switches = [switch for switch in self._study.topology.switches if switch.name in self._study.branches]
        return {
            "variant": answer.variant,
            "total_mw": answer.total_mw,
            "limit": limit,
            "where": where,
            "sites_mw": dict(zip(sites.names, answer.point.size_mw.tolist(), strict=True)),
            "open": [switch.name for switch in switches if not answer.feeder.tree.has(switch)],
        }

    def _by_step(self, answer: Answer) -> Table:
        study = self._study
        point = answer.point
        table: Table = {
            "scenario": [scenario.name for scenario in study.rows(Scenario) for _ in study.step_numbers],
            "step": list(study.step_numbers) * len(study.hours),
        }
        for names, quantity, values in (
            (self._sites.names, "p_mw", point.output_mw(self._sites)),
            (self._sites.names, "q_mvar", point.q_mvar),
            ([source.name for source in study.sources], "vm_pu", point.held_pu),
        ):
            for name, column in zip(names, values.T, strict=True):
                table[f"{name} {quantity}"] = column.tolist()
        return table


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
    if question.year > study.settings.years:
        yield f"--year {question.year}: the horizon ends with year {study.settings.years}."
    if question.taps and all(len(source.voltage_set_points(study)) == 1 for source in study.sources):
        yield "--taps: no substation has a tap changer. Give tap_step_pu, min_tap and max_tap."
    if question.switching and not any(arc.line.branch.switchable for arc in study.topology.options):
        yield "--switching: no switch can move. A loop needs an open and a closed branch that are switchable."
    for line in study.tree.lines:
        if line.branch.name not in study.branches:
            yield f'Only the new branch "{line.branch.name}" feeds some buses, and hosting builds nothing.'


def _unknown(flag: str, kind: str, names: Sequence[str], known: Collection[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f'{flag}: the study has no {kind} "{name}".{suggestion(name, known)}'
