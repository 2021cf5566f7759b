"""A study's network as the kernels take it, both in the configuration of one plan and over all that it can have.

An *arc* is a conductor that may feed a bus, and an *option* is an arc that a plan may or may not use, such as an
upgrade or a switched branch. A *line* is what feeds a bus in one configuration.
"""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.data.series import InjectionBounds
from planning.formulation.networks.envelope import envelope
from planning.radial.kernels.lagrangian import ENDS, LEAST_P, LEAST_Q, LEAST_V, MOST_P, MOST_Q, MOST_V, Arcs
from planning.radial.kernels.sweep import BOOST, INPUTS, SUSCEPTANCE, P, Q, RadialNetwork
from planning.radial.network.limits import scales_and_bounds
from planning.study.study import Study

_INTEGRALITY = 1e-9  # a switch this near to 0 or 1 is open or closed, but for rounding
_UNRATED_FACTOR = 2  # times the highest possible current: the rating of a branch that has none, which then never binds
_UNRATED_MARGIN = 1.0  # is added to that rating's square, to keep it above 0 where no current can flow
_CONFIGURATIONS_KEPT = 256  # the size of their cache, which trades memory against building them again


@dataclass(frozen=True)
class Configuration:
    """The network under one choice of the options. Conductors that share a corridor by fractions are averaged.

    A function is `scale` times its quantity, and a limit says that this is at most `bound`.
    """

    network: RadialNetwork
    in_use: Floats  # by option
    main_arc: Ints  # by line: the arc that is most in use
    scale: Floats  # kind x bus
    bound: Floats  # kind x bus; 0 for an output

    @property
    def is_integral(self) -> bool:
        return bool(np.isin(self.in_use, (0, 1)).all())


class ExtremeNetworks(NamedTuple):
    """The lowest and the highest impedances and shunts that any choice of conductors gives."""

    low: RadialNetwork
    high: RadialNetwork
    most_current_squared: Floats  # by bus, on the line that feeds it


class Grid:
    """All arcs of a study, from which it builds the configurations."""

    def __init__(self, study: Study, injection_bounds: Sequence[tuple[int, InjectionBounds]]) -> None:
        self.study = study
        self.is_settled = False
        self.buses = len(study.tree.buses)
        self.inputs = BOOST + 1 if study.tree.tap_changers else INPUTS  # at each bus
        if any(device.has_susceptance for device in study.devices):
            self.inputs = SUSCEPTANCE + 1
        arcs = study.topology.arcs
        lines = [arc.line for arc in arcs]
        options = [arc.line for arc in study.topology.options]
        corridors = {ends: i for i, ends in enumerate(dict.fromkeys((line.parent, line.child) for line in options))}
        corridors_into = Counter(child for _, child in corridors)
        self.has_switches = any(count > 1 for count in corridors_into.values())

        widest = envelope(study, injection_bounds, lambda series: np.array([series.highest(study)]))
        self._most_current_squared = widest.current_squared[:, 0]  # by arc
        # A rating that no flow can reach stands in for a missing one, so that conductors can be averaged.
        out_of_reach = _UNRATED_FACTOR**2 * self._most_current_squared + _UNRATED_MARGIN
        rating = np.array([study.usable_mva(line) for line in lines])
        child = np.array([line.child for line in lines], np.uint32)
        self.arcs = Arcs(
            parent=np.array([line.parent for line in lines], np.uint32),
            child=child,
            r=np.array([line.r for line in lines], float),
            x=np.array([line.x for line in lines], float),
            sending_ratio=np.array([line.parent_tap**-2 for line in lines], float),
            receiving_ratio=np.array([line.child_tap**2 for line in lines], float),
            least_ratio=np.array([line.sending_ratios[0] for line in lines], float),
            most_ratio=np.array([line.sending_ratios[1] for line in lines], float),
            most_current_squared=np.where(rating < np.inf, rating**2, out_of_reach),
            # Without switches, all arcs into a bus feed the same buses, and so share their ranges.
            range_index=np.arange(len(arcs), dtype=np.uint32) if self.has_switches else child,
            option=np.array([-1 if arc.option is None else arc.option for arc in arcs]),
            end_conductance=np.array([line.shunt.real / 2 for line in options], float),
            end_susceptance=np.array([line.shunt.imag / 2 for line in options], float),
            corridor=np.array([corridors[line.parent, line.child] for line in options], int),
            may_open=np.array([1.0 if corridors_into[line.child] > 1 else 0.0 for line in options], float),
            conductance=study.admittances.real.copy(),
            susceptance=study.admittances.imag.copy(),
        )
        self._option_arcs = np.flatnonzero(self.arcs.option >= 0)
        self._least_power = widest.least[:, :, 0]  # arc x (P, Q)
        self._most_power = widest.most[:, :, 0]
        self.ranges = self._widest_ranges(self._least_power, self._most_power)
        self._cached_configuration = lru_cache(_CONFIGURATIONS_KEPT)(self._new_configuration)
        self._narrower: tuple[Grid, Mask] | None = None  # the arguments of `take_limits`

    @property
    def has_limits_by_stage(self) -> bool:
        return self._narrower is not None

    def take_limits(self, other: "Grid", is_taken: Mask) -> None:
        """Holds the dispatch to some narrower limits of a like grid. `is_taken` is stage x kind x bus.

        The proving cuts still rest on this grid's own limits, and so hold, but are weaker.
        """
        self._narrower = other, is_taken

    def configuration(self, in_use: Floats, stage: int = 0) -> Configuration | None:
        """Returns the network under this use of the options, or None if a switch is partly closed."""
        if self.has_switches and (np.abs(in_use - np.round(in_use)) > _INTEGRALITY).any():
            return None
        in_use_bytes = np.asarray(in_use, float).tobytes()
        own = self._cached_configuration(in_use_bytes)
        if self._narrower is None:
            return own
        other_grid, is_taken = self._narrower
        other = other_grid._cached_configuration(in_use_bytes)
        scale = np.where(is_taken[stage], other.scale, own.scale)
        return replace(own, scale=scale, bound=np.where(is_taken[stage], other.bound, own.bound))

    def settled(self, configuration: Configuration) -> "Grid":
        """Returns the grid that has only the arcs of an integral configuration. It serves only to bound the flows."""
        network = configuration.network
        kept = configuration.main_arc
        by_arc: tuple[str, ...] = ("parent", "child", "r", "x", "most_current_squared", "option")
        by_arc += ("sending_ratio", "receiving_ratio", "least_ratio", "most_ratio")
        grid = copy(self)
        grid.is_settled = True
        grid.has_switches = False
        grid.arcs = self.arcs._replace(
            range_index=network.child, **{name: getattr(self.arcs, name)[kept] for name in by_arc}
        )
        grid.ranges = grid._widest_ranges(self._least_power[kept], self._most_power[kept])
        most_current_squared = np.zeros(self.buses)
        most_current_squared[network.child] = self._most_current_squared[kept]
        grid.extremes = ExtremeNetworks(network, network, most_current_squared)
        return grid

    @cached_property
    def extremes(self) -> ExtremeNetworks:
        """The networks between which all configurations lie. They exist only in a grid without switches."""
        tree = self._new_configuration(np.ones(len(self._option_arcs)).tobytes()).network
        most_current_squared = np.zeros(self.buses)
        np.maximum.at(most_current_squared, self.arcs.child, self._most_current_squared)
        return ExtremeNetworks(
            low=self._extreme_network(tree, np.minimum, np.inf),
            high=self._extreme_network(tree, np.maximum, -np.inf),
            most_current_squared=most_current_squared,
        )

    def _extreme_network(self, tree: RadialNetwork, pick: np.ufunc, initial: float) -> RadialNetwork:
        """Gives each line of the tree the values that `pick` chooses among those of its arcs."""
        arcs = self.arcs
        line_of_arc = tree.line_into[arcs.child]

        def extreme(values: Floats, of_arcs: Ints | slice = slice(None)) -> Floats:
            by_arc = np.zeros(len(line_of_arc))
            by_arc[of_arcs] = values
            by_line = np.full(len(tree.child), initial)
            pick.at(by_line, line_of_arc, by_arc)
            return by_line

        conductance = extreme(arcs.end_conductance, self._option_arcs)
        susceptance = extreme(arcs.end_susceptance, self._option_arcs)
        return self._with_lines(tree, extreme(arcs.r), extreme(arcs.x), conductance, susceptance)

    def _widest_ranges(self, least: Floats, most: Floats) -> Floats:
        """Returns the ranges that hold in every step of every plan, as 1 x end x bus.

        `least` and `most` are arc x (P, Q). With switches, the result holds P and Q by arc too.
        """
        range_index = self.arcs.range_index
        width = max(self.buses, len(range_index)) if self.has_switches else self.buses
        ranges = np.zeros((1, ENDS, width))
        np.minimum.at(ranges[0, LEAST_P], range_index, least[:, P])
        np.minimum.at(ranges[0, LEAST_Q], range_index, least[:, Q])
        np.maximum.at(ranges[0, MOST_P], range_index, most[:, P])
        np.maximum.at(ranges[0, MOST_Q], range_index, most[:, Q])
        ranges[0, [LEAST_V, MOST_V], : self.buses] = self.study.squared_voltages
        return ranges

    def _new_configuration(self, in_use_bytes: bytes) -> Configuration:
        """Builds a configuration. The options' use comes as bytes, so that it can be the key of a cache."""
        arcs = self.arcs
        options = self._option_arcs
        in_use = np.frombuffer(in_use_bytes)
        share = np.ones(len(arcs.child))  # by arc: its share of the line into its child
        share[options] = np.round(in_use) if self.has_switches else in_use
        share /= np.bincount(arcs.child, share)[arcs.child]

        lines = self.study.topology.tree(share[options]).lines if self.has_switches else self.study.tree.lines
        child = np.array([line.child for line in lines], np.uint32)
        line_into = np.full(self.buses, -1)
        line_into[child] = np.arange(len(child))
        line_of_arc = line_into[arcs.child]
        main_arc = np.zeros(len(child), dtype=int)
        by_share = np.argsort(share, kind="stable")
        main_arc[line_of_arc[by_share]] = by_share  # the arc of the largest share is written last

        def mean(values: Floats, of_arcs: Ints | slice = slice(None)) -> Floats:
            return np.bincount(line_of_arc[of_arcs], share[of_arcs] * values, len(child)).astype(float)

        unset = np.zeros(0)
        tree = RadialNetwork(
            roots=np.array(self.study.tree.roots, np.uint32),
            parent=arcs.parent[main_arc],
            child=child,
            r=unset,
            x=unset,
            sending_ratio=arcs.sending_ratio[main_arc],
            receiving_ratio=arcs.receiving_ratio[main_arc],
            least_ratio=arcs.least_ratio[main_arc],
            most_ratio=arcs.most_ratio[main_arc],
            line_into=line_into,
            conductance=unset,
            susceptance=unset,
        )
        conductance = mean(arcs.end_conductance, options)
        susceptance = mean(arcs.end_susceptance, options)
        network = self._with_lines(tree, mean(arcs.r), mean(arcs.x), conductance, susceptance)
        scale, bound = scales_and_bounds(
            self.study.squared_voltages, child, rating=np.sqrt(mean(arcs.most_current_squared))
        )
        return Configuration(network, share[options], main_arc, scale, bound)

    def _with_lines(
        self, tree: RadialNetwork, r: Floats, x: Floats, conductance: Floats, susceptance: Floats
    ) -> RadialNetwork:
        """Gives a tree its impedances and shunts. The arrays are by line, and the shunts are those at each end."""

        def by_bus(at_ends: Floats) -> Floats:
            at_parent = np.bincount(tree.parent, at_ends * tree.sending_ratio, self.buses)
            at_child = np.bincount(tree.child, at_ends / tree.receiving_ratio, self.buses)
            return np.asarray(at_parent + at_child)

        return tree._replace(
            r=r,
            x=x,
            conductance=self.arcs.conductance + by_bus(conductance),
            susceptance=self.arcs.susceptance + by_bus(susceptance),
        )
