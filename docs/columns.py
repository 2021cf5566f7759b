"""Writes columns.md from the schema: python docs/columns.py."""

import inspect
from math import inf
from pathlib import Path

from cases.parsing import profiles
from cases.parsing.keys import GROWTH, KEYS
from planning.data.schema import ANY, Column, columns_of
from planning.study.study import TABLES

PAGE = Path(__file__).with_suffix(".md")


def _row(name: str, column: Column) -> str:
    default = "required" if column.required else "none" if column.default in (None, inf) else str(column.default)
    kind = {str: "text", bool: "true or false", int: "whole number", float: "number"}[column.kind]
    if column.choices:
        kind = " or ".join(f"`{choice}`" for choice in column.choices)
    elif column.refers:
        kind = f"a name in `{column.refers}.csv`"
    elif column.within is not ANY:
        kind += f", {column.within.words}"
    shown = default.lower() if column.kind is bool else default.removesuffix(".0")
    return f"| `{name}` | {'the folder' if name == 'name' else shown} | {kind} | {column.meaning} |"


def _section(title: str, about: str, columns: dict[str, Column]) -> str:
    rows = (_row(name, column) for name, column in columns.items())
    return "\n".join([f"## {title}", "", about, "", "| Name | Default | Value | Meaning |", "|---|---|---|---|", *rows])


def page() -> str:
    about = "`base` names another study to start from: see [Studies](studies.md#starting-from-another-study)."
    sections = [_section("study.toml", about, KEYS | {GROWTH.name: GROWTH})]
    for kind in TABLES:
        title = f"{kind.TABLE}.csv" + " (optional)" * (not kind.REQUIRED)
        sections.append(_section(title, inspect.getdoc(kind) or "", {c.name: c for c in columns_of(kind)}))
    about = "One row for each step of each scenario. Every further column is a profile, under any name."
    sections.append(_section("profiles.csv", about, {column.name: column for column in profiles.COLUMNS}))
    head = "# Keys and columns\n\n<!-- Written by columns.py, from the schema that the reader uses. -->"
    return "\n\n".join([head, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
