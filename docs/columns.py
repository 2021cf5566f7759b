"""Writes columns.md, the reference of keys and columns, from their declarations: python docs/columns.py."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from math import inf
from pathlib import Path

from cases.parsing import profiles
from cases.parsing.keys import GROWTH, KEYS
from planning.data.schema import ANY, Column, Row, columns_of
from planning.devices.base import Asset
from planning.study.study import TABLES

PAGE = Path(__file__).with_name("reference") / "columns.md"

_INTRODUCTION = """\
# Keys and columns

<!-- Written by columns.py, from the schema that the reader uses. -->

This page lists every key of `study.toml`, and every column of each table. A key or column that you leave out, and a
cell that you leave blank, takes its default. A default of "none" means that there is no value, or no limit.
Money is in the study's own currency, and [Terms](../start/terms.md) explains the other words."""

_ABOUT_SETTINGS = """\
The settings of the study. A name with a dot is a key in a section: `finance.discount_rate` is the key `discount_rate`
under `[finance]`. The further key `base` names another study to start from: see
[Study files](studies.md#starting-from-another-study)."""

_ABOUT_PROFILES = """\
The time series of the study, with one row for each time step of each scenario. Every further column is a profile, such
as a demand, a price or the output of PV. Give it any name, and refer to it by that name in the other tables."""

_TYPE_NAMES = {str: "text", bool: "true or false", int: "whole number", float: "number"}


def page() -> str:
    sections = [_INTRODUCTION, _settings_section()]
    sections += [_table_section(kind) for kind in TABLES]
    sections.append(_section("profiles.csv", _ABOUT_PROFILES, profiles.COLUMNS))
    return "\n\n".join(sections) + "\n"


def _settings_section() -> str:
    keys = {dotted_name: replace(column, name=dotted_name) for dotted_name, column in KEYS.items()}
    keys["name"] = replace(keys["name"], default="the name of the folder")
    return _section("study.toml", _ABOUT_SETTINGS, [*keys.values(), GROWTH])


def _table_section(kind: type[Row]) -> str:
    title = f"{kind.TABLE}.csv" if kind.REQUIRED else f"{kind.TABLE}.csv (optional)"
    columns = {column.name: column for column in columns_of(kind)}
    if issubclass(kind, Asset):
        columns["technology"] = replace(columns["technology"], default=kind.TECHNOLOGY)
    return _section(title, inspect.getdoc(kind) or "", columns.values())


def _section(title: str, about: str, columns: Iterable[Column]) -> str:
    lines = [f"## {title}", "", about, "", "| Name | Default | Value | Meaning |", "|---|---|---|---|"]
    for column in columns:
        lines.append(f"| `{column.name}` | {_default(column)} | {_allowed_values(column)} | {column.meaning} |")
    return "\n".join(lines)


def _default(column: Column) -> str:
    if column.required:
        return "required"
    if column.default in (None, inf):
        return "none"
    if column.kind is bool:
        return str(column.default).lower()
    return str(column.default).removesuffix(".0")


def _allowed_values(column: Column) -> str:
    if column.choices:
        return " or ".join(f"`{choice}`" for choice in column.choices)
    if column.refers == profiles.TABLE:
        return f"a column of `{column.refers}.csv`"
    if column.refers:
        return f"a name in `{column.refers}.csv`"
    if column.within is ANY:
        return _TYPE_NAMES[column.kind]
    return f"{_TYPE_NAMES[column.kind]}, {column.within.words}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
