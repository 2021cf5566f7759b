"""The limits that one stage breaks under a plan, if nothing is curtailed or shed.

Every step gets an AC power flow, with the injections of `conditions` and the tap positions of `taps`. A limit is broken
where the flow exceeds it by more than round-off. Unlike the AC check of a dispatch, this allows no margin.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from math import nan
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.conditions import Conditions
from planning.ac.limits import TOLERANCE
from planning.ac.power_flow import PowerFlowResult
from planning.analyses.assessment.network import Network, reversed_tap_changers
from planning.analyses.assessment.taps import TapControl
from planning.study.plan import Plan, asset_limit_violations, network_of, radiality_violations
from planning.study.study import Study
from planning.study.tree import Tree

_BATCH_BUS_STEPS = 500_000  # that are solved at once. Each takes about 300 bytes, and larger batches are no faster


class Kind(StrEnum):
    """A kind of limit, as `violations.csv` names it."""

    NO_SOLUTION = "no_solution"  # of the flow of a source's feeder
    OVERLOAD = "overload"  # of a branch
    CAPACITY = "capacity"  # of a substation
    OVERVOLTAGE = "overvoltage"
    UNDERVOLTAGE = "undervoltage"
    EXPORT = "export"
    REACTIVE_POWER = "reactive_power"

    @property
    def unit(self) -> str:
        """That of its worst value and its limit."""
        return _WORDS[self].unit

    @property
    def is_voltage(self) -> bool:
        return self in (Kind.OVERVOLTAGE, Kind.UNDERVOLTAGE)

    def limit_at(self, element: str) -> str:
        """Names the limit, as in `the rating of branch "1"`."""
        return _WORDS[self].limit.format(element)

    def figure(self, worst: float, limit: float) -> str:
        """A value in a few characters: a loading as a percentage, and anything else with its unit."""
        if self is Kind.NO_SOLUTION:
            return "no solution"
        if self.unit == "MVA" and limit > 0:
            percent = 100 * worst / limit
            return f"{percent:.1f} %" if abs(percent - 100) < 1 else f"{percent:,.0f} %"
        if self.is_voltage:
            return f"{worst:.4f} pu" if abs(worst - limit) < 1e-3 else f"{worst:.3f} pu"
        return f"{worst:.4g} {self.unit}"


class _Words(NamedTuple):
    unit: str
    limit: str  # the element's name takes the place of "{}"


_WORDS = {
    Kind.NO_SOLUTION: _Words("", 'the voltage stability of the feeder of "{}"'),
    Kind.OVERLOAD: _Words("MVA", 'the rating of branch "{}"'),
    Kind.CAPACITY: _Words("MVA", 'the capacity of substation "{}"'),
    Kind.OVERVOLTAGE: _Words("pu", 'the upper voltage limit at bus "{}"'),
    Kind.UNDERVOLTAGE: _Words("pu", 'the lower voltage limit at bus "{}"'),
    Kind.EXPORT: _Words("MW", 'the export limit of substation "{}"'),
    Kind.REACTIVE_POWER: _Words("Mvar", 'the max_q_ratio of substation "{}"'),
}


@dataclass(frozen=True)
class Violation:
    """One limit of one element, which is broken in at least one step."""

    kind: Kind
    element: str  # the name of the bus, the branch or the source
    bus: int  # the index of that bus, of the bus that the branch feeds, or of the source's bus
    worst: float  # in the step that lies farthest beyond the limit. NaN where the flow has no solution
    limit: float  # in that step
    step: int  # that step, counted through all scenarios
    hours: float  # of a year, in which the limit is broken

    @property
    def figure(self) -> str:
        return self.kind.figure(self.worst, self.limit)


class Extremes:
    """For one kind of limit, the step in which each element comes nearest to it, or lies farthest beyond it.

    Each attribute has an entry for each element: the tree's buses, its lines, or the study's sources.
    """

    def __init__(self, names: list[str], buses: Ints) -> None:
        self.names = names
        self.buses = buses
        self.excess = np.full(len(names), -np.inf)  # as `LimitExcess` measures it
        self.value = np.full(len(names), nan)
        self.limit = np.full(len(names), nan)
        self.step = np.zeros(len(names), dtype=int)
        self.hours = np.zeros(len(names))  # beyond the limit

    def add(self, steps: Ints, hours: Floats, excess: Floats, value: Floats | float, limit: Floats | float) -> None:
        """Takes in some more steps. `excess` is step x element, and `value` and `limit` broadcast to that."""
        self.hours += hours @ (excess > TOLERANCE)
        rows = excess.argmax(axis=0)
        worse = np.flatnonzero(excess[rows, np.arange(len(rows))] > self.excess)
        at_worst = (rows[worse], worse)
        self.excess[worse] = excess[at_worst]
        self.value[worse] = np.broadcast_to(value, excess.shape)[at_worst]
        self.limit[worse] = np.broadcast_to(limit, excess.shape)[at_worst]
        self.step[worse] = steps[rows[worse]]


@dataclass(frozen=True)
class StageAssessment:
    """What the flows of one stage show."""

    tree: Tree
    violations: list[Violation]  # in the order of `Kind`, and the worst of each kind first
    extremes: dict[Kind, Extremes]
    loss_mwh: Floats  # by step, in lines and shunts, over the hours that it stands for. 0 where it was not solved


def assess_stage(
    study: Study, plan: Plan, stage: int, steps: Ints | None = None, tick: Callable[[], None] = lambda: None
) -> StageAssessment:
    """Finds the violations of one stage.

    Args:
        study: The study.
        plan: A complete plan that has none of the `plan_faults`. `Plan()` builds nothing.
        stage: The index of the stage.
        steps: The steps to look at, counted through all scenarios. By default they are all.
        tick: It is called between batches of steps, and may raise `Stopped`.
    """
    network = Network(Conditions(study, plan, stage), network_of(study, plan, stage))
    if steps is None:
        steps = np.arange(len(network.conditions.hours))
    tally = _Tally(network)
    batch_size = max(1, _BATCH_BUS_STEPS // len(network.tree.buses))
    for first in range(0, len(steps), batch_size):
        tick()
        batch = steps[first : first + batch_size]
        tally.assess(batch, network.conditions.is_energised[batch])
    return StageAssessment(network.tree, list(tally.violations()), tally.extremes, tally.loss_mwh)


def plan_faults(study: Study, plan: Plan) -> Iterator[str]:
    """Yields what keeps a complete plan from being assessed. Budgets and other limits on investment do not."""
    yield from asset_limit_violations(study, plan)
    not_radial = list(radiality_violations(study, plan))
    yield from not_radial
    if not_radial or not plan.closed or not study.tree.tap_changers:
        return
    for index, stage in enumerate(study.timeline.stages):
        for line in reversed_tap_changers(study, network_of(study, plan, index)):
            yield f"{stage.name}: the switches feed the tap changer of {line.branch.label} from behind"


class _Tally:
    """Solves batches of steps, and keeps only their extremes."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._taps = TapControl(network)
        tree = network.tree
        buses = ([bus.name for bus in tree.buses], np.arange(len(tree.buses)))
        lines = ([line.branch.name for line in tree.lines], np.array([line.child for line in tree.lines], dtype=int))
        sources = ([source.name for source in network.conditions.study.sources], np.array(tree.roots))
        elements = {Kind.OVERLOAD: lines, Kind.OVERVOLTAGE: buses, Kind.UNDERVOLTAGE: buses}
        self.extremes = {kind: Extremes(*elements.get(kind, sources)) for kind in Kind}
        self.loss_mwh = np.zeros(len(network.conditions.hours))

    def assess(self, steps: Ints, is_live: Mask) -> None:
        """Takes in these steps of the feeders that are live (step x source)."""
        flow = self._network.flow(steps, self._taps.settings(steps, is_live), is_live)
        unsolved = ~flow.solved
        self._add_flow(steps, flow, is_live & flow.solved[:, None])
        if not unsolved.any():
            return
        # The flow of all feeders fails if that of one does. Solving each alone finds which, and assesses the others.
        is_alone = unsolved & (is_live.sum(axis=1) == 1)
        has_failed = np.where(is_live & is_alone[:, None], np.inf, -np.inf)
        self.extremes[Kind.NO_SOLUTION].add(steps, self._network.conditions.hours[steps], has_failed, nan, nan)
        for source, only_this in enumerate(np.eye(is_live.shape[1], dtype=bool)):
            rows = unsolved & ~is_alone & is_live[:, source]
            if rows.any():
                self.assess(steps[rows], is_live[rows] & only_this)

    def violations(self) -> Iterator[Violation]:
        for kind, extremes in self.extremes.items():
            broken = np.flatnonzero(extremes.excess > TOLERANCE)
            for i in broken[np.argsort(-extremes.excess[broken], kind="stable")]:
                yield Violation(
                    kind,
                    extremes.names[i],
                    bus=int(extremes.buses[i]),
                    worst=float(extremes.value[i]),
                    limit=float(extremes.limit[i]),
                    step=int(extremes.step[i]),
                    hours=float(extremes.hours[i]),
                )

    def _add_flow(self, steps: Ints, flow: PowerFlowResult, counts: Mask) -> None:
        """`counts` (step x source) says which feeders have a solution that is to be judged."""
        network = self._network
        limits = network.limits
        hours = network.conditions.hours[steps]
        excess = network.excess(flow, steps, counts)
        supplied = flow.supplied
        measured = {  # the excess, the value and the limit
            Kind.OVERLOAD: (excess.overload, np.sqrt(flow.current_squared), limits.rating_mva),
            Kind.CAPACITY: (excess.over_capacity_mva, np.abs(supplied), network.conditions.capacity_mva[steps]),
            Kind.OVERVOLTAGE: (excess.overvoltage_pu, flow.vm_pu, limits.max_vm_pu),
            Kind.UNDERVOLTAGE: (excess.undervoltage_pu, flow.vm_pu, limits.min_vm_pu),
            Kind.EXPORT: (excess.over_export_mw, -supplied.real, limits.max_export_mw),
            Kind.REACTIVE_POWER: (excess.over_q_ratio_mvar, supplied.imag, limits.max_q_ratio * supplied.real),
        }
        for kind, arrays in measured.items():
            self.extremes[kind].add(steps, hours, *arrays)

        in_lines_mw = np.where(counts[:, network.feeder_of_line], flow.loss_mw, 0.0).sum(axis=1)
        in_shunts_mw = np.where(counts[:, network.feeder_of_bus], flow.vm_pu**2, 0.0) @ network.power_flow.shunts.real
        self.loss_mwh[steps] += hours * (in_lines_mw + in_shunts_mw)
