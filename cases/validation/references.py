"""Checks across tables: names that clash or dangle, and the shape of the network."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cases.parsing.keys import Entries
from cases.parsing.rows import Rows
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

_MOST_GROWTH = 1e6
_HINTS = 20  # finding the nearest name takes time, so only the first few faults get one


def drop_duplicates(tables: Mapping[str, Rows]) -> Iterator[str]:
    first: dict[tuple[str, str], tuple[Rows, Row]] = {}
    for table in tables.values():
        kept = []
        for row in table.rows:
            other_table, other = first.setdefault(
                ("asset" if isinstance(row, Asset) else row.TABLE, row.name), (table, row)
            )
            if other is row:
                kept.append(row)
            elif not (isinstance(row, Trend) and {row.line, other.line} & table.flawed):
                remedy = "Merge the rows." if isinstance(row, Trend) else "Rename one."
                there = f"{other_table.label}, row {other.line}"
                yield f'{table.place(row, row.KEY)}: "{row.name}" is in {there} too. {remedy}'
        # A row whose name is taken may still be the one that feeds a bus.
        table.whole &= len(kept) == len(table.rows) or not isinstance(
            kept[0] if kept else None, Branch | Substation | Island | None
        )
        table.rows = kept


def drop_dangling(tables: Mapping[str, Rows], names: Mapping[str, Collection[str]]) -> Iterator[str]:
    """`names` has the tables whose names are all known. A row that refers to another is dropped unseen."""
    hints = _HINTS
    for table in tables.values():
        referring = [column for column in columns_of(type(table.rows[0])) if column.refers] if table.rows else []
        kept = []
        for row in table.rows:
            cells = [(column, value) for column in referring if (value := getattr(row, column.name)) is not None]
            dangling = [(column, value) for column, value in cells if value not in names.get(column.refers or "", ())]
            for column, value in dangling:
                if column.refers in names and value:
                    hints -= 1
                    hint = suggestion(
                        value, names[column.refers or ""] if hints >= 0 else (), "Add it there, or change it here."
                    )
                    where = "a column of" if column.refers == "profiles" else "in"
                    yield f'{table.place(row, column.name)}: "{value}" is not {where} {column.refers}.csv.{hint}'
                table.flawed.add(row.line)
            if all(column.refers == "profiles" for column, _ in dangling):
                kept.append(row)
        table.whole &= len(kept) == len(table.rows)
        table.rows = kept


def network_faults(study: Study, tables: Mapping[str, Rows]) -> Iterator[str]:
    tree = study.tree
    at_bus = dict[str, Substation | Island]()
    for source in study.sources:
        if (other := at_bus.setdefault(source.bus, source)) is not source:
            place = tables[source.TABLE].place(source, "bus")
            yield f'{place}: {other.label} is at bus "{other.bus}" too. A feeder has one substation: merge them.'
    for chord in tree.chords[:_HINTS]:
        if chord.from_bus != chord.to_bus:
            one_feeder = tree.feeder[tree.index[chord.from_bus]] == tree.feeder[tree.index[chord.to_bus]]
            loop = _listed([branch.name for branch in tree.loop(chord)], 60)
            remedy = "Open one of them" + (", or make it switchable." if study.topology.switches else ".")
            shape = "form a loop" if one_feeder else "join two substations"
            yield f"{tables[Branch.TABLE].place(chord, 'closed')}: the branches {loop} {shape}. {remedy}"
    given = [tables[kind.TABLE] for kind in (Bus, Branch, Substation, Island, Upgrade) if kind.TABLE in tables]
    if Bus.TABLE in tables and Branch.TABLE in tables and all(table.whole for table in given) and tree.roots:
        for bus in tree.unfed:
            place = tables[Bus.TABLE].place(bus, "bus")
            kinds = "closed, switchable or new" if study.topology.switches else "closed"
            yield f'{place}: no {kinds} branches lead from a substation to "{bus.name}". Connect it, or remove it.'


def switching_faults(study: Study, tables: Mapping[str, Rows]) -> Iterator[str]:
    """For a study that has no other fault."""
    late = {row.name: row for row in study.rows(Upgrade) if not row.branch and row.max_units and row.first_year > 1}
    for bus in study.topology.tree_of({b.name for b in study.topology.branches} - set(late)).unfed[:1] if late else ():
        needed = next(row for row in late.values() if study.tree.has(row.conductor(study)))
        place = tables[Upgrade.TABLE].place(needed, "first_year")
        yield f"{place}: nothing could feed {bus.label} before that year, and every bus is fed in every year. Write 1."
    reserve = study.settings.reserve
    feeder = {bus: study.tree.feeder[i] for bus, i in study.tree.index.items()}
    reserved = reserve.load_share or reserve.renewable_share or reserve.blackout_hours
    for switch in study.topology.switches if reserved else ():
        if feeder[switch.from_bus] != feeder[switch.to_bus] and any(w.name == switch.name for w in study.topology.arcs):
            new = next((row for row in study.rows(Upgrade) if row.name == switch.name and not row.branch), None)
            place = (
                tables[Upgrade.TABLE].place(new, "to_bus") if new else tables[Branch.TABLE].place(switch, "switchable")
            )
            yield f"{place}: it could move load to another feeder, but each keeps its own reserve. Drop one of them."


def scaling_faults(study: Study, entries: Entries, trends: Rows | None, profiles: Collection[str]) -> Iterator[str]:
    """Growth rates and trends of what the study does not have."""
    scalable = [*profiles, *SCALABLE]
    for name in study.settings.growth:
        if name not in scalable:
            hint = suggestion(name, scalable, 'Remove it; "none" unsets the key of a base.')
            yield f'{entries[f"growth.{name}"].origin}, growth.{name}: "{name}" is not a column of profiles.csv.{hint}'
        elif (factor := (1 + study.settings.growth[name]) ** (study.settings.years - 1)) > _MOST_GROWTH:
            place = f"{entries[f'growth.{name}'].origin}, growth.{name}"
            yield f"{place}: over the horizon this multiplies by {factor:.1e}. A rate of 5 % is written 0.05."
    rows: list[Any] = trends.rows if trends else []
    scalable += [asset.capex_trend for asset in study.assets]
    for name in dict.fromkeys(name for row in rows for name in row.factors):
        assert trends
        if name not in scalable:
            hint = suggestion(name, scalable, "Remove it.")
            yield f"{trends.label}, header, {name}: the study has no such profile or capex.<technology>.{hint}"
        elif name in study.settings.growth:
            yield f'{trends.label}, header, {name}: growth.{name} scales it too. Keep one; "none" unsets the key.'


def _listed(names: list[str], most: int) -> str:
    return ", ".join(f'"{name}"' for name in names[:most]) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )
