"""Bounds on the power and the current that each arc can carry, whatever is built and however it is run.

They hold for every exact AC flow that keeps the voltage band, the ratings and the export limits. They follow from the
devices' injection bounds by interval arithmetic, on four facts:

    what enters an arc  =  what the buses beyond it draw + the losses on the path to them
    the losses r * l and x * l are not negative
    l = (P**2 + Q**2) * tap**2 / v     at either end of an arc, where v is at least the bottom of its band
    the current is at most the sum of the voltages at both ends, over the impedance

The last holds whatever is built, so it keeps the bounds within reason when a `max_units` is very large.

The bounds on power are two arrays, `least` and `most`. Each has these axes:

    bus or arc    where the power is drawn or flows
    power         `ACTIVE` or `REACTIVE`
    case          a situation that the caller chooses, such as one step of one scenario. Cases never interact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import InjectionBounds, Series
from planning.study.study import Study
from planning.study.tree import Line

ACTIVE = 0
REACTIVE = 1

_ROUNDS = 3  # of tightening in a fixed tree. The bounds are valid after each, so more only trade time for tightness
_UNRATED = 1e12  # stands for the squared rating of a branch that has none: far above any real current


@dataclass(frozen=True)
class Envelope:
    """The bounds of all arcs. Power is that which enters an arc at its parent."""

    least: Floats  # arc x power x case
    most: Floats  # arc x power x case
    current_squared: Floats  # an upper bound: arc x case


class _PowerRange(NamedTuple):
    least: Floats  # bus x power x case
    most: Floats  # bus x power x case


def envelope(
    study: Study, injection_bounds: Sequence[tuple[int, InjectionBounds]], highest_of: Callable[[Series], Floats]
) -> Envelope:
    """Bounds the flow of every arc in every case.

    `injection_bounds` has the bus and the bounds of each device. `highest_of` gives a series' highest value in each
    case.
    """
    drawn = _drawn_at_buses(study, injection_bounds, highest_of)
    if study.topology.options:
        return _envelope_of_any_tree(study, drawn)
    return _envelope_of_fixed_tree(study, drawn)


def _drawn_at_buses(
    study: Study, injection_bounds: Sequence[tuple[int, InjectionBounds]], highest_of: Callable[[Series], Floats]
) -> _PowerRange:
    """The range of the power that the devices and the shunts of each bus draw."""
    constant = Series()
    all_series = {constant} | {bounds.series for _, bounds in injection_bounds}
    highest = {series: highest_of(series) for series in all_series}  # each by case
    shape = (len(study.tree.buses), 2, len(highest[constant]))
    least = np.zeros(shape)
    most = np.zeros(shape)

    # A draw is a negative injection, so the sides swap. The range of an injection contains 0, so its range at the
    # highest value of its series contains that at any lower one.
    for bus, bounds in injection_bounds:
        least_injected, most_injected = np.array([bounds.p_mw, bounds.q_mvar]).T  # each by power
        least[bus] -= most_injected[:, None] * highest[bounds.series]
        most[bus] -= least_injected[:, None] * highest[bounds.series]

    # A shunt draws in proportion to v, so its extremes are at the two ends of the voltage band.
    per_v = np.column_stack([study.admittances.real, -study.admittances.imag])  # bus x power
    at_band_ends = study.squared_voltages[:, :, None] * per_v  # end of the band x bus x power
    least += at_band_ends.min(axis=0)[:, :, None]
    most += at_band_ends.max(axis=0)[:, :, None]
    return _PowerRange(least, most)


def _envelope_of_any_tree(study: Study, drawn: _PowerRange) -> Envelope:
    """Bounds that hold in every radial network that the first stage can choose."""
    arcs = study.topology.arcs
    beyond = study.topology.downstream  # arc x bus: whether the arc feeds the bus in any such network
    lowest_v, highest_v = study.squared_voltages

    # A bus that may lie beyond an arc need not do so, and then adds nothing. So each range is widened to contain 0.
    least = np.minimum(drawn.least, 0)
    most = np.maximum(drawn.most, 0)

    # A tap scales a voltage or a current by at most exp(|log(ratio)|), in whichever direction it is crossed.
    log_tap_into = np.zeros(len(lowest_v))  # by bus: the largest such logarithm among the arcs into it
    for arc in arcs:
        line = arc.line
        log_tap = float(np.abs(np.log(np.sqrt(line.sending_ratios) / line.child_tap)).max())
        log_tap_into[line.child] = max(log_tap_into[line.child], log_tap)
        if arc.option is not None:
            # `drawn` lacks the shunt of an optional arc. Half of it is at each end, and its magnitude bounds P and Q.
            for bus in (line.parent, line.child):
                shunt_mva = abs(line.shunt) / 2 * highest_v[bus] * np.exp(2 * log_tap)
                least[bus] -= shunt_mva
                most[bus] += shunt_mva

    # By Kirchhoff's current law, an arc's current is at most the sum of those that the buses beyond it draw, whatever
    # the losses. At worst, every tap beyond the arc raises it.
    bus_current = np.sqrt(np.maximum(least**2, most**2).sum(axis=1) / lowest_v[:, None])  # bus x case
    tap_gain = np.exp(beyond @ log_tap_into)[:, None]  # arc x 1
    most_current = np.array([[_most_current(study, arc.line)] for arc in arcs])  # arc x 1
    current = np.minimum(tap_gain * (beyond @ bus_current), most_current)  # arc x case

    # Neither |P| nor |Q| exceeds the apparent power, which is at most that current times the highest voltage.
    highest_vm = np.array(
        [[(highest_v[arc.line.parent] * arc.line.sending_ratios[1]) ** 0.5] for arc in arcs]
    )  # arc x 1
    apparent = highest_vm * current  # arc x case
    most_sent = np.stack([apparent, apparent], axis=1)

    # Losses only add to what enters an arc, so that is also at least the least that the buses beyond it draw.
    least_sent = np.maximum(np.tensordot(beyond, least, axes=1), -most_sent)
    return Envelope(least_sent, most_sent, current**2)


def _envelope_of_fixed_tree(study: Study, drawn: _PowerRange) -> Envelope:
    """Tighter bounds, for a network that no plan changes.

    Each bus but the roots has one arc into it, so the arrays are by that bus until the end. The bounds on power allow
    for the losses of the highest current, and those on current follow from the power. So each tightens the other.
    """
    buses, _, cases = drawn.most.shape
    current_squared = np.full((buses, cases), _UNRATED)
    for line in study.tree.lines:
        current_squared[line.child] = min(_most_current(study, line) ** 2, _UNRATED)

    for _ in range(_ROUNDS):
        sent, most_received = _sweep_to_roots(study, drawn, current_squared)
        _sweep_to_leaves(study, sent, most_received, current_squared)
    lines = [arc.line for arc in study.topology.arcs]
    children = [line.child for line in lines]
    highest_v = np.array([study.squared_voltages[1, line.parent] * line.sending_ratios[1] for line in lines])
    apparent = np.sqrt(highest_v[:, None] * current_squared[children])[:, None]  # arc x 1 x case
    least = np.maximum(sent.least[children], -apparent)
    most = np.minimum(sent.most[children], apparent)
    return Envelope(least, most, current_squared[children])


def _most_current(study: Study, line: Line) -> float:
    """A line's rating, or the current that opposite voltages at its ends would drive, if that is less."""
    highest_v = study.squared_voltages[1]
    across = (highest_v[line.parent] * line.sending_ratios[1]) ** 0.5 + highest_v[line.child] ** 0.5 / line.child_tap
    impedance = np.hypot(line.r, line.x)
    return float(min(line.branch.max_mva, across / impedance if impedance else np.inf))


def _sweep_to_roots(study: Study, drawn: _PowerRange, current_squared: Floats) -> tuple[_PowerRange, Floats]:
    """Uses that an arc carries no more than lies beyond it. Tightens `current_squared`, bus x case, in place.

    Returns the range of the power that enters the arc into each bus, or that the source supplies at a root. Returns
    also the most active power that arrives at each bus by its arc, bus x case.
    """
    lowest_v = study.squared_voltages[0]
    least = drawn.least.copy()
    most = drawn.most.copy()
    most_received = np.zeros_like(current_squared)
    for line in reversed(study.tree.lines):
        child = line.child
        # All arcs out of the child have been added to it, so its range is that of the power which arrives there.
        at_child = _most_mva_squared(least[child], most[child]) * line.child_tap**2 / lowest_v[child]
        current_squared[child] = np.minimum(current_squared[child], at_child)
        most_received[child] = most[child, ACTIVE]

        # What enters the arc is that plus the losses, which are at least 0 and at most those of the highest current.
        most[child, ACTIVE] += line.r * current_squared[child]
        most[child, REACTIVE] += line.x * current_squared[child]
        least[line.parent] += least[child]
        most[line.parent] += most[child]
    return _PowerRange(least, most), most_received


def _sweep_to_leaves(study: Study, sent: _PowerRange, most_received: Floats, current_squared: Floats) -> None:
    """Uses that an arc sends back no more than the rest of its feeder can take or export.

    Tightens `sent.least` and `current_squared` in place.

    The active power that a bus takes in is a sum: its own draw, and what enters each arc out of it. Let its *spread*
    be the most by which that sum can fall short of its upper bound. No term is above its own upper bound, so no term
    can fall short of it by more than the spread.
    """
    tree = study.tree
    lowest_v = study.squared_voltages[0]
    least, most = sent
    spread = np.zeros_like(current_squared)  # bus x case
    for root, source in zip(tree.roots, study.sources, strict=True):
        spread[root] = most[root, ACTIVE] + source.most_export_mw  # a root takes in at least minus its export limit

    for line in tree.lines:
        child = line.child
        least[child, ACTIVE] = np.maximum(least[child, ACTIVE], most[child, ACTIVE] - spread[line.parent])
        at_parent = _most_mva_squared(least[child], most[child]) / (line.sending_ratios[0] * lowest_v[line.parent])
        current_squared[child] = np.minimum(current_squared[child], at_parent)

        # The child takes in at least the least that enters the arc, less the highest losses.
        spread[child] = most_received[child] - least[child, ACTIVE] + line.r * current_squared[child]


def _most_mva_squared(least: Floats, most: Floats) -> Floats:
    """The largest P**2 + Q**2 in each case, within bounds that are power x case."""
    return np.maximum(least**2, most**2).sum(axis=0)
