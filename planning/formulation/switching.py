"""The first-stage choice of the network: in each stage, a radial network that feeds every bus.

An arc is one conductor of a branch, directed from the bus that feeds it (its parent) to the bus that it feeds (its
child). For an optional arc a, used[a] is binary. For any other it is 1.

    sum of used over the arcs into a bus   =  1                 for each bus but the roots
    sum of used over a branch's arcs       =  closed[branch]    which is 1 for a branch without a switch
    sum of used over an upgrade's arcs    <=  serving[upgrade]
    sum of used over the arcs of a branch's old conductor  <=  1 - sum of serving over its upgrades
    sum of serving over a branch's upgrades                <=  1

Under `network.repeat_upgrades`, the last two give way to this, for each upgrade u of a branch:

    sum of used over the arcs of the branch's weaker conductors  <=  1 - serving[u]

One arc into each bus still allows a loop that is cut off from every root, and that local generation feeds (Lavorato,
Franco, Rider and Romero, "Imposing radiality constraints in distribution system optimization problems", IEEE Trans.
Power Systems, 2012). A single-commodity flow rules such loops out. A loop lies within one strongly connected
component C of the arcs. Each bus of C consumes one unit of a fictitious commodity, which has to come from outside C:

    0 <= commodity[a] <= |C| * used[a]                                     for each arc a into a bus of C
    what enters a bus - what leaves it for other buses of C  =  1          for each bus of C

No arc in use enters a loop from outside, since each of its buses already has its one arc. So a loop cannot be supplied.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import ElasticConstraint
from planning.devices.upgrade import Upgrade
from planning.study.study import Study
from planning.study.topology import Arc
from planning.study.tree import Tree


class ConductorChoice(NamedTuple):
    """The variables that say which conductor an existing branch has. The existing conductor is the first."""

    candidates: list[int]  # the upgrades, from the weakest to the strongest
    options: Ints  # direction x conductor: the position in a block's `in_use`
    commodities: Ints  # the same in its `commodity`, for the directions that have any


def choose_arcs(block: pyo.Block, study: Study, serving: dict[str, Any], elastic_rows: pyo.Suffix, stage: str) -> None:
    """Gives one stage's block the variables `in_use`, `closed` and `commodity`, and their constraints.

    `serving` has the stage's units in service, by the candidate's name. `stage` is its name, for messages.
    """
    topology = study.topology
    block.in_use = pyo.Var(range(len(topology.options)), domain=pyo.Binary)
    block.closed = pyo.Var(range(len(topology.switches)), domain=pyo.Binary)
    block.rules = pyo.ConstraintList()
    _feed_each_bus_once(block, study, elastic_rows, stage)
    _match_branch_states(block, study, elastic_rows, stage)
    _match_upgrades(block, study, serving, elastic_rows, stage)
    _exclude_loops(block, study)


def commodity_flows(study: Study, tree: Tree, in_use: Floats) -> list[float]:
    """The values of a block's `commodity` in a radial network. `in_use` has that network's optional arcs."""
    flows: list[float] = []
    for component in study.topology.strong_components:
        supplied = dict.fromkeys(component, 1.0)  # through each bus: itself, and the component's buses beyond it
        for line in reversed(tree.lines):
            if line.child in component and line.parent in component:
                supplied[line.parent] += supplied[line.child]
        for arc in _arcs_into(study, component):
            used = 1.0 if arc.option is None else in_use[arc.option]
            flows.append(supplied[arc.line.child] * used)
    return flows


def conductor_choices(study: Study) -> dict[str, ConductorChoice]:
    """Returns the choice of each existing branch that can be upgraded, by its name."""
    topology = study.topology
    upgrades = [(k, asset) for k, asset in enumerate(study.candidates) if isinstance(asset, Upgrade) and asset.branch]
    of_branch = defaultdict(list)
    for k, upgrade in sorted(upgrades, key=lambda entry: entry[1].strength):
        of_branch[upgrade.branch_name].append(k)

    # Each of these has, by branch and then by child bus, the position of each conductor's variable.
    options: dict[str, dict[int, dict[str | None, int]]] = defaultdict(lambda: defaultdict(dict))
    commodities: dict[str, dict[int, dict[str | None, int]]] = defaultdict(lambda: defaultdict(dict))
    with_commodity = [arc for component in topology.strong_components for arc in _arcs_into(study, component)]
    for positions, arcs in ((options, topology.options), (commodities, with_commodity)):
        for position, arc in enumerate(arcs):
            positions[arc.name][arc.line.child][arc.upgrade] = position

    def in_order(by_child: dict[int, dict[str | None, int]], candidates: list[int]) -> Ints:
        names = [None, *(study.candidates[k].name for k in candidates)]
        rows = [[positions[name] for name in names] for positions in by_child.values()]
        return np.array(rows, dtype=int).reshape(-1, len(names))

    return {
        branch: ConductorChoice(ks, in_order(options[branch], ks), in_order(commodities[branch], ks))
        for branch, ks in of_branch.items()
    }


def _feed_each_bus_once(block: pyo.Block, study: Study, elastic_rows: pyo.Suffix, stage: str) -> None:
    into_bus = defaultdict(list)
    for arc in study.topology.options:
        into_bus[arc.line.child].append(_used(block, arc))
    for bus, used in into_bus.items():
        rule = block.rules.add(sum(used) == 1)
        elastic_rows[rule] = ElasticConstraint(f"{stage}: {study.tree.buses[bus].label} misses being fed by one branch")


def _match_branch_states(block: pyo.Block, study: Study, elastic_rows: pyo.Suffix, stage: str) -> None:
    """A closed branch has one arc in use, and an open one has none."""
    topology = study.topology
    of_branch = defaultdict(list)
    for arc in topology.arcs:
        of_branch[arc.name].append(_used(block, arc))
    for number, switch in enumerate(topology.switches):
        rule = block.rules.add(block.closed[number] == sum(of_branch[switch.name]))
        elastic_rows[rule] = ElasticConstraint(f"{stage}: {switch.label} misses its state")
    always_closed = dict.fromkeys(arc.name for arc in topology.options if not arc.line.branch.switchable)
    for branch in always_closed:
        block.rules.add(sum(of_branch[branch]) == 1)


def _match_upgrades(
    block: pyo.Block, study: Study, serving: dict[str, Any], elastic_rows: pyo.Suffix, stage: str
) -> None:
    """A new conductor can be used only while it is in service, and the old one only while no new one is."""
    of_conductor = defaultdict(list)
    for arc in study.topology.options:
        of_conductor[arc.name, arc.upgrade].append(_used(block, arc))
    upgrades_serving = defaultdict(list)  # by the branch that they replace, which is None for a new branch
    weaker: dict[str, list[Any]] = defaultdict(list)  # by branch: the use of its upgrades so far
    for candidate in sorted(study.rows(Upgrade), key=lambda upgrade: upgrade.strength):
        branch = candidate.branch
        if not candidate.max_units:
            continue
        if not study.settings.network.repeat_upgrades:
            upgrades_serving[branch].append(serving[candidate.name])
        elif branch and of_conductor.get((branch, None)):
            block.rules.add(sum(of_conductor[branch, None] + weaker[branch]) <= 1 - serving[candidate.name])
            weaker[branch] += of_conductor[branch, candidate.name]

    for (branch, upgrade), used in of_conductor.items():
        if upgrade:
            block.rules.add(sum(used) <= serving[upgrade])
        elif branch in upgrades_serving:
            block.rules.add(sum(used) <= 1 - sum(upgrades_serving[branch]))
    for replaced, units in upgrades_serving.items():
        if replaced and len(units) > 1:
            rule = block.rules.add(sum(units) <= 1)
            elastic_rows[rule] = ElasticConstraint(f'{stage}: branch "{replaced}" has too many upgrades in service')


def _exclude_loops(block: pyo.Block, study: Study) -> None:
    """Adds the single-commodity flow of each strongly connected component."""
    block.commodity = pyo.VarList(domain=pyo.NonNegativeReals)
    for component in study.topology.strong_components:
        net_inflow: dict[int, Any] = dict.fromkeys(component, 0)
        for arc in _arcs_into(study, component):
            flow = block.commodity.add()
            block.rules.add(flow <= len(component) * _used(block, arc))
            net_inflow[arc.line.child] += flow
            if arc.line.parent in component:
                net_inflow[arc.line.parent] -= flow
        for inflow in net_inflow.values():
            block.rules.add(inflow == 1)


def _used(block: pyo.Block, arc: Arc) -> Any:
    return 1 if arc.option is None else block.in_use[arc.option]


def _arcs_into(study: Study, buses: set[int]) -> list[Arc]:
    return [arc for arc in study.topology.arcs if arc.line.child in buses]
