"""A feeder in one year, as a function from new generation to how far each of its limits is exceeded."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.ac.power_flow import PowerFlow
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.load import Load
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.study.tree import Tree

# A limit's excess is in pu of voltage, or this times a share of its rating: both then move about alike.
_PER_RATING = 0.1
_FLOOR_MVA = 1e-3
_ROUNDS = 8  # for loads that follow the voltage. Each takes a tenth of the error or less
_SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_HUMP = 1e-6
_Q_SHARES = (-1.0, 0.0, -0.5, 0.5, 1.0)


@dataclass(frozen=True)
class Sites:
    """Where new generation may go. Arrays are by site, or by step and site."""

    names: tuple[str, ...]
    buses: Ints
    most_mw: Floats
    on_offer: Floats  # for each MW


@dataclass(frozen=True)
class Setting:
    """Sizes by site; the rest is by step, and then by site or source."""

    size_mw: Floats
    curtailed_mw: Floats
    q_mvar: Floats
    held_pu: Floats

    def scaled(self, factor: float) -> "Setting":
        return Setting(factor * self.size_mw, factor * self.curtailed_mw, factor * self.q_mvar, self.held_pu)

    def output_mw(self, sites: Sites) -> Floats:
        return self.size_mw * sites.on_offer - self.curtailed_mw


@dataclass(frozen=True)
class HostingYear:
    """Every step of every scenario, one after the other, with nothing built and nothing steered."""

    study: Study
    stage: int

    def values(self, series: Series) -> Floats:
        values = series.by_scenario(self.study) * series.by_stage(self.study)[self.stage]
        return np.broadcast_to(values, (len(self.study.hours), self.study.steps)).ravel()

    @cached_property
    def hours(self) -> Floats:
        return np.repeat(self.study.hours / self.study.steps, self.study.steps)

    @cached_property
    def fed_in(self) -> np.ndarray:
        """MW + j Mvar, by step and bus."""
        fed_in = np.zeros((len(self.hours), len(self.study.tree.buses)), dtype=complex)
        for device in self.study.devices:
            for mva, series in device.passive():
                fed_in[:, self.study.tree.index[device.bus]] += mva * self.values(series)
        return fed_in

    @cached_property
    def by_voltage(self) -> np.ndarray:
        """What that changes by with the squared voltage."""
        slopes = np.zeros_like(self.fed_in)
        for load in self.study.rows(Load):
            p, q = load.exponents
            slopes[:, self.study.tree.index[load.bus]] -= (
                complex(p * load.p_mw, q * load.q_mvar) / 2 * self.values(load.series)
            )
        return slopes

    @cached_property
    def capacity_mva(self) -> Floats:
        """By step and substation."""
        year = self.study.timeline.stages[self.stage].year
        each = [s.capacity_mva(year, 0) * self.values(Series(s.profile)) for s in self.study.rows(Substation)]
        return np.array(each).T

    @cached_property
    def taps(self) -> list[Floats]:
        """The voltages that each substation can hold."""
        return [np.array(source.voltage_set_points(self.study)) for source in self.study.sources]

    @cached_property
    def tap_positions(self) -> list[Floats]:
        """All substations together, from their lowest taps to their highest; each by step and substation."""
        shares = np.linspace(0, 1, max(map(len, self.taps)))
        positions = ([taps[round(share * (len(taps) - 1))] for taps in self.taps] for share in shares)
        return [np.broadcast_to(held, (len(self.hours), len(held))) for held in positions]

    def idle(self, sites: Sites) -> Setting:
        """No generation, and each tap at the step nearest to `vm_pu`."""
        middle = [taps[np.abs(taps - s.vm_pu).argmin()] for taps, s in zip(self.taps, self.study.sources, strict=True)]
        nothing = np.zeros_like(sites.on_offer)
        return Setting(np.zeros(len(sites.buses)), nothing, nothing, np.tile(middle, (len(self.hours), 1)))

    def place(self, step: int) -> str:
        scenario, within = divmod(step, self.study.steps)
        label = self.study.rows(Scenario)[scenario].label
        return label + f", step {self.study.step_numbers[within]}" * (self.study.steps > 1)


class Feeder:
    """With one shape of the network."""

    def __init__(self, year: HostingYear, tree: Tree) -> None:
        self.year = year
        self.tree = tree
        study = year.study
        self._flow = PowerFlow(study, tree)
        self._substations = study.rows(Substation)
        self._rounds = _ROUNDS * any(any(load.exponents) for load in study.rows(Load))
        self._fed = [line.child for line in tree.lines]
        self._band = np.array([tree.buses[i].band(study.settings.network) for i in self._fed]).reshape(-1, 2).T
        self._rated = [i for i, line in enumerate(tree.lines) if line.branch.max_mva < np.inf]
        self._ratings = np.array([tree.lines[i].branch.max_mva for i in self._rated])

    @property
    def limits(self) -> list[str]:
        """In the order of `excess`."""
        buses = [self.tree.buses[i].label for i in self._fed]
        return [
            *(f"the {side} voltage limit of {bus}" for side in ("lower", "upper") for bus in buses),
            *(f"the rating of {self.tree.lines[i].branch.label}" for i in self._rated),
            *(
                f"the {what} of {s.label}"
                for what in ("capacity", "export limit", "max_q_ratio")
                for s in self._substations
            ),
        ]

    def excess(self, sites: Sites, setting: Setting, steps: Ints | slice = slice(None)) -> Floats:
        """By step and limit; positive where the limit is broken, and NaN where the flow has no solution."""
        fed_in = self.year.fed_in[steps].copy()
        capacity = self.year.capacity_mva[steps]
        np.add.at(fed_in.T, sites.buses, (setting.output_mw(sites) + 1j * setting.q_mvar)[steps].T)
        flows = self._flow.run(fed_in.real, fed_in.imag, setting.held_pu[steps])
        for _ in range(self._rounds):
            now = fed_in + self.year.by_voltage[steps] * (np.nan_to_num(flows.vm_pu, nan=1.0) ** 2 - 1)
            flows = self._flow.run(now.real, now.imag, setting.held_pu[steps])
        vm = flows.vm_pu[:, self._fed]
        supplied = flows.supplied
        per_mva = _PER_RATING / np.maximum(capacity, _FLOOR_MVA)
        most_export = np.minimum([s.max_export_mw for s in self._substations], 2 * capacity)
        ratios = np.array([np.nan if s.max_q_ratio is None else s.max_q_ratio for s in self._substations])
        return np.hstack(
            [
                self._band[0] - vm,
                vm - self._band[1],
                _PER_RATING * (np.sqrt(flows.current_squared[:, self._rated]) / self._ratings - 1),
                per_mva * (np.abs(supplied) - capacity),
                per_mva * (-supplied.real - most_export),
                np.where(np.isnan(ratios), -1.0, per_mva * (supplied.imag - ratios * supplied.real)),
            ]
        )

    def worst(self, sites: Sites, setting: Setting, steps: Ints | slice = slice(None)) -> Floats:
        """The highest excess in each step."""
        return np.asarray(np.nan_to_num(self.excess(sites, setting, steps).max(axis=1), nan=np.inf))

    def fits(self, sites: Sites, setting: Setting) -> bool:
        return bool(self.worst(sites, setting).max() <= 0)

    def hump(self, sites: Sites, setting: Setting, taps: bool = False, q_ratio: float = 0.0) -> float | None:
        """A share of the output at which a limit is broken, also at every other tap and power factor that is allowed.

        Far out on a weak line, more output lowers the voltage again. But a plant has to get there first.
        """
        for share in _SHARES:
            failing = np.arange(len(setting.held_pu))
            partly = setting.scaled(share)
            reactive = [partly.q_mvar, *(k * q_ratio * partly.output_mw(sites) for k in _Q_SHARES if q_ratio)]
            for q_mvar, held in product(reactive, [setting.held_pu, *self.year.tap_positions * taps]):
                tried = replace(partly, q_mvar=q_mvar, held_pu=held)
                if not len(failing := failing[self.worst(sites, tried, failing) > _HUMP]):
                    break
            else:
                return share
        return None

    def with_best_taps(self, sites: Sites, setting: Setting, choices: list[Floats]) -> Setting:
        """In each step, whichever of these voltages leave the most room. Ties go to the first."""
        worst = [self.worst(sites, replace(setting, held_pu=held)) for held in choices]
        return replace(setting, held_pu=np.array(choices)[np.argmin(worst, axis=0), np.arange(len(worst[0]))])

    def tightest(self, sites: Sites, setting: Setting) -> tuple[str, str]:
        """The limit with the highest excess, and the step in which it has that."""
        excess = self.excess(sites, setting)
        step, limit = np.unravel_index(np.nan_to_num(excess, nan=np.inf).argmax(), excess.shape)
        words = "the power flow having a solution" if np.isnan(excess[step, limit]) else self.limits[limit]
        return words, self.year.place(int(step))
