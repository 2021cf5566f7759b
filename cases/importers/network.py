"""The network that every importer fills in, and its conversion to the tables of a study."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from math import inf, isclose
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from decomposition.arrays import Floats

Record = dict[str, Any]  # one row of a study's table, by column; its first entry is the row's name
Records = list[Record]

_NAMES_IN_A_NOTE = 5  # A note stays on one line, and only counts the rest.
_TINY_IMPEDANCE = 1e-15  # This stands in for zero where an impedance is inverted.
_TAP_DECIMALS = 9  # Parallel branches whose taps agree this far differ only by rounding.


@dataclass(frozen=True)
class ImportedBranch:
    """A branch as a pi model in per unit on 1 MVA, with its tap at the first end."""

    name: str
    ends: tuple[str, str]
    impedance: complex
    shunt: complex = 0  # the admittance to ground, half of which is at each end
    tap: float = 1.0
    max_mva: float = inf
    closed: tuple[bool, bool] = (True, True)  # at each end
    has_switch: bool = False

    @property
    def conducts(self) -> bool:
        return all(self.closed)

    @property
    def has_tap(self) -> bool:
        return not isclose(self.tap, 1)

    @property
    def is_self_loop(self) -> bool:
        return self.ends[0] == self.ends[1]


@dataclass
class ImportedNetwork:
    """A network as its file describes it. It may still have bus couplers, parallel branches and unfed buses."""

    name: str
    buses: dict[str, Record] = field(default_factory=dict)  # the other columns of each bus, by its name
    branches: list[ImportedBranch] = field(default_factory=list)
    couplers: list[tuple[str, str]] = field(default_factory=list)  # closed bus-to-bus switches without impedance
    tables: dict[str, Records] = field(default_factory=lambda: defaultdict(list))  # of the elements at one bus
    aliases: dict[str, str] = field(default_factory=dict)  # from any name or index of a bus to its name in the study
    notes: list[str] = field(default_factory=list)  # what is not carried over
    left_out: set[str] = field(default_factory=set)  # the kinds of element that it has and a study cannot model
    times: list[str] = field(default_factory=list)  # the time stamps of `series`
    series: dict[str, Floats] = field(default_factory=dict)  # the profiles that come with the network

    def add_load(self, name: str, bus: str, p_mw: float, q_mvar: float, profile: str = "demand") -> None:
        """Adds a load. A negative one becomes a feed-in."""
        self.tables["loads"].append(
            {
                "load": name,
                "bus": bus,
                "p_mw": max(p_mw, 0.0),
                "q_mvar": q_mvar,
                "feed_in_mw": max(-p_mw, 0.0),
                "profile": profile,
            }
        )

    def note(self, names: list[str], what: str) -> None:
        """Notes what is not carried over for the named elements, if there are any."""
        if not names:
            return
        shown = ", ".join(names[:_NAMES_IN_A_NOTE])
        if len(names) > _NAMES_IN_A_NOTE:
            shown += f" and {len(names) - _NAMES_IN_A_NOTE} more"
        self.notes.append(f"{what}: {shown}")


def radial_tables(network: ImportedNetwork, switches: bool) -> dict[str, Records]:
    """Fuses coupled buses, merges parallel branches, and drops what no substation feeds. The reader reports any loop.

    An open branch is switchable. With `switches`, so is each closed branch that has a switch, or every branch if
    the network has no switches.
    """
    fused = _fuse_coupled_buses(network)
    branches = [replace(branch, ends=(fused[branch.ends[0]], fused[branch.ends[1]])) for branch in network.branches]
    tables = {name: [row | {"bus": fused[row["bus"]]} for row in rows] for name, rows in network.tables.items()}
    tables.setdefault("shunts", []).extend(_charging_shunt(branch) for branch in branches if _only_charges(branch))
    branches = _merge_parallel([branch for branch in branches if not branch.is_self_loop])

    buses = list(dict.fromkeys(fused.values()))
    fed = _fed_buses(buses, branches, [row["bus"] for row in tables.get("substations", [])])
    network.note(
        [bus for bus in buses if bus not in fed], "Buses that no substation feeds, and all that stands at them"
    )
    tables = {name: [row for row in rows if row["bus"] in fed] for name, rows in tables.items()}
    distinct_substations = {(row["bus"], row["vm_pu"]): row for row in tables.get("substations", [])}
    tables["substations"] = list(distinct_substations.values())
    tables["buses"] = [{"bus": bus, **columns} for bus, columns in network.buses.items() if bus in fed]

    lists_switches = any(branch.has_switch for branch in branches)
    tables["branches"] = []
    for branch in branches:
        if fed.issuperset(branch.ends):
            may_open = switches and (branch.has_switch or not lists_switches)
            tables["branches"].append(_branch_record(branch, network, switchable=may_open or not branch.conducts))
    return tables


def _fuse_coupled_buses(network: ImportedNetwork) -> dict[str, str]:
    """Maps each bus to the first of those that couplers join it with, and redirects the network's aliases likewise."""
    groups = DisjointSet(network.buses)
    for coupler in network.couplers:
        groups.merge(*coupler)
    first_of_group = dict[str, str]()
    fused = {bus: first_of_group.setdefault(groups[bus], bus) for bus in network.buses}
    network.aliases = {alias: fused[bus] for alias, bus in network.aliases.items() if bus in fused} | fused
    return fused


def _fed_buses(buses: list[str], branches: list[ImportedBranch], sources: list[str]) -> set[str]:
    components = DisjointSet(buses)
    for branch in branches:
        if branch.conducts:
            components.merge(*branch.ends)
    fed_components = {components[source] for source in sources}
    return {bus for bus in buses if components[bus] in fed_components}


def _only_charges(branch: ImportedBranch) -> bool:
    """Says whether a branch draws its charging current, although it carries no power from one bus to another."""
    joins_two_buses = branch.conducts and not branch.is_self_loop
    return bool(branch.shunt) and any(branch.closed) and not joins_two_buses


def _charging_shunt(branch: ImportedBranch) -> Record:
    """Returns the shunt that stands for a branch which is open at one end, or has both ends at one bus."""
    live_end = branch.closed.index(True)
    if branch.conducts:
        admittance = branch.shunt
    else:
        # The near half of the shunt is in parallel with the far half, which lies behind the series impedance.
        half = branch.shunt / 2
        tap = branch.tap if live_end == 0 else 1
        admittance = (half + half / (1 + branch.impedance * half)) / tap**2
    return {
        "shunt": f"open {branch.name}",
        "bus": branch.ends[live_end],
        "p_mw": max(admittance.real, 0.0),
        "q_mvar": -admittance.imag,
    }


def _merge_parallel(branches: list[ImportedBranch]) -> list[ImportedBranch]:
    """Merges the closed branches that join the same buses with the same tap. With unequal taps they stay a loop."""
    merged: dict[Hashable, ImportedBranch] = {}
    for position, branch in enumerate(branches):
        key: Hashable
        if not branch.conducts:
            key = position  # which no other branch shares
        elif branch.has_tap:
            key = (branch.ends, round(branch.tap, _TAP_DECIMALS))
        else:
            key = frozenset(branch.ends)
        merged[key] = _in_parallel(merged[key], branch) if key in merged else branch
    return list(merged.values())


def _in_parallel(first: ImportedBranch, second: ImportedBranch) -> ImportedBranch:
    """Returns the equivalent of two branches. Its rating is the total flow at which either reaches its own."""
    impedances = [branch.impedance or _TINY_IMPEDANCE for branch in (first, second)]
    impedance = 1 / sum(1 / own for own in impedances)
    # Each branch carries the share (equivalent impedance / own impedance) of the total.
    rating = min(first.max_mva * abs(impedances[0] / impedance), second.max_mva * abs(impedances[1] / impedance))
    return replace(
        first,
        name=f"{first.name} + {second.name}",
        impedance=impedance,
        shunt=first.shunt + second.shunt,
        max_mva=rating,
    )


def _branch_record(branch: ImportedBranch, network: ImportedNetwork, switchable: bool) -> Record:
    """Converts a branch to ohms and microsiemens, as seen from its side of lower voltage."""
    base_ohm = min(network.buses[bus]["vn_kv"] for bus in branch.ends) ** 2 or 1.0
    ohms = branch.impedance * base_ohm
    microsiemens = branch.shunt / base_ohm * 1e6
    record = {
        "branch": branch.name,
        "from_bus": branch.ends[0],
        "to_bus": branch.ends[1],
        "closed": branch.conducts,
        "switchable": switchable,
        "r_ohm": ohms.real,
        "x_ohm": ohms.imag,
        "max_mva": branch.max_mva,
        "g_us": microsiemens.real,
        "b_us": microsiemens.imag,
    }
    if branch.has_tap:
        record["tap_ratio"] = branch.tap
        record["tap_bus"] = branch.ends[0]
    return record
