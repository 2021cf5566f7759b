"""The network that every importer fills in, and its conversion to the tables of a study."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf, isclose
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from decomposition.arrays import Floats
from planning.data.grid import magnetising_mva

Record = dict[str, Any]  # one row of a study's table, by column; its first entry is the row's name
Records = list[Record]

# A further entry in the record of a generator: its output in the file, in MW. It is no column of a study.
SET_POINT = "set_point_mw"

_NAMES_IN_A_NOTE = 5  # A note stays on one line, and only counts the rest.
_TINY_IMPEDANCE = 1e-15  # This stands in for zero where an impedance is inverted.
_TAP_DECIMALS = 9  # Parallel branches whose taps agree this far differ only by rounding.


class Technology(StrEnum):
    """What a branch is, or what may reinforce it. Overhead lines count among the cables."""

    CABLE = "cable"
    TRANSFORMER = "transformer"


class TapChanger(NamedTuple):
    """An on-load tap changer. Position 0 is the present one, and each position adds `step` to the turns ratio."""

    step: float
    lowest: int
    highest: int


@dataclass(frozen=True)
class ImportedBranch:
    """A branch as a pi model in per unit on 1 MVA, with its tap at the first end."""

    name: str
    ends: tuple[str, str]
    impedance: complex
    shunt: complex = 0  # the admittance to ground, half of which is at each end
    tap: float = 1.0
    max_mva: float = inf  # the limit on the current at either end
    closed: tuple[bool, bool] = (True, True)  # at each end
    has_switch: bool = False
    technology: Technology | None = None  # None for a switch or a bare impedance
    length_km: float | None = None
    type: str | None = None
    tap_changer: TapChanger | None = None
    unit_count: int = 1  # of transformers in parallel
    unit_mva: float | None = None  # the nameplate rating of each. None for a line, and for transformers that differ
    # These two describe the place, and so hold for a new cable or transformer there too.
    usable_share: float = 1.0  # of the nameplate rating
    impedance_scale: float = 1.0  # the square of a transformer's lower winding voltage over that of its bus

    @property
    def series_mva(self) -> float:
        """The limit on the current in the series impedance, which leaves a transformer room to be magnetised."""
        if self.technology != Technology.TRANSFORMER:
            return self.max_mva
        return self.max_mva - magnetising_mva(self.shunt)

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
    assumptions: list[str] = field(default_factory=list)  # what is guessed, or carried over in another form
    frequency_hz: float = 50.0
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
        if names:
            self.notes.append(f"{what}: {listed(names)}")

    def assume(self, names: list[str], what: str) -> None:
        """Notes what is assumed of the named elements, if there are any."""
        if names:
            self.assumptions.append(f"{what}: {listed(names)}")


def listed(names: Sequence[str]) -> str:
    """Returns the first few names, and the number of the others."""
    shown = ", ".join(names[:_NAMES_IN_A_NOTE])
    if len(names) > _NAMES_IN_A_NOTE:
        shown += f" and {len(names) - _NAMES_IN_A_NOTE} more"
    return shown


def radial_tables(network: ImportedNetwork, switches: bool) -> dict[str, Records]:
    """Fuses coupled buses, merges parallel branches, and drops what no substation feeds. The reader reports any loop.

    An open branch is switchable. With `switches`, so is each closed branch that has a switch, or every branch if
    the network has no switches, unless it has a tap changer. Afterwards, `network.branches` are those of the table,
    in its order.
    """
    fused = _fuse_coupled_buses(network)
    branches = [replace(branch, ends=(fused[branch.ends[0]], fused[branch.ends[1]])) for branch in network.branches]
    tables = {name: [row | {"bus": fused[row["bus"]]} for row in rows] for name, rows in network.tables.items()}
    tables.setdefault("shunts", []).extend(_charging_shunt(branch) for branch in branches if _only_charges(branch))
    branches = _merge_parallel([branch for branch in branches if not branch.is_self_loop], network)

    buses = list(dict.fromkeys(fused.values()))
    fed = _depths(branches, [row["bus"] for row in tables.get("substations", [])])
    network.note(
        [bus for bus in buses if bus not in fed], "Buses that no substation feeds, and all that stands at them"
    )
    tables = {name: [row for row in rows if row["bus"] in fed] for name, rows in tables.items()}
    distinct_substations = {(row["bus"], row["vm_pu"]): row for row in tables.get("substations", [])}
    tables["substations"] = list(distinct_substations.values())
    tables["buses"] = [{"bus": bus, **columns} for bus, columns in network.buses.items() if bus in fed]

    lists_switches = any(branch.has_switch for branch in branches)
    network.branches = _with_usable_tap_changers([b for b in branches if fed.keys() >= set(b.ends)], fed, network)
    tables["branches"] = []
    kept_closed = []
    for branch in network.branches:
        may_open = switches and (branch.has_switch or not lists_switches)
        if may_open and branch.tap_changer:
            kept_closed.append(branch.name)
            may_open = False
        tables["branches"].append(_branch_record(branch, network, switchable=may_open or not branch.conducts))
    network.note(kept_closed, "The switches of transformers with a tap changer, which stay closed")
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


def _depths(branches: list[ImportedBranch], sources: list[str]) -> dict[str, int]:
    """Returns, for each bus that is fed, the number of branches between it and the nearest source."""
    neighbours = defaultdict(list)
    for branch in branches:
        if branch.conducts:
            one, other = branch.ends
            neighbours[one].append(other)
            neighbours[other].append(one)
    depths = dict.fromkeys(sources, 0)
    queue = deque(depths)
    while queue:
        bus = queue.popleft()
        for neighbour in neighbours[bus]:
            if neighbour not in depths:
                depths[neighbour] = depths[bus] + 1
                queue.append(neighbour)
    return depths


def _with_usable_tap_changers(
    branches: list[ImportedBranch], depths: dict[str, int], network: ImportedNetwork
) -> list[ImportedBranch]:
    """Fixes the taps that a study cannot move: those of open branches, and those at the end away from the source."""
    fixed = []
    result = []
    for branch in branches:
        is_usable = branch.conducts and depths[branch.ends[0]] <= depths[branch.ends[1]]
        if branch.tap_changer and not is_usable:
            fixed.append(branch.name)
            branch = replace(branch, tap_changer=None)
        result.append(branch)
    network.note(fixed, "The tap changers of transformers that are open, or fed from their low-voltage side")
    return result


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


def _merge_parallel(branches: list[ImportedBranch], network: ImportedNetwork) -> list[ImportedBranch]:
    """Merges the closed branches that join the same buses with the same tap. With unequal taps they stay a loop."""
    groups: dict[Hashable, list[ImportedBranch]] = defaultdict(list)
    for position, branch in enumerate(branches):
        key: Hashable
        if not branch.conducts:
            key = position  # which no other branch shares
        elif branch.has_tap:
            key = (branch.ends, round(branch.tap, _TAP_DECIMALS))
        else:
            key = frozenset(branch.ends)
        groups[key].append(branch)

    merged = []
    fixed = []
    for group in groups.values():
        merged.append(in_parallel(group) if len(group) > 1 else group[0])
        if merged[-1].tap_changer is None:
            fixed += [branch.name for branch in group if branch.tap_changer]
    network.note(fixed, "The tap changers of transformers that cannot move in step with those in parallel")
    return merged


def in_parallel(branches: Sequence[ImportedBranch]) -> ImportedBranch:
    """Returns the equivalent of several branches. Its rating is the total flow at which the first reaches its own."""
    impedances = [branch.impedance or _TINY_IMPEDANCE for branch in branches]
    impedance = 1 / sum(1 / own for own in impedances)
    # Each branch carries the share (equivalent impedance / own impedance) of the total.
    rating = min(branch.max_mva * abs(own / impedance) for branch, own in zip(branches, impedances, strict=True))
    types = [branch.type or "unknown" for branch in branches]
    joint_type = several(len(types), types[0]) if len(set(types)) == 1 else " + ".join(types)
    first = branches[0]
    are_alike = all(
        branch.unit_mva == first.unit_mva
        and isclose(abs(branch.impedance) * branch.unit_count, abs(first.impedance) * first.unit_count)
        for branch in branches
    )
    return replace(
        first,
        unit_count=sum(branch.unit_count for branch in branches),
        unit_mva=first.unit_mva if are_alike else None,
        name=" + ".join(branch.name for branch in branches),
        impedance=impedance,
        shunt=sum(branch.shunt for branch in branches),
        max_mva=rating,
        length_km=max((branch.length_km for branch in branches if branch.length_km is not None), default=None),
        type=joint_type if any(branch.type for branch in branches) else None,
        tap_changer=_joint_tap_changer(branches),
        usable_share=min(branch.usable_share for branch in branches),
    )


def several(count: int, type_name: str) -> str:
    """Names the type of so many equal cables or transformers in parallel."""
    return type_name if count == 1 else f"{count} x {type_name}"


def _joint_tap_changer(branches: Sequence[ImportedBranch]) -> TapChanger | None:
    """Returns the positions that parallel transformers can take together, if all have the same step at the same end."""
    changers = [branch.tap_changer for branch in branches if branch.tap_changer]
    steps = {round(changer.step, _TAP_DECIMALS) for changer in changers}
    if len(changers) < len(branches) or len(steps) > 1 or len({branch.ends for branch in branches}) > 1:
        return None
    lowest = max(changer.lowest for changer in changers)
    highest = min(changer.highest for changer in changers)
    return TapChanger(changers[0].step, lowest, highest) if lowest < highest else None


def electrical_columns(branch: ImportedBranch, network: ImportedNetwork) -> Record:
    """Converts a branch to ohms and microsiemens, as seen from its side of lower voltage."""
    base_ohm = min(network.buses[bus]["vn_kv"] for bus in branch.ends) ** 2 or 1.0
    ohms = branch.impedance * base_ohm
    microsiemens = branch.shunt / base_ohm * 1e6
    return {
        "r_ohm": ohms.real,
        "x_ohm": ohms.imag,
        "max_mva": branch.series_mva,
        "g_us": microsiemens.real,
        "b_us": microsiemens.imag,
    }


def _branch_record(branch: ImportedBranch, network: ImportedNetwork, switchable: bool) -> Record:
    record = {
        "branch": branch.name,
        "from_bus": branch.ends[0],
        "to_bus": branch.ends[1],
        "closed": branch.conducts,
        "switchable": switchable,
        "length_km": branch.length_km,
        "type": branch.type,
        **electrical_columns(branch, network),
    }
    if branch.has_tap or branch.tap_changer:
        record.update(tap_ratio=branch.tap, tap_bus=branch.ends[0])
    if changer := branch.tap_changer:
        record.update(tap_step=changer.step, min_tap=changer.lowest, max_tap=changer.highest)
    return record
