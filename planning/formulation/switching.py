"""The first-stage model of the network's shape: in each stage, a tree of ways that feeds every bus."""

from collections import defaultdict
from typing import Any

from decomposition.arrays import Floats
from decomposition.problem.linear import ElasticConstraint
from decomposition.pyomo_io.imports import pyo
from planning.devices.upgrade import Upgrade
from planning.study.study import Study
from planning.study.tree import Tree


def choose_arcs(block: pyo.Block, study: Study, serving: dict[str, Any], soft: pyo.Suffix, stage: str) -> None:
    """Gives a stage's block `in_use`, by option, and `closed`, by switch. `serving` has its units in service."""
    topology = study.topology
    buses = study.tree.buses
    block.in_use = pyo.Var(range(len(topology.options)), domain=pyo.Binary)
    block.closed = pyo.Var(range(len(topology.switches)), domain=pyo.Binary)
    block.rules = rules = pyo.ConstraintList()
    used = [1 if arc.option is None else block.in_use[arc.option] for arc in topology.arcs]
    feeding, of_branch, of_conductor, upgrades = (defaultdict[Any, list[Any]](list) for _ in range(4))
    for arc, use in zip(topology.arcs, used, strict=True):
        of_branch[arc.name].append(use)
        if arc.option is not None:
            feeding[arc.line.child].append(use)
            of_conductor[arc.name, arc.upgrade].append(use)
    for upgrade in study.rows(Upgrade):
        if upgrade.max_units:
            upgrades[upgrade.branch].append(serving[upgrade.name])

    for bus, uses in feeding.items():
        soft[rules.add(sum(uses) == 1)] = ElasticConstraint(
            f"{stage}: {buses[bus].label} misses being fed by one branch"
        )
    for i, switch in enumerate(topology.switches):
        soft[rules.add(block.closed[i] == sum(of_branch[switch.name]))] = ElasticConstraint(
            f"{stage}: {switch.label} misses its state"
        )
    for name in dict.fromkeys(arc.name for arc in topology.options if not arc.line.branch.switchable):
        rules.add(sum(of_branch[name]) == 1)
    for (name, needed), uses in of_conductor.items():
        if needed or upgrades[name]:
            rules.add(sum(uses) <= (serving[needed] if needed else 1 - sum(upgrades[name])))
    for name, units in upgrades.items():
        if name and len(units) > 1:
            soft[rules.add(sum(units) <= 1)] = ElasticConstraint(
                f'{stage}: branch "{name}" has too many upgrades in service'
            )
    _exclude_loops(block, study, used)


def _exclude_loops(block: pyo.Block, study: Study, used: list[Any]) -> None:
    """One way into each bus still allows a loop that local generation feeds. No token from outside can enter that."""
    block.tokens = pyo.VarList(domain=pyo.NonNegativeReals)
    for circuit in study.topology.circuits:
        kept: dict[int, Any] = dict.fromkeys(circuit, 0)
        for arc, use in zip(study.topology.arcs, used, strict=True):
            if arc.line.child in circuit:
                block.rules.add((tokens := block.tokens.add()) <= len(circuit) * use)
                kept[arc.line.child] += tokens
                if arc.line.parent in circuit:
                    kept[arc.line.parent] -= tokens
        for tokens in kept.values():
            block.rules.add(tokens == 1)


def tokens_of(study: Study, tree: Tree, chosen: Floats) -> list[float]:
    """What each way of a tree carries, in the order of a block's `tokens`."""
    found: list[float] = []
    for circuit in study.topology.circuits:
        beyond = dict.fromkeys(circuit, 1.0)
        for line in reversed(tree.lines):
            if line.child in circuit and line.parent in circuit:
                beyond[line.parent] += beyond[line.child]
        arcs = (arc for arc in study.topology.arcs if arc.line.child in circuit)
        found += [beyond[arc.line.child] * (1.0 if arc.option is None else chosen[arc.option]) for arc in arcs]
    return found
