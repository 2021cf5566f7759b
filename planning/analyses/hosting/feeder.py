"""A feeder in one year, as a function from new generation to the amounts by which its limits are exceeded.

Throughout the hosting search, the axis "step" runs over all time steps of all scenarios, one scenario after another.
The search speaks of generation. New load is the same to it, except for what each MW feeds in: see `Sites`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.conditions import ALL_STEPS, Conditions, Steps
from planning.ac.power_flow import PowerFlowResult
from planning.analyses.assessment.network import Network
from planning.devices.substation import Substation
from planning.study.tree import Tree

_PU_PER_RATING = 0.1  # an overload of 100 % counts like 0.1 pu of voltage, so that both kinds of excess move alike
_MIN_CAPACITY_MVA = 1e-3  # avoids dividing by the capacity of a substation that is out
_EXPORT_CEILING = 2  # times the capacity: keeps the excess finite without an export limit, and never binds first
_NO_LIMIT = -1.0  # the excess of a limit that does not apply: too far below zero to matter
_PARTIAL_OUTPUTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # shares of the output; each more costs power flows
_PARTIAL_Q_SHARES = (-1.0, 0.0, -0.5, 0.5, 1.0)  # of the most reactive power, tried in this order at a partial output
_PARTIAL_TOLERANCE = 1e-6  # a smaller excess at a partial output does not reject a size

NO_SOLUTION = "the power flow having a solution"  # stands where a limit would be named


@dataclass(frozen=True)
class Sites:
    """The places where new generation may go."""

    names: tuple[str, ...]
    buses: Ints  # by site: the index of its bus
    max_mw: Floats  # by site: the largest size allowed
    available_per_mw: Floats  # step x site: the output available from each MW of size
    mva_per_mw: complex = 1.0  # what each MW of that output feeds in. For load, the real part is -1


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
    taps: Floats  # step x regulator: the settings of the substations and of the tap changers on branches

    @property
    def total_mw(self) -> float:
        return float(self.size_mw.sum())

    def scaled(self, factor: float) -> "OperatingPoint":
        """The point with all its powers multiplied by a factor. The taps stay."""
        return OperatingPoint(factor * self.size_mw, factor * self.curtailed_mw, factor * self.q_mvar, self.taps)

    def output_mw(self, sites: Sites) -> Floats:
        """The active power that is fed in (step x site)."""
        return self.size_mw * sites.available_per_mw - self.curtailed_mw


class Bottleneck(NamedTuple):
    """What keeps the generation from being larger, in words."""

    limit: str
    where: str  # the scenario and step


class Feeder:
    """One radial configuration of the network in one year. All its sources are substations.

    `is_live` (step x substation) says where and when the limits count. They do not in an outage.
    """

    def __init__(self, year: Conditions, tree: Tree, is_live: Mask) -> None:
        self.year = year
        self.tree = tree
        self.is_live = is_live
        self.network = Network(year, tree)
        self._fed_buses = [line.child for line in tree.lines]  # all but those whose voltage a substation holds
        self._rated_lines = np.flatnonzero(np.isfinite(self.network.limits.rating_mva))

    @cached_property
    def joint_tap_positions(self) -> list[Floats]:
        """Choices for `taps` in which all tap changers move together, from the lowest voltages to the highest."""
        settings = self.network.settings
        positions = []
        for share in np.linspace(0, 1, max(map(len, settings))):
            taps = [values[round(share * (len(values) - 1))] for values in settings]
            positions.append(np.broadcast_to(taps, (len(self.year.hours), len(taps))))
        return positions

    def without_generation(self, sites: Sites) -> OperatingPoint:
        """The point with all sizes at zero, and each tap in its normal position."""
        return OperatingPoint(
            size_mw=np.zeros(len(sites.buses)),
            curtailed_mw=np.zeros_like(sites.available_per_mw),
            q_mvar=np.zeros_like(sites.available_per_mw),
            taps=self.network.settings_at(np.tile(self.network.normal, (len(self.year.hours), 1))),
        )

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

    def excess(self, sites: Sites, point: OperatingPoint, steps: Steps = ALL_STEPS) -> Floats:
        """How far each limit is exceeded (step x limit), on one scale: that of voltages in pu.

        It is positive where a limit is broken, with no margin, and NaN where the power flow has no solution.
        """
        flow = self._flow_at(sites, point, steps)
        is_live = self.is_live[steps]
        capacity_mva = self.year.capacity_mva[steps]
        excess = self.network.excess(flow, steps, is_live)
        pu_per_mva = _PU_PER_RATING / np.maximum(capacity_mva, _MIN_CAPACITY_MVA)
        over_ceiling_mw = np.where(is_live, -flow.supplied.real - _EXPORT_CEILING * capacity_mva, -np.inf)
        by_limit = np.hstack(
            [
                excess.undervoltage_pu[:, self._fed_buses],
                excess.overvoltage_pu[:, self._fed_buses],
                _PU_PER_RATING * excess.overload[:, self._rated_lines],
                pu_per_mva * excess.over_capacity_mva,
                pu_per_mva * np.maximum(excess.over_export_mw, over_ceiling_mw),
                pu_per_mva * excess.over_q_ratio_mvar,
            ]
        )
        by_limit[np.isneginf(by_limit)] = _NO_LIMIT
        return by_limit

    def worst_excess(self, sites: Sites, point: OperatingPoint, steps: Steps = ALL_STEPS) -> Floats:
        """The highest excess in each step. It is infinite where the power flow has no solution."""
        return np.asarray(np.nan_to_num(self.excess(sites, point, steps).max(axis=1), nan=np.inf))

    def is_feasible(self, sites: Sites, point: OperatingPoint) -> bool:
        return bool(self.worst_excess(sites, point).max() <= 0)

    def tightest_limit(self, sites: Sites, point: OperatingPoint) -> Bottleneck:
        """The limit with the highest excess, and the step in which it has that."""
        excess = self.excess(sites, point)
        step, limit = np.unravel_index(np.nan_to_num(excess, nan=np.inf).argmax(), excess.shape)
        name = NO_SOLUTION if np.isnan(excess[step, limit]) else self.limit_names[limit]
        return Bottleneck(name, self.year.step_name(int(step)))

    def with_best_taps(self, sites: Sites, point: OperatingPoint, choices: list[Floats]) -> OperatingPoint:
        """Gives each step whichever of these choices for `taps` leaves it the most room. Ties go to the first."""
        worst = [self.worst_excess(sites, replace(point, taps=taps)) for taps in choices]  # choice x step
        best_choice = np.argmin(worst, axis=0)
        steps = np.arange(len(best_choice))
        return replace(point, taps=np.array(choices)[best_choice, steps])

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
        tap_choices = [point.taps]
        if freedom.taps:
            tap_choices += self.joint_tap_positions

        failing_steps = np.arange(len(self.year.hours))
        for q_mvar, taps in product(q_choices, tap_choices):
            worst = self.worst_excess(sites, replace(point, q_mvar=q_mvar, taps=taps), failing_steps)
            failing_steps = failing_steps[worst > _PARTIAL_TOLERANCE]
            if not len(failing_steps):
                return True
        return False

    def _flow_at(self, sites: Sites, point: OperatingPoint, steps: Steps) -> PowerFlowResult:
        at_sites = (sites.mva_per_mw * point.output_mw(sites) + 1j * point.q_mvar)[steps]  # step x site
        at_buses = np.zeros((len(at_sites), len(self.tree.buses)), dtype=complex)
        np.add.at(at_buses.T, sites.buses, at_sites.T)  # several sites may share a bus
        return self.network.flow(steps, point.taps[steps], self.is_live[steps], at_buses)
