"""A study's network as the kernels take it: in the shape of one plan, and in all the shapes that it can have."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.data.series import InjectionBounds
from planning.formulation.networks.envelope import envelope
from planning.radial.kernels.lagrangian import LEAST_P, LEAST_Q, LEAST_V, MOST_P, MOST_Q, MOST_V, Arcs
from planning.radial.kernels.sweep import L, Network, P, Q, V
from planning.study.study import Study

_WHOLE = 1e-9
_SHAPES_KEPT = 256


class Kind(IntEnum):
    """The functions of a flow that the device LP has rows for.

    Function number kind x buses + bus is that of one bus.
    """

    ACTIVE_SUPPLY = 0
    REACTIVE_SUPPLY = 1
    VOLTAGE = 2  # as a device sees it
    HIGH_VOLTAGE = 3  # this and those below are limits
    LOW_VOLTAGE = 4
    CURRENT = 5


FIRST_LIMIT = Kind.HIGH_VOLTAGE
QUANTITY = np.array([P, Q, V, V, V, L])  # by kind
IS_CONVEX = np.array([True, True, False, False, True, True])  # in the demands, by kind


@dataclass(frozen=True)
class Shape:
    """The network under one choice of the options. Conductors that share a corridor by fractions are averaged."""

    network: Network
    in_use: Floats  # by option
    arc: Ints  # of each line: the one that is most in use
    scale: Floats  # by kind and bus. It makes the violation of a limit about its amount in pu or MVA
    bound: Floats  # likewise


class Grid:
    def __init__(self, study: Study, injection_bounds: Sequence[tuple[int, InjectionBounds]]) -> None:
        self.study = study
        self.buses = len(study.tree.buses)
        arcs = study.topology.arcs
        lines = [arc.line for arc in arcs]
        options = [arc.line for arc in study.topology.options]
        corridors = {ends: i for i, ends in enumerate(dict.fromkeys((line.parent, line.child) for line in options))}
        corridors_into = Counter(child for _, child in corridors)
        self.has_switches = any(count > 1 for count in corridors_into.values())

        widest = envelope(study, injection_bounds, lambda series: np.array([series.highest(study)]))
        self._rating = np.array([line.branch.max_mva for line in lines])
        self._most_current = widest.current_squared[:, 0]
        child = np.array([line.child for line in lines], np.uint32)
        # A rating that no flow can reach stands in for a missing one, so that conductors can be averaged.
        self._rated_current = np.where(self._rating < np.inf, self._rating**2, 4 * self._most_current + 1)
        self.arcs = Arcs(
            parent=np.array([line.parent for line in lines], np.uint32),
            child=child,
            r=np.array([line.r for line in lines], float),
            x=np.array([line.x for line in lines], float),
            sent_ratio=np.array([line.parent_tap**-2 for line in lines], float),
            arrived_ratio=np.array([line.child_tap**2 for line in lines], float),
            most_current=self._rated_current,
            ranged_at=np.arange(len(arcs), dtype=np.uint32) if self.has_switches else child,
            option=np.array([-1 if arc.option is None else arc.option for arc in arcs]),
            end_conductance=np.array([line.shunt.real / 2 for line in options], float),
            end_susceptance=np.array([line.shunt.imag / 2 for line in options], float),
            corridor=np.array([corridors[line.parent, line.child] for line in options], int),
            may_open=np.array([corridors_into[line.child] > 1 for line in options], float),
            conductance=study.admittances.real.copy(),
            susceptance=study.admittances.imag.copy(),
        )
        self.ranges = self._widest_ranges(widest.least[:, :, 0], widest.most[:, :, 0])
        self._shape = lru_cache(_SHAPES_KEPT)(self._new_shape)

    def shape(self, in_use: Floats) -> Shape | None:
        """None where the switches are not whole."""
        if self.has_switches and (np.abs(in_use - np.round(in_use)) > _WHOLE).any():
            return None
        return self._shape(np.asarray(in_use, float).tobytes())

    @cached_property
    def extremes(self) -> tuple[Network, Network, Floats]:
        """Without switches: the networks of the lowest and of the highest values, and the most l into each bus."""
        arcs = self.arcs
        usual = self._new_shape(np.ones(len(arcs.corridor)).tobytes()).network
        options = np.flatnonzero(arcs.option >= 0)
        networks = []
        for pick, nothing in ((np.minimum, np.inf), (np.maximum, -np.inf)):
            by_line = np.full((4, len(usual.child)), nothing)
            line = usual.line_into[arcs.child]
            ends = np.zeros((2, len(line)))
            ends[:, options] = arcs.end_conductance, arcs.end_susceptance
            for row, values in zip(by_line, (arcs.r, arcs.x, *ends), strict=True):
                pick.at(row, line, values)
            networks.append(self._with_lines(usual, *by_line))
        most_current = np.zeros(self.buses)
        np.maximum.at(most_current, arcs.child, self._most_current)
        return networks[0], networks[1], most_current

    def _widest_ranges(self, least: Floats, most: Floats) -> Floats:
        """Those that hold in every step of every plan. `least` and `most` are by arc, for P and Q."""
        ranges = np.zeros((1, 6, max(self.buses, len(least) * self.has_switches)))
        for end, pick, values in (
            (LEAST_P, np.minimum, least[:, P]),
            (LEAST_Q, np.minimum, least[:, Q]),
            (MOST_P, np.maximum, most[:, P]),
            (MOST_Q, np.maximum, most[:, Q]),
        ):
            pick.at(ranges[0, end], self.arcs.ranged_at, values)
        ranges[0, [LEAST_V, MOST_V], : self.buses] = self.study.squared_voltages
        return ranges

    def _new_shape(self, key: bytes) -> Shape:
        arcs = self.arcs
        options = np.flatnonzero(arcs.option >= 0)
        share = np.ones(len(arcs.child))
        share[options] = np.round(np.frombuffer(key)) if self.has_switches else np.frombuffer(key)
        share /= np.bincount(arcs.child, share)[arcs.child]
        lines = self.study.topology.tree(share[options]).lines if self.has_switches else self.study.tree.lines
        child = np.array([line.child for line in lines], np.uint32)
        line_into = np.full(self.buses, -1)
        line_into[child] = np.arange(len(child))
        line = line_into[arcs.child]
        main = np.zeros(len(child), dtype=int)
        by_share = np.argsort(share, kind="stable")
        main[line[by_share]] = by_share

        def mean(by_arc: Floats, of: Ints | slice = slice(None)) -> Floats:
            return np.bincount(line[of], share[of] * by_arc, len(child)).astype(float)

        nothing = np.zeros(0)
        tree = Network(
            roots=np.array(self.study.tree.roots, np.uint32),
            parent=arcs.parent[main],
            child=child,
            r=nothing,
            x=nothing,
            sent_ratio=arcs.sent_ratio[main],
            arrived_ratio=arcs.arrived_ratio[main],
            line_into=line_into,
            conductance=nothing,
            susceptance=nothing,
        )
        shunts = mean(arcs.end_conductance, options), mean(arcs.end_susceptance, options)
        network = self._with_lines(tree, mean(arcs.r), mean(arcs.x), *shunts)

        scale = np.ones((len(Kind), self.buses))
        bound = np.zeros((len(Kind), self.buses))
        bound[FIRST_LIMIT:] = np.inf
        low, high = np.sqrt(self.study.squared_voltages[:, child])
        rating = np.sqrt(mean(self._rated_current))
        for kind, limit in ((Kind.HIGH_VOLTAGE, high), (Kind.LOW_VOLTAGE, -low), (Kind.CURRENT, rating)):
            scale[kind, child] = 1 / (2 * limit)
            bound[kind, child] = limit / 2
        return Shape(network, share[options], main, scale, bound)

    def _with_lines(self, tree: Network, r: Floats, x: Floats, conductance: Floats, susceptance: Floats) -> Network:
        """The last two are the options' admittances to earth, at each end of each line."""

        def by_bus(at_ends: Floats) -> Floats:
            at_parent = np.bincount(tree.parent, at_ends * tree.sent_ratio, self.buses)
            return np.asarray(at_parent + np.bincount(tree.child, at_ends / tree.arrived_ratio, self.buses))

        return tree._replace(
            r=r,
            x=x,
            conductance=self.arcs.conductance + by_bus(conductance),
            susceptance=self.arcs.susceptance + by_bus(susceptance),
        )
