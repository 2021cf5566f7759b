"""Fuelled generators, with a clustered unit commitment: one integer n counts the running units of a row.

In each step t of h hours, the running units share the output P equally:

    0 <= n <= units
    min_mw * n <= P <= unit_mw * n
    -unit_mvar * n <= Q <= unit_mvar * n
    cost per hour = cost_per_hour * n + cost_per_mwh * P + cost_per_mw2h * P**2 / n + start_cost * starts / h

Emissions have the same form as the cost. P**2 / n is the perspective of the square. It is convex, and gives a tight
relaxation where n is fractional (Frangioni and Gentile, "Perspective cuts for a class of convex 0-1 mixed integer
programs", Mathematical Programming, 2006).

Ramps limit the output above the minimum, A = P - min_mw * n:

    A[t] - A[t-1] <= ramp_mw_per_hour * h * n[t]
    A[t-1] - A[t] <= ramp_mw_per_hour * h * n[t-1]

Minimum up and down times are the turn-on and turn-off inequalities of Rajan and Takriti ("Minimum up/down polytopes
of the unit commitment problem with start-up costs", IBM Research Report, 2005):

    starts[t] - stops[t] = n[t] - n[t-1]
    the sum of the starts in the last min_up_hours <= n[t]
    the sum of the stops in the last min_down_hours <= units - n[t]
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from planning.data.schema import NOT_NEGATIVE, RATING, Faults, column
from planning.data.series import InjectionBounds, Series
from planning.data.study_data import StudyData
from planning.devices.base import ONE_MORE, Passive, Plant, caution_above_shedding
from planning.devices.contract import Account, DeviceBuilder, Steps, YearTotals

_TANGENTS = 65  # They underestimate the square by at most 0.006 % of its full-load value.
_TANGENTS_IN_A_MILP = 17  # Rows cost more in a MILP, so an error of 0.1 % is accepted there.
_EMISSION_SAMPLES = 201  # The emission curve is tested for negative values at every 0.5 % of the output range.
_STEP_ROUNDING = 1e-9  # This keeps a rounding error from adding a step to a minimum up or down time.


@dataclass(frozen=True, kw_only=True)
class Genset(Plant):
    """Fuelled generators that can be started and stopped, such as diesel sets, existing or to be built.

    A row is a group of identical units, and each value is that of one unit. The running units share the group's output
    equally. At an output of P MW, a unit costs `cost_per_hour` + `cost_per_mwh` P + `cost_per_mw2h` P² per hour, and
    its emissions have the same form. For ramps and minimum times, a scenario's first step follows on from its last.
    """

    TABLE = "gensets"
    KEY = "genset"
    TECHNOLOGY = "genset"

    genset: str = column("The name of the group of units.")
    min_mw: float = column("The minimum output of a running unit, in MW.", 0.0, NOT_NEGATIVE)
    unit_mvar: float = column(
        "The reactive power that a running unit can supply or absorb, in Mvar.", 0.0, NOT_NEGATIVE
    )
    cost_per_hour: float = column("The no-load cost of a running unit, in currency per hour.", 0.0, NOT_NEGATIVE)
    cost_per_mwh: float = column("The linear term of the cost curve, in currency per MWh.", 0.0)
    cost_per_mw2h: float = column(
        "The quadratic term of the cost curve, in currency per MW² and hour. It may not be negative.", 0.0
    )
    start_cost: float = column("The cost of one start and the stop that follows it, in currency.", 0.0, NOT_NEGATIVE)
    kg_per_hour: float = column("The no-load emissions of a running unit, in kg per hour.", 0.0)
    kg_per_mwh: float = column("The linear term of the emission curve, in kg per MWh.", 0.0)
    kg_per_mw2h: float = column(
        "The quadratic term of the emission curve, in kg per MW² and hour. It may not be negative.", 0.0
    )
    start_kg: float = column("The emissions of one start and the stop that follows it, in kg.", 0.0, NOT_NEGATIVE)
    ramp_mw_per_hour: float = column(
        "The fastest rise or fall of a unit's output, in MW per hour. Just after a start and just before a stop, the "
        "output is at most `min_mw` plus one time step's ramp. Blank means no limit.",
        inf,
        RATING,
    )
    min_up_hours: float = column("The minimum time for which a unit runs once started, in hours.", 0.0, NOT_NEGATIVE)
    min_down_hours: float = column(
        "The minimum time for which a unit stays off once stopped, in hours.", 0.0, NOT_NEGATIVE
    )
    must_run: bool = column("Whether every unit in service must run at all times.", False)

    @property
    def gives_reactive_power(self) -> bool:
        return self.unit_mvar > 0

    @property
    def always_injects(self) -> bool:
        return self.must_run

    @property
    def _needs_commitment(self) -> bool:
        """Whether running is a decision. A unit that can idle without cost or emissions may as well stay on."""
        return not self.must_run and bool(self.min_mw or self.cost_per_hour or self.kg_per_hour)

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_mw > self.unit_mw:
            yield "min_mw", f"{self.min_mw:g} is above unit_mw, {self.unit_mw:g}. Change one."
        for name in ("cost_per_mw2h", "kg_per_mw2h"):
            if getattr(self, name) < 0:
                yield name, "below 0 the curve is not convex. Fit a line, or a curve that bends upwards."
        p = np.linspace(self.min_mw, self.unit_mw, _EMISSION_SAMPLES)
        kg = self.kg_per_hour + self.kg_per_mwh * p + self.kg_per_mw2h * p**2
        if kg.min() < 0:
            yield "kg_per_mwh", f"the emissions fall below 0 at {p[kg.argmin()]:g} MW. Check the curve, or min_mw."

    def cautions(self, study: StudyData) -> Faults:
        yield from super().cautions(study)
        yield from caution_above_shedding(study, "cost_per_mwh", self.cost_per_mwh)
        has_commitment_data = self.start_cost or self.start_kg or self.min_up_hours or self.min_down_hours
        if has_commitment_data and not self._needs_commitment:
            reason = "it never stops, because it must run or has no min_mw, cost_per_hour or kg_per_hour"
            yield "min_mw", f"{reason}. Its start costs and minimum times change nothing."

    def passive(self) -> Iterator[Passive]:
        mw = self.existing_units * self.min_mw if self.must_run else 0.0
        yield mw, Series(last_year=self.last_year)

    def passive_per_new_unit(self) -> Iterator[Passive]:
        if self.must_run and self.min_mw:
            yield self.min_mw, Series()

    def operate(self, builder: DeviceBuilder) -> None:
        most_units = self.existing_units + self.max_units
        units = builder.capacity(1, self.existing_units)
        on = builder.variable("on", 0, most_units + ONE_MORE, integral=self._needs_commitment)
        if self._needs_commitment:
            builder.at_most(on, units)
        else:
            builder.equal(on, units)
        p = builder.variable("p", 0, self.unit_mw * on)
        if self.min_mw:
            message = f'has a least output that exceeds what bus "{self.bus}" can take'
            builder.force(self.min_mw * on, p, message, "MW")
        q = builder.variable("q", -self.unit_mvar * on, self.unit_mvar * on) if self.unit_mvar else 0.0

        starts = 0.0
        if builder.study.steps > 1:
            if self._needs_commitment:
                starts = self._add_starts(builder, on, units)
            self._limit_ramps(builder, p, on)

        hours = builder.settings.step_hours
        square = self._add_square(builder, p, on) if self.cost_per_mw2h or self.kg_per_mw2h else 0.0
        running_cost = self.cost_per_hour * on + self.cost_per_mwh * p + self.cost_per_mw2h * square
        running_kg = self.kg_per_hour * on + self.kg_per_mwh * p + self.kg_per_mw2h * square
        emitted = running_kg + self.start_kg / hours * starts

        most_mw = self.unit_mw * most_units
        most_mvar = self.unit_mvar * most_units
        builder.inject(p, q, InjectionBounds((0, most_mw), (-most_mvar, most_mvar)))
        builder.pay("generation", running_cost + self.start_cost / hours * starts)
        builder.count(Account.EMITTED, emitted)
        builder.count(Account.SPINNING, self.unit_mw * on - p)
        builder.count(Account.ON_OFFER, self.unit_mw * units)
        builder.report(p_mw=p, q_mvar=q, running_units=on, emitted_kg_per_h=emitted)

    def energies(self, year: YearTotals) -> dict[str, float]:
        return {"generated_mwh": year.energy(self, "p_mw"), "emitted_kg": year.energy(self, "emitted_kg_per_h")}

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        return self.energies(year) | {"running_hours": year.energy(self, "running_units")}

    def _add_starts(self, builder: DeviceBuilder, on: Steps, units: Steps) -> Steps:
        """Adds the minimum up and down times, and returns the number of units that start in each step."""
        starts = builder.variable("starts", 0)
        stops = starts - on + np.roll(on, 1)
        builder.at_most(0, stops)
        builder.at_most(_sum_over_last(self.min_up_hours, starts, builder.study), on)
        builder.at_most(_sum_over_last(self.min_down_hours, stops, builder.study), units - on)
        return starts

    def _limit_ramps(self, builder: DeviceBuilder, p: Steps, on: Steps) -> None:
        ramp_mw = self.ramp_mw_per_hour * builder.settings.step_hours
        if ramp_mw < self.unit_mw - self.min_mw:  # otherwise one step spans the entire output range
            above_minimum = p - self.min_mw * on
            before = np.roll(above_minimum, 1)
            builder.at_most(above_minimum - before, ramp_mw * on)
            builder.at_most(before - above_minimum, ramp_mw * np.roll(on, 1))

    def _add_square(self, builder: DeviceBuilder, p: Steps, on: Steps) -> Steps:
        """Returns an expression that is at least p**2 / on, up to the error of its tangents."""
        scaled_square = builder.variable("square", 0)  # divided by unit_mw, so that it is of the same size as p
        tangents = _TANGENTS_IN_A_MILP if self._needs_commitment else _TANGENTS
        outputs_per_unit = np.linspace(self.min_mw, self.unit_mw, tangents)
        builder.cone(p, scaled_square, on, outputs_per_unit, self.unit_mw)
        return self.unit_mw * scaled_square


def _sum_over_last(hours: float, events: Steps, study: StudyData) -> Steps:
    """Returns the sum of `events` over a window that ends with each step. It spans from one step to all of them."""
    steps = ceil(hours / study.settings.step_hours - _STEP_ROUNDING)
    window = np.clip(steps, 1, study.steps)
    return sum(np.roll(events, steps_ago) for steps_ago in range(window))
