"""A feeder in one year, as a function from new generation to the amounts by which its limits are exceeded.

Throughout the hosting search, the axis "step" runs over all time steps of all scenarios, one scenario after another.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.ac.limits import OperatingLimits
from planning.ac.power_flow import Complexes, PowerFlow, PowerFlowResult
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.load import Load
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.study.tree import Tree

_PU_PER_RATING = 0.1  # an overload of 100 % counts like 0.1 pu of voltage, so that both kinds of excess move alike
_MIN_CAPACITY_MVA = 1e-3  # avoids dividing by the capacity of a substation that is out
_EXPORT_CEILING = 2  # times the capacity: keeps the excess finite without an export limit, and never binds first
_NO_LIMIT = -1.0  # the excess of a limit that a substation does not have: too far below zero to matter
_LOAD_ITERATIONS = 8  # for loads that depend on the voltage; each iteration leaves a tenth of the error or less
_PARTIAL_OUTPUTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # shares of the output; each more costs power flows
_PARTIAL_Q_SHARES = (-1.0, 0.0, -0.5, 0.5, 1.0)  # of the most reactive power, tried in this order at a partial output
_PARTIAL_TOLERANCE = 1e-6  # a smaller excess at a partial output does not reject a size

_ALL_STEPS = slice(None)


@dataclass(frozen=True)
class Sites:
    """The places where new generation may go."""

    names: tuple[str, ...]
    buses: Ints  # by site: the index of its bus
    max_mw: Floats  # by site: the largest size allowed
    available_per_mw: Floats  # step x site: the output available from each MW of size


@dataclass(frozen=True)
class Freedom:
    """What the operator may do to make room for new generation. By default that is nothing."""

    q_ratio: float = 0.0  # a site may give or take reactive power up to this multiple of its active power
    taps: bool = False  # tap changers may move in every step
    switching: bool = False  # other switches may be open, the same in all steps
    curtailed_share: float = 0.0  # each site may lose this share of its yearly energy


@dataclass(frozen=True)
class OperatingPoint:
    """The sizes of the new generation, and how it and the tap changers are operated in each step."""

    size_mw: Floats  # by site
    curtailed_mw: Floats  # step x site
    q_mvar: Floats  # step x site
    held_pu: Floats  # step x substation: the voltage that its tap changer holds

    @property
    def total_mw(self) -> float:
        return float(self.size_mw.sum())

    def scaled(self, factor: float) -> "OperatingPoint":
        """The point with all its powers multiplied by a factor. The taps stay."""
        return OperatingPoint(factor * self.size_mw, factor * self.curtailed_mw, factor * self.q_mvar, self.held_pu)

    def output_mw(self, sites: Sites) -> Floats:
        """The active power that is fed in (step x site)."""
        return self.size_mw * sites.available_per_mw - self.curtailed_mw


class Bottleneck(NamedTuple):
    """What keeps the generation from being larger, in words."""

    limit: str
    where: str  # the scenario and step


@dataclass(frozen=True)
class HostingYear:
    """The conditions in every step of one year, with nothing built and no device controlled."""

    study: Study
    stage: int

    def values(self, series: Series) -> Floats:
        """The value of a series in each step."""
        values = series.by_scenario(self.study) * series.by_stage(self.study)[self.stage]
        return np.broadcast_to(values, (len(self.study.hours), self.study.steps)).ravel()

    @cached_property
    def hours(self) -> Floats:
        """The hours of the year that each step stands for."""
        return np.repeat(self.study.hours / self.study.steps, self.study.steps)

    @cached_property
    def injection_mva(self) -> Complexes:
        """What the existing devices feed in at 1 pu of voltage (step x bus), in MW + j Mvar."""
        injection = np.zeros((len(self.hours), len(self.study.tree.buses)), dtype=complex)
        for device in self.study.devices:
            for mva, series in device.passive():
                injection[:, self.study.tree.index[device.bus]] += mva * self.values(series)
        return injection

    @cached_property
    def injection_slope(self) -> Complexes:
        """The derivative of `injection_mva` by the squared voltage (step x bus).

        A load P V^a is linearised around 1 pu as P (1 + a/2 (V^2 - 1)), and likewise its Q.
        """
        slope = np.zeros_like(self.injection_mva)
        for load in self.study.rows(Load):
            p_exponent, q_exponent = load.exponents
            load_slope = complex(p_exponent * load.p_mw, q_exponent * load.q_mvar) / 2
            slope[:, self.study.tree.index[load.bus]] -= load_slope * self.values(load.series)
        return slope

    @cached_property
    def capacity_mva(self) -> Floats:
        """The capacity of the substations with no new units (step x substation)."""
        year = self.study.timeline.stages[self.stage].year
        capacities = [
            substation.capacity_mva(year, 0) * self.values(Series(substation.profile))
            for substation in self.study.rows(Substation)
        ]
        return np.array(capacities).T

    @cached_property
    def tap_voltages(self) -> list[Floats]:
        """For each substation, the voltages that it can hold, in rising order."""
        return [np.array(source.voltage_set_points(self.study)) for source in self.study.sources]

    @cached_property
    def joint_tap_positions(self) -> list[Floats]:
        """Choices for `held_pu` in which all substations move together, from their lowest taps to their highest."""
        positions = []
        for share in np.linspace(0, 1, max(map(len, self.tap_voltages))):
            held_pu = [voltages[round(share * (len(voltages) - 1))] for voltages in self.tap_voltages]
            positions.append(np.broadcast_to(held_pu, (len(self.hours), len(held_pu))))
        return positions

    def without_generation(self, sites: Sites) -> OperatingPoint:
        """The point with all sizes at zero, and each tap in the position nearest to its substation's `vm_pu`."""
        held_pu = [
            voltages[np.abs(voltages - source.vm_pu).argmin()]
            for voltages, source in zip(self.tap_voltages, self.study.sources, strict=True)
        ]
        return OperatingPoint(
            size_mw=np.zeros(len(sites.buses)),
            curtailed_mw=np.zeros_like(sites.available_per_mw),
            q_mvar=np.zeros_like(sites.available_per_mw),
            held_pu=np.tile(held_pu, (len(self.hours), 1)),
        )

    def step_name(self, step: int) -> str:
        scenario, step_in_scenario = divmod(step, self.study.steps)
        label = self.study.rows(Scenario)[scenario].label
        if self.study.steps == 1:
            return label
        return f"{label}, step {self.study.step_numbers[step_in_scenario]}"


class Feeder:
    """One radial configuration of the network in one year. All its sources are substations."""

    def __init__(self, year: HostingYear, tree: Tree) -> None:
        study = year.study
        self.year = year
        self.tree = tree
        self._power_flow = PowerFlow(study, tree)
        self._limits = OperatingLimits(study, tree)
        self._loads_depend_on_voltage = any(any(load.exponents) for load in study.rows(Load))
        self._fed_buses = [line.child for line in tree.lines]  # all but those whose voltage a substation holds
        self._rated_lines = np.flatnonzero(np.isfinite(self._limits.rating_mva))

    @property
    def limit_names(self) -> list[str]:
        """The name of each column of `excess`."""
        buses = [self.tree.buses[i].label for i in self._fed_buses]
        branches = [self.tree.lines[i].branch.label for i in self._rated_lines]
        substations = [substation.label for substation in self.year.study.rows(Substation)]
        return [
            *(f"the lower voltage limit of {bus}" for bus in buses),
            *(f"the upper voltage limit of {bus}" for bus in buses),
            *(f"the rating of {branch}" for branch in branches),
            *(f"the capacity of {substation}" for substation in substations),
            *(f"the export limit of {substation}" for substation in substations),
            *(f"the max_q_ratio of {substation}" for substation in substations),
        ]

    def excess(self, sites: Sites, point: OperatingPoint, steps: Ints | slice = _ALL_STEPS) -> Floats:
        """How far each limit is exceeded (step x limit), on one scale: that of voltages in pu.

        It is positive where a limit is broken, with no margin, and NaN where the power flow has no solution.
        """
        flow = self._flow_at(sites, point, steps)
        capacity_mva = self.year.capacity_mva[steps]
        excess = self._limits.excess(flow, capacity_mva)
        pu_per_mva = _PU_PER_RATING / np.maximum(capacity_mva, _MIN_CAPACITY_MVA)
        over_export_mw = np.maximum(excess.over_export_mw, -flow.supplied.real - _EXPORT_CEILING * capacity_mva)
        return np.hstack(
            [
                excess.undervoltage_pu[:, self._fed_buses],
                excess.overvoltage_pu[:, self._fed_buses],
                _PU_PER_RATING * excess.overload[:, self._rated_lines],
                pu_per_mva * excess.over_capacity_mva,
                pu_per_mva * over_export_mw,
                np.where(np.isnan(self._limits.max_q_ratio), _NO_LIMIT, pu_per_mva * excess.over_q_ratio_mvar),
            ]
        )

    def worst_excess(self, sites: Sites, point: OperatingPoint, steps: Ints | slice = _ALL_STEPS) -> Floats:
        """The highest excess in each step. It is infinite where the power flow has no solution."""
        return np.asarray(np.nan_to_num(self.excess(sites, point, steps).max(axis=1), nan=np.inf))

    def is_feasible(self, sites: Sites, point: OperatingPoint) -> bool:
        return bool(self.worst_excess(sites, point).max() <= 0)

    def tightest_limit(self, sites: Sites, point: OperatingPoint) -> Bottleneck:
        """The limit with the highest excess, and the step in which it has that."""
        excess = self.excess(sites, point)
        step, limit = np.unravel_index(np.nan_to_num(excess, nan=np.inf).argmax(), excess.shape)
        name = "the power flow having a solution" if np.isnan(excess[step, limit]) else self.limit_names[limit]
        return Bottleneck(name, self.year.step_name(int(step)))

    def with_best_taps(self, sites: Sites, point: OperatingPoint, choices: list[Floats]) -> OperatingPoint:
        """Gives each step whichever of these choices for `held_pu` leaves it the most room. Ties go to the first."""
        worst = [self.worst_excess(sites, replace(point, held_pu=held_pu)) for held_pu in choices]  # choice x step
        best_choice = np.argmin(worst, axis=0)
        steps = np.arange(len(best_choice))
        return replace(point, held_pu=np.array(choices)[best_choice, steps])

    def infeasible_partial_output(self, sites: Sites, point: OperatingPoint, freedom: Freedom) -> float | None:
        """The lowest share of the point's output that breaks a limit, or None if all that are tried are feasible.

        At the end of a weak line, the voltage first rises with the output and then falls again. A large plant can
        therefore be within the limits at full output, and yet break them on its way there.
        """
        for share in _PARTIAL_OUTPUTS:
            if not self._can_be_operated(sites, point.scaled(share), freedom):
                return share
        return None

    def _can_be_operated(self, sites: Sites, point: OperatingPoint, freedom: Freedom) -> bool:
        """Whether each step is feasible as it is, or else with one of a few other reactive powers and taps."""
        q_choices = [point.q_mvar]
        if freedom.q_ratio:
            q_choices += [share * freedom.q_ratio * point.output_mw(sites) for share in _PARTIAL_Q_SHARES]
        tap_choices = [point.held_pu]
        if freedom.taps:
            tap_choices += self.year.joint_tap_positions

        failing_steps = np.arange(len(self.year.hours))
        for q_mvar, held_pu in product(q_choices, tap_choices):
            worst = self.worst_excess(sites, replace(point, q_mvar=q_mvar, held_pu=held_pu), failing_steps)
            failing_steps = failing_steps[worst > _PARTIAL_TOLERANCE]
            if not len(failing_steps):
                return True
        return False

    def _flow_at(self, sites: Sites, point: OperatingPoint, steps: Ints | slice) -> PowerFlowResult:
        """The power flow of these steps. Loads that depend on the voltage are found by fixed-point iteration."""
        generation = (point.output_mw(sites) + 1j * point.q_mvar)[steps]  # step x site
        injection = self.year.injection_mva[steps].copy()  # step x bus
        np.add.at(injection.T, sites.buses, generation.T)  # several sites may share a bus
        held_pu = point.held_pu[steps]
        flow = self._power_flow.run(injection.real, injection.imag, held_pu)
        if self._loads_depend_on_voltage:
            for _ in range(_LOAD_ITERATIONS):
                vm_pu = np.nan_to_num(flow.vm_pu, nan=1.0)
                corrected = injection + self.year.injection_slope[steps] * (vm_pu**2 - 1)
                flow = self._power_flow.run(corrected.real, corrected.imag, held_pu)
        return flow
