"""Checks across tables: names that are used twice or refer to nothing, and the shape of the network.

Each check yields its faults. Those named `drop_...` also take the offending rows out of their tables as they are
iterated, so that later checks can rely on unique names and valid references.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import cast

from cases.parsing.keys import Entries
from cases.parsing.rows import MOST_HINTS, TypedTable
from planning.data.grid import Branch, Bus
from planning.data.schema import Row, columns_of
from planning.data.settings import SCALABLE
from planning.data.timeline import Trend
from planning.devices.base import Asset
from planning.devices.island import Island
from planning.devices.substation import Substation
from planning.devices.upgrade import Upgrade
from planning.errors import suggestion
from planning.study.study import Study

_MOST_GROWTH = 1e6  # A larger factor over the horizon suggests a rate that was written in per cent.
_MOST_LOOPS = 20  # A meshed network may have thousands, and the first few show what is wrong.
_MOST_LOOP_BRANCHES = 60  # The message about a longer loop only counts the rest.


def drop_duplicates(tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Keeps the first row of each name. All assets share one set of names, since a plan lists them together."""
    first_use: dict[tuple[str, str], tuple[TypedTable, Row]] = {}
    for table in tables.values():
        kept = []
        for row in table.rows:
            namespace = "asset" if isinstance(row, Asset) else row.TABLE
            other_table, other = first_use.setdefault((namespace, row.name), (table, row))
            if other is row:
                kept.append(row)
                continue
            is_trend = isinstance(row, Trend)
            if is_trend and (row.line in table.flawed or other.line in table.flawed):
                continue  # a trend's name holds its year, which may be a stand-in
            remedy = "Merge the rows." if is_trend else "Rename one."
            other_place = f"{other_table.label}, row {other.line}"
            yield f'{table.place(row, row.KEY)}: "{row.name}" is in {other_place} too. {remedy}'

        # A dropped row may be the one that feeds a bus, which must then not be reported as unfed.
        has_dropped = len(kept) < len(table.rows)
        if has_dropped and (not kept or isinstance(kept[0], Branch | Substation | Island)):
            table.is_complete = False
        table.rows = kept


def drop_dangling(tables: Mapping[str, TypedTable], names: Mapping[str, Collection[str]]) -> Iterator[str]:
    """Drops the rows that refer to a name which does not exist. A row that only lacks its profile is kept.

    `names` holds the names in each table that could be read. A reference to any other table gets no message,
    because that table has one already.
    """
    reported = 0
    for table in tables.values():
        if not table.rows:
            continue
        references = {column.name: column.refers for column in columns_of(type(table.rows[0])) if column.refers}
        kept = []
        for row in table.rows:
            keep = True
            for column, target in references.items():
                value = getattr(row, column)
                if value is None or value in names.get(target, ()):
                    continue
                table.flawed.add(row.line)
                if target != "profiles":
                    keep = False
                if target in names and value:
                    candidates = names[target] if reported < MOST_HINTS else ()
                    hint = suggestion(value, candidates, "Add it there, or change it here.")
                    where = "a column of" if target == "profiles" else "in"
                    yield f'{table.place(row, column)}: "{value}" is not {where} {target}.csv.{hint}'
                    reported += 1
            if keep:
                kept.append(row)
            else:
                table.is_complete = False
        table.rows = kept


def network_faults(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Checks that the network is radial: each bus has exactly one path to exactly one source."""
    yield from _sources_at_one_bus(study, tables)
    yield from _loops(study, tables)
    yield from _unfed_buses(study, tables)


def _sources_at_one_bus(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    at_bus = dict[str, Substation | Island]()
    for source in study.sources:
        other = at_bus.setdefault(source.bus, source)
        if other is not source:
            place = tables[source.TABLE].place(source, "bus")
            yield f'{place}: {other.label} is at bus "{other.bus}" too. A feeder has one substation: merge them.'


def _loops(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    for chord in study.tree.chords[:_MOST_LOOPS]:
        if chord.from_bus == chord.to_bus:
            continue  # the row's own check has reported it
        place = tables[Branch.TABLE].place(chord, "closed")
        branches = _listed([branch.name for branch in study.tree.loop(chord)])
        shape = "join two substations" if _joins_two_feeders(study, chord) else "form a loop"
        remedy = "Open one of them, or make it switchable." if study.topology.switches else "Open one of them."
        yield f"{place}: the branches {branches} {shape}. {remedy}"


def _unfed_buses(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    if Bus.TABLE not in tables or Branch.TABLE not in tables or not study.tree.roots:
        return
    given = [tables[kind.TABLE] for kind in (Bus, Branch, Substation, Island, Upgrade) if kind.TABLE in tables]
    if not all(table.is_complete for table in given):
        return
    for bus in study.tree.unfed:
        place = tables[Bus.TABLE].place(bus, "bus")
        kinds = "closed, switchable or new" if study.topology.switches else "closed"
        yield f'{place}: no {kinds} branches lead from a substation to "{bus.name}". Connect it, or remove it.'


def switching_faults(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Checks the new and the switchable branches of a study that has no other fault."""
    yield from _lines_that_come_too_late(study, tables)
    yield from _switches_between_reserves(study, tables)


def _lines_that_come_too_late(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Reports a bus that depends on a new line which cannot be built in the first year."""
    late = {row.name: row for row in study.rows(Upgrade) if not row.branch and row.max_units and row.first_year > 1}
    if not late:
        return
    available = {branch.name for branch in study.topology.branches} - set(late)
    unfed = study.topology.tree_of(available).unfed
    if unfed:
        needed = next(row for row in late.values() if study.tree.has(row.conductor(study)))
        place = tables[Upgrade.TABLE].place(needed, "first_year")
        bus = unfed[0]
        yield f"{place}: nothing could feed {bus.label} before that year, and every bus is fed in every year. Write 1."


def _switches_between_reserves(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Reports the switches that could move load between feeders, where each feeder must hold a reserve."""
    reserve = study.settings.reserve
    if not (reserve.load_share or reserve.renewable_share or reserve.blackout_hours):
        return
    new_lines = {row.name: row for row in study.rows(Upgrade) if not row.branch}
    for switch in study.topology.switches:
        if _joins_two_feeders(study, switch) and any(arc.name == switch.name for arc in study.topology.arcs):
            if switch.name in new_lines:
                place = tables[Upgrade.TABLE].place(new_lines[switch.name], "to_bus")
            else:
                place = tables[Branch.TABLE].place(switch, "switchable")
            yield f"{place}: it could move load to another feeder, but each keeps its own reserve. Drop one of them."


def scaling_faults(
    study: Study, entries: Entries, trends: TypedTable | None, profiles: Collection[str]
) -> Iterator[str]:
    """Checks that each growth rate and each trend scales something that the study has, and that none does so twice."""
    scalable = [*profiles, *SCALABLE]
    for name, rate in study.settings.growth.items():
        key = f"growth.{name}"
        place = f"{entries[key].origin}, {key}"
        factor = (1 + rate) ** (study.settings.years - 1)
        if name not in scalable:
            hint = suggestion(name, scalable, 'Remove it; "none" unsets the key of a base.')
            yield f'{place}: "{name}" is not a column of profiles.csv.{hint}'
        elif factor > _MOST_GROWTH:
            yield f"{place}: over the horizon this multiplies by {factor:.1e}. A rate of 5 % is written 0.05."

    if trends is None:
        return
    scalable += [asset.capex_trend for asset in study.assets]
    for name in dict.fromkeys(name for row in cast(list[Trend], trends.rows) for name in row.factors):
        place = f"{trends.label}, header, {name}"
        if name not in scalable:
            hint = suggestion(name, scalable, "To scale all loads, write all_loads.")
            yield f"{place}: the study has no such profile or capex.<technology>.{hint}"
        elif name in study.settings.growth:
            yield f'{place}: growth.{name} scales it too. Keep one; "none" unsets the key.'


def _joins_two_feeders(study: Study, branch: Branch) -> bool:
    tree = study.tree
    return tree.feeder[tree.index[branch.from_bus]] != tree.feeder[tree.index[branch.to_bus]]


def _listed(names: list[str]) -> str:
    text = ", ".join(f'"{name}"' for name in names[:_MOST_LOOP_BRANCHES])
    if len(names) > _MOST_LOOP_BRANCHES:
        text += f" and {len(names) - _MOST_LOOP_BRANCHES} more"
    return text
