"""Fuelled generators, which are on or off."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, inf
from typing import TYPE_CHECKING

import numpy as np

from planning.data.schema import NOT_NEGATIVE, RATING, Faults, column
from planning.data.series import InjectionBounds, Series
from planning.devices.base import Account, Passive, Plant

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder, Steps
    from planning.study.study import Study


# The square is at most 0.006 % of its full-load value too low; or 0.1 % where a MILP has to carry the tangents.
_TANGENTS = 65
_TANGENTS_IN_A_MILP = 17


@dataclass(frozen=True, kw_only=True)
class Genset(Plant):
    """Fuelled generators, existing or to be built. Each value is that of one unit, at an output of P MW.

    The running units of a row share its output equally. Their times and ramps wrap round the scenario.
    """

    TABLE = "gensets"
    KEY = "genset"
    TECHNOLOGY = "genset"

    genset: str = column("Its name.")
    min_mw: float = column("The least output while it runs.", 0.0, NOT_NEGATIVE)
    unit_mvar: float = column("Reactive power that it can give or take while it runs.", 0.0, NOT_NEGATIVE)
    cost_per_hour: float = column("Paid while it runs.", 0.0, NOT_NEGATIVE)
    cost_per_mwh: float = column("Times P.", 0.0)
    cost_per_mw2h: float = column("Times P squared. It may not be negative.", 0.0)
    start_cost: float = column("Of a start and the stop that follows it.", 0.0, NOT_NEGATIVE)
    kg_per_hour: float = column("Emitted while it runs.", 0.0)
    kg_per_mwh: float = column("Times P.", 0.0)
    kg_per_mw2h: float = column("Times P squared. It may not be negative.", 0.0)
    start_kg: float = column("Emitted by a start and its stop.", 0.0, NOT_NEGATIVE)
    ramp_mw_per_hour: float = column("Up or down. It starts and stops at `min_mw` plus one step's ramp.", inf, RATING)
    min_up_hours: float = column("How long it runs once started.", 0.0, NOT_NEGATIVE)
    min_down_hours: float = column("How long it rests once stopped.", 0.0, NOT_NEGATIVE)
    must_run: bool = column("Whether every unit in service is always on.", False)

    @property
    def gives_reactive_power(self) -> bool:
        return self.unit_mvar > 0

    @property
    def _commits(self) -> bool:
        """With nothing to lose by running, a unit may as well stay on."""
        return not self.must_run and bool(self.min_mw or self.cost_per_hour or self.kg_per_hour)

    def cautions(self, study: "Study") -> Faults:
        yield from super().cautions(study)
        if not self._commits and (self.start_cost or self.start_kg or self.min_up_hours or self.min_down_hours):
            yield "min_mw", "it has no reason or leave to stop, so its starts and least times change nothing."

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_mw > self.unit_mw:
            yield "min_mw", f"{self.min_mw:g} is above unit_mw, {self.unit_mw:g}. Change one."
        for name in ("cost_per_mw2h", "kg_per_mw2h"):
            if getattr(self, name) < 0:
                yield name, "below 0 the curve is not convex. Fit a line, or a curve that bends upwards."
        p = np.linspace(self.min_mw, self.unit_mw, 201)
        if (kg := self.kg_per_hour + self.kg_per_mwh * p + self.kg_per_mw2h * p**2).min() < 0:
            yield "kg_per_mwh", f"the emissions fall below 0 at {p[kg.argmin()]:g} MW. Check the curve, or min_mw."

    def passive(self) -> Iterator[Passive]:
        yield self.must_run * self.existing_units * self.min_mw, Series(last_year=self.last_year)

    def operate(self, builder: "BlockBuilder") -> None:
        hours = builder.settings.step_hours
        units = builder.capacity(1, self.existing_units)
        most_units = self.existing_units + self.max_units
        commits = self._commits
        on = builder.variable("on", 0, most_units, integral=commits)
        if commits:
            builder.at_most(on, units)
        else:
            builder.equal(on, units)
        p = builder.variable("p", 0, self.unit_mw * on)
        if self.min_mw:
            builder.at_most(
                self.min_mw * on, p, f'has a least output that exceeds what bus "{self.bus}" can take', "MW"
            )
        q = builder.variable("q", -self.unit_mvar * on, self.unit_mvar * on) if self.unit_mvar else 0.0
        starts = self._starts(builder, on, units) if commits and builder.study.steps > 1 else 0.0
        if self.ramp_mw_per_hour * hours < self.unit_mw - self.min_mw and builder.study.steps > 1:
            above = p - self.min_mw * on
            builder.at_most(above - np.roll(above, 1), self.ramp_mw_per_hour * hours * on)
            builder.at_most(np.roll(above, 1) - above, self.ramp_mw_per_hour * hours * np.roll(on, 1))

        square = 0.0
        if self.cost_per_mw2h or self.kg_per_mw2h:
            # Its perspective, P**2 / on, is exact for units that share equally, and tight for a fraction of one.
            square = self.unit_mw * (scaled := builder.variable("square", 0))
            contacts = np.linspace(self.min_mw, self.unit_mw, _TANGENTS_IN_A_MILP if commits else _TANGENTS)
            builder.cone(p, scaled, on, contacts, self.unit_mw)
        fuel = self.cost_per_hour * on + self.cost_per_mwh * p + self.cost_per_mw2h * square
        emitted = (
            self.kg_per_hour * on + self.kg_per_mwh * p + self.kg_per_mw2h * square + self.start_kg / hours * starts
        )

        most_mvar = self.unit_mvar * most_units
        builder.inject(p, q, InjectionBounds((0, self.unit_mw * most_units), (-most_mvar, most_mvar)))
        builder.pay("generation", fuel + self.start_cost / hours * starts)
        builder.count(Account.EMITTED, emitted)
        builder.count(Account.SPINNING, self.unit_mw * on - p)
        builder.count(Account.ON_OFFER, self.unit_mw * units)
        builder.report(p_mw=p, q_mvar=q, running_units=on, emitted_kg_per_h=emitted)

    def _starts(self, builder: "BlockBuilder", on: "Steps", units: "Steps") -> "Steps":
        """The least times are sums over recent starts and stops, which relax more tightly than pairs of steps do."""
        starts = builder.variable("starts", 0)
        stops = starts - on + np.roll(on, 1)
        builder.at_most(0, stops)
        for events, least_hours, room in ((starts, self.min_up_hours, on), (stops, self.min_down_hours, units - on)):
            steps = np.clip(ceil(least_hours / builder.settings.step_hours - 1e-9), 1, builder.study.steps)
            builder.at_most(sum(np.roll(events, ago) for ago in range(steps)), room)
        return starts

    def energies(self, year: "StageTotals") -> dict[str, float]:
        return {"generated_mwh": year.energy(self, "p_mw"), "emitted_kg": year.energy(self, "emitted_kg_per_h")}

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        return self.energies(year) | {"running_hours": year.energy(self, "running_units")}
