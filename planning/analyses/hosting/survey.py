"""What the `hosting` command is asked, and the record of its answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import acos, tan
from typing import Any

import numpy as np

from decomposition.callback import SolverCallback
from decomposition.runtime.ranks import Ranks
from planning.analyses.hosting.capacity import Answer, answers, sound_start
from planning.analyses.hosting.feeder import Feeder, HostingYear, Sites
from planning.analyses.hosting.linearised import Freedom
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.generator import Generator
from planning.devices.island import Island
from planning.errors import InputError, suggestion
from planning.results.tables import Table
from planning.study.study import Study


@dataclass(frozen=True)
class Question:
    year: int = 1
    buses: Sequence[str] | None = None  # each alone; None means all
    profile: str | None = None  # of the generation at those
    sites: Sequence[str] | None = None  # generators, together; None means those that can be built
    power_factor: float = 1.0
    taps: bool = False
    switching: bool = False
    curtailment: float = 0.0

    @property
    def freedom(self) -> Freedom:
        return Freedom(tan(acos(self.power_factor)), self.taps, self.switching, self.curtailment)


class Survey:
    """It checks the question as it is made."""

    def __init__(self, study: Study, question: Question) -> None:
        if faults := _faults(study, question):
            raise InputError(*faults)
        self._study = study
        self._question = question
        self._year = year = HostingYear(study, next(iter(study.timeline.paths.values()))[question.year - 1])
        self._buses = list(study.tree.index if question.buses is None else question.buses)
        self._on_offer = year.values(Series(question.profile))[:, None]
        generators = {generator.name: generator for generator in study.rows(Generator)}
        names = [name for name, g in generators.items() if g.max_units] if question.sites is None else question.sites
        chosen = [generators[name] for name in names]
        self._together = Sites(
            tuple(names),
            np.array([study.tree.index[generator.bus] for generator in chosen], dtype=int),
            np.array([generator.unit_mw * generator.max_units for generator in chosen]),
            np.array([year.values(Series(generator.profile)) for generator in chosen]).reshape(-1, len(year.hours)).T,
        )
        if not (year.hours @ self._on_offer[:, 0] > 0 and self._on_offer.min() >= 0):
            raise InputError(f'--profile: "{question.profile}" has to give some energy, and never be below 0.')
        if dark := [name for name, mwh in zip(names, year.hours @ self._together.on_offer, strict=True) if mwh <= 0]:
            raise InputError(
                *(f'generator "{name}" gives no energy in that year. Leave it out, by --sites.' for name in dark)
            )
        sound_start(Feeder(year, study.tree), self._together, question.taps)

    def run(self, ranks: Ranks, callback: SolverCallback) -> tuple[dict[str, Any], Table]:
        """The record, and each step of the sites' last answer. Called by all ranks together."""
        feeder = Feeder(self._year, self._study.tree)
        freedom = self._question.freedom
        index = self._study.tree.index
        jobs = [self._together] * bool(self._together.names)
        jobs += [Sites((bus,), np.array([index[bus]]), np.array([np.inf]), self._on_offer) for bus in self._buses]
        mine = range(ranks.rank, len(jobs), ranks.size)

        def work() -> dict[int, tuple[list[dict[str, Any]], Table]]:
            done: dict[int, tuple[list[dict[str, Any]], Table]] = {}
            for number in mine:
                callback.check()
                callback.advanced(len(done), len(mine))
                found = list(answers(feeder, jobs[number], freedom, callback.check))
                steps = self._steps(found[-1]) if jobs[number] is self._together else {}
                done[number] = [self._row(answer, jobs[number]) for answer in found], steps
            callback.advanced(len(mine), len(mine))
            return done

        rows = [found for _, found in sorted(item for part in ranks.each(work) for item in part.items())]
        together, steps = rows.pop(0) if self._together.names else ([], {})
        return {"together": together, "alone": dict(zip(self._buses, (row for row, _ in rows), strict=True))}, steps

    def _row(self, answer: Answer, sites: Sites) -> dict[str, Any]:
        (limit, where) = answer.limit(sites)
        switches = self._study.topology.switches
        return {
            **{"variant": answer.variant, "total_mw": answer.total_mw, "limit": limit, "where": where},
            "sites_mw": dict(zip(sites.names, answer.setting.size_mw.tolist(), strict=True)),
            "open": [s.name for s in switches if s.name in self._study.branches and not answer.feeder.tree.has(s)],
        }

    def _steps(self, answer: Answer) -> Table:
        study = self._study
        sites = self._together
        setting = answer.setting
        table: Table = {
            "scenario": [scenario.name for scenario in study.rows(Scenario) for _ in study.step_numbers],
            "step": list(study.step_numbers) * len(study.hours),
        }
        for names, unit, values in (
            (sites.names, "p_mw", setting.output_mw(sites)),
            (sites.names, "q_mvar", setting.q_mvar),
            ([source.name for source in study.sources], "vm_pu", setting.held_pu),
        ):
            table |= {f"{name} {unit}": column.tolist() for name, column in zip(names, values.T, strict=True)}
        return table


def _faults(study: Study, question: Question) -> list[str]:
    faults = [f"{island.label} has no grid to take a surplus. Plan it with `solve`." for island in study.rows(Island)]
    generators = {generator.name: generator for generator in study.rows(Generator)}
    for flag, names, known, what in (
        ("--buses", question.buses or (), study.tree.index, "bus"),
        ("--sites", question.sites or (), generators, "generator"),
        ("--profile", filter(None, [question.profile]), study.profiles, "profile"),
    ):
        faults += [f'{flag}: the study has no {what} "{n}".{suggestion(n, known)}' for n in names if n not in known]
    capped = (name for name in question.sites or () if name in generators and not generators[name].max_units)
    faults += [f'--sites: "{name}" has a max_units of 0, which caps its size. Raise that.' for name in capped]
    if question.year > study.settings.years:
        faults.append(f"--year {question.year}: the horizon ends with year {study.settings.years}.")
    if question.taps and all(len(source.held_vm(study)) == 1 for source in study.sources):
        faults.append("--taps: no substation has a tap changer. Give tap_step_pu, min_tap and max_tap.")
    if question.switching and not any(arc.line.branch.switchable for arc in study.topology.options):
        faults.append("--switching: no switch can move. A loop needs an open and a closed branch that are switchable.")
    new = [line.branch.name for line in study.tree.lines if line.branch.name not in study.branches]
    return faults + [f'Only the new branch "{name}" feeds some buses, and hosting builds nothing.' for name in new]
