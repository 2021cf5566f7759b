"""A network on its way in: what every importer fills, and how that becomes radial tables."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from math import inf, isclose
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from decomposition.arrays import Floats

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Link:
    """A branch in per unit on 1 MVA, with its tap at the first end."""

    name: str
    ends: tuple[str, str]
    impedance: complex
    shunt: complex = 0
    tap: float = 1.0
    max_mva: float = inf
    closed: tuple[bool, bool] = (True, True)  # at each end
    has_switch: bool = False


@dataclass
class ImportedNetwork:
    name: str
    buses: dict[str, dict[str, Any]] = field(default_factory=dict)  # the columns of each but its name
    links: list[Link] = field(default_factory=list)
    couplers: list[tuple[str, str]] = field(default_factory=list)  # closed switches between buses
    tables: dict[str, Rows] = field(default_factory=lambda: defaultdict(list))  # of what stands at one bus
    aliases: dict[str, str] = field(default_factory=dict)  # other names of buses
    notes: list[str] = field(default_factory=list)  # what is not carried over
    left_out: set[str] = field(default_factory=set)  # the kinds of element that are not modelled
    times: list[str] = field(default_factory=list)
    series: dict[str, Floats] = field(default_factory=dict)

    def add_load(self, name: str, bus: str, p_mw: float, q_mvar: float, profile: str = "demand") -> None:
        powers = {"p_mw": max(p_mw, 0.0), "q_mvar": q_mvar, "feed_in_mw": max(-p_mw, 0.0)}
        self.tables["loads"].append({"load": name, "bus": bus, **powers, "profile": profile})

    def note(self, names: list[str], what: str) -> None:
        if names:
            shown = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
            self.notes.append(f"{what}: {shown}")


def radial_tables(network: ImportedNetwork, switches: bool) -> dict[str, Rows]:
    """Fuses coupled buses, merges parallel branches, and drops what no substation feeds. Loops are left in.

    An open branch is switchable. With `switches`, so is a closed one that has a switch; or each, if none has.
    """
    fused = _fuse(network)
    links = [replace(link, ends=(fused[link.ends[0]], fused[link.ends[1]])) for link in network.links]
    tables = {name: [row | {"bus": fused[row["bus"]]} for row in rows] for name, rows in network.tables.items()}
    tables["shunts"] = tables.get("shunts", []) + [row for link in links if (row := _as_shunt(link))]
    links = _merge_parallel([link for link in links if link.ends[0] != link.ends[1]])

    islands = DisjointSet(fused.values())
    for link in links:
        if all(link.closed):
            islands.merge(*link.ends)
    fed = {islands[row["bus"]] for row in tables.get("substations", [])}
    kept = {bus for bus in fused.values() if islands[bus] in fed}
    unfed = [bus for bus in dict.fromkeys(fused.values()) if bus not in kept]
    network.note(unfed, "Buses that no substation feeds, and all that stands at them")
    tables = {name: [row for row in rows if row["bus"] in kept] for name, rows in tables.items()}
    tables["substations"] = list({(row["bus"], row["vm_pu"]): row for row in tables.get("substations", [])}.values())
    tables["buses"] = [{"bus": bus, **columns} for bus, columns in network.buses.items() if bus in kept]
    unsaid = not any(link.has_switch for link in links)
    tables["branches"] = [
        _branch(link, network) | {"switchable": not all(link.closed) or (switches and (link.has_switch or unsaid))}
        for link in links
        if kept.issuperset(link.ends)
    ]
    return tables


def _fuse(network: ImportedNetwork) -> dict[str, str]:
    groups = DisjointSet(network.buses)
    first = dict[str, str]()
    for coupler in network.couplers:
        groups.merge(*coupler)
    fused = {bus: first.setdefault(groups[bus], bus) for bus in network.buses}
    network.aliases = {alias: fused[bus] for alias, bus in network.aliases.items() if bus in fused} | fused
    return fused


def _as_shunt(link: Link) -> dict[str, Any] | None:
    """A branch that is open at one end, or has both at one bus, still draws its charging current."""
    if not link.shunt or not any(link.closed) or (all(link.closed) and link.ends[0] != link.ends[1]):
        return None
    end = link.closed.index(True)
    half = link.shunt / 2
    drawn = link.shunt if all(link.closed) else (half + half / (1 + link.impedance * half)) / (link.tap, 1)[end] ** 2
    return {"shunt": f"open {link.name}", "bus": link.ends[end], "p_mw": max(drawn.real, 0.0), "q_mvar": -drawn.imag}


def _merge_parallel(links: list[Link]) -> list[Link]:
    """The rating is the current at which the first of them is full. With unequal taps they stay a loop."""
    merged: dict[Any, Link] = {}
    for link in links:
        untapped = isclose(link.tap, 1)
        key = (frozenset(link.ends) if untapped else (link.ends, round(link.tap, 9))) if all(link.closed) else id(link)
        if other := merged.get(key):
            both = (other, link)
            impedance = 1 / sum(1 / (one.impedance or 1e-15) for one in both)
            rating = min(one.max_mva * abs((one.impedance or 1e-15) / impedance) for one in both)
            link = replace(
                other,
                name=f"{other.name} + {link.name}",
                impedance=impedance,
                shunt=other.shunt + link.shunt,
                max_mva=rating,
            )
        merged[key] = link
    return list(merged.values())


def _branch(link: Link, network: ImportedNetwork) -> dict[str, Any]:
    base_ohm = min(network.buses[bus]["vn_kv"] for bus in link.ends) ** 2 or 1.0
    ohms = link.impedance * base_ohm
    microsiemens = link.shunt / base_ohm * 1e6
    return {
        **{"branch": link.name, "from_bus": link.ends[0], "to_bus": link.ends[1], "closed": all(link.closed)},
        **{"r_ohm": ohms.real, "x_ohm": ohms.imag, "max_mva": link.max_mva},
        **{"g_us": microsiemens.real, "b_us": microsiemens.imag},
        **({} if isclose(link.tap, 1) else {"tap_ratio": link.tap, "tap_bus": link.ends[0]}),
    }
