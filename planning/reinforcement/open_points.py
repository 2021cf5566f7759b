"""Proposes open points at which a grid needs less reinforcement, by branch exchange on an estimate of its cost.

Closing an open switch makes a loop, and opening a branch b of that loop moves the buses beyond b to its other side.
If losses do not add to the flows S, only those on the loop change:

    S[k] - S[b]   on the side of b            S[k] + S[b]   on the other side            S[b]   in the closed switch

In each stage, a branch is estimated to cost the annuity and the losses of its cheapest conductor that carries its
highest flow. Voltages and the operation of devices are left out, so the result is only a proposal.

Source: Civanlar, Grainger, Yin and Lee, "Distribution feeder reconfiguration for loss reduction", IEEE Transactions
on Power Delivery, 1988.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.ac.conditions import ALL_STEPS, Conditions
from planning.ac.power_flow import Complexes
from planning.data.grid import Branch
from planning.devices.upgrade import Upgrade
from planning.study.plan import Plan
from planning.study.study import Study
from planning.study.tree import Line, Tree

_LEAST_SAVING = 1e-3  # of the estimated cost of the whole grid. A switch is not moved for less
_OVERLOAD_HOURS = 100  # an overload is priced as if that much load were shed for so long in a year


class _Conductors(NamedTuple):
    """The conductors that one branch may have."""

    r: Floats
    rating: Floats
    yearly_cost: Floats  # conductor x stage; infinite before its first year


def promising_tree(study: Study, tick: Callable[[], None]) -> Tree:
    """Returns a network that no exchange improves by the estimate. That may be `study.tree` itself."""
    estimate = _Estimate(study)
    tree = study.tree
    flows = estimate.flows(tree)
    least_saving = _LEAST_SAVING * sum(estimate.cost(line.branch, flows[line.child]) for line in tree.lines)
    can_feed = {arc.name for arc in study.topology.arcs}
    has_moved = True
    while has_moved:
        has_moved = False
        for to_close in study.topology.switches:
            tick()
            if tree.has(to_close) or to_close.name not in can_feed:
                continue
            saving, to_open = _best_exchange(estimate, tree, flows, to_close)
            if saving > least_saving:
                tree = study.topology.tree_of(tree.closed - {to_open} | {to_close.name})
                flows = estimate.flows(tree)
                has_moved = True
    return tree


def with_switches_fixed(study: Study, closed: set[str]) -> Study:
    """Returns the study in which these branches are closed in every stage. The others have no upgrades."""
    branches = [replace(branch, closed=branch.name in closed, switchable=False) for branch in study.rows(Branch)]
    upgrades = [upgrade for upgrade in study.rows(Upgrade) if upgrade.branch_name in closed]
    return replace(study, tables={**study.tables, Branch.TABLE: tuple(branches), Upgrade.TABLE: tuple(upgrades)})


def _best_exchange(estimate: "_Estimate", tree: Tree, flows: Complexes, to_close: Branch) -> tuple[float, str]:
    """Returns the most that closing a switch saves, and the branch that then has to open."""
    on_loop = {branch.name for branch in tree.loop(to_close)}
    line_into = {line.child: line for line in tree.lines if line.branch.name in on_loop}
    sides: list[list[Line]] = [[], []]  # each leads from one end of the switch towards the root
    for side, name in zip(sides, (to_close.from_bus, to_close.to_bus), strict=True):
        bus = tree.index[name]
        while bus in line_into:
            side.append(line_into[bus])
            bus = line_into[bus].parent

    before = sum(estimate.cost(line.branch, flows[line.child]) for line in line_into.values())
    best = (0.0, "")
    for own_side, other_side in (sides, sides[::-1]):
        for opened in own_side:
            if opened.branch.switchable:
                moved = flows[opened.child]
                kept = [line for line in own_side if line is not opened]
                after = estimate.cost(to_close, moved)
                after += sum(estimate.cost(line.branch, flows[line.child] - moved) for line in kept)
                after += sum(estimate.cost(line.branch, flows[line.child] + moved) for line in other_side)
                best = max(best, (before - after, opened.branch.name))
            if opened.branch.tap_step:
                break  # a further opening would feed this tap changer from behind
    return best


class _Estimate:
    """The flows of a study's trees, and the discounted cost of a branch that carries a flow."""

    def __init__(self, study: Study) -> None:
        stages = study.timeline.stages
        conditions = [Conditions(study, Plan(), stage) for stage in range(len(stages))]
        injections = np.array([one.injection_mva(ALL_STEPS).T for one in conditions])
        self._demand = -injections.swapaxes(0, 1)  # bus x stage x step
        self._weights = np.array([stage.weight for stage in stages])
        self._loss_prices = study.settings.network.loss_cost_per_mwh * conditions[0].hours  # by step
        self._overload_price = study.settings.network.unserved_cost_per_mwh * _OVERLOAD_HOURS
        self._conductors = _conductors(study)

    def flows(self, tree: Tree) -> Complexes:
        """Returns the power that flows into each bus, as bus x stage x step."""
        flows = self._demand.copy()
        for line in reversed(tree.lines):
            flows[line.parent] += flows[line.child]
        return flows

    def cost(self, branch: Branch, flow: Complexes) -> float:
        """`flow` is stage x step."""
        conductors = self._conductors[branch.name]
        squared = flow.real**2 + flow.imag**2
        losses = np.outer(conductors.r, squared @ self._loss_prices)  # conductor x stage
        overload = np.maximum(np.sqrt(squared.max(axis=1)) - conductors.rating[:, None], 0.0)
        yearly = conductors.yearly_cost + losses + self._overload_price * overload
        return float(self._weights @ yearly.min(axis=0))


def _conductors(study: Study) -> dict[str, _Conductors]:
    years = np.array(study.timeline.years)
    yearly_cost: dict[str | None, Floats] = {None: np.zeros(len(years))}  # by upgrade
    for upgrade in study.candidates:
        yearly_cost[upgrade.name] = np.where(years >= upgrade.first_year, upgrade.yearly_cost(study), np.inf)

    lines: dict[str, dict[str | None, Line]] = defaultdict(dict)  # by branch, and then by upgrade
    for arc in study.topology.arcs:
        lines[arc.name][arc.upgrade] = arc.line
    return {
        name: _Conductors(
            r=np.array([line.r for line in by_upgrade.values()]),
            rating=np.array([study.usable_mva(line) for line in by_upgrade.values()]),
            yearly_cost=np.array([yearly_cost[upgrade] for upgrade in by_upgrade]),
        )
        for name, by_upgrade in lines.items()
    }
