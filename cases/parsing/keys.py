"""study.toml and `--set`: from keys and values to settings."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cases.parsing.cells import checked
from planning.data.schema import RATE, Column, columns_of
from planning.data.settings import FORMAT, SECTIONS, Settings
from planning.errors import InputError, suggestion

GROWTH = Column(
    "growth.<profile>",
    float,
    "Multiplies by (1+g)^(t-1). It takes any name that a trend does, but for `capex`.",
    0.0,
    RATE,
)
KEYS = {column.name: column for column in columns_of(Settings)} | {
    f"{section}.{column.name}": column for section, kind in SECTIONS.items() for column in columns_of(kind)
}


@dataclass(frozen=True)
class Entry:
    value: Any
    origin: str  # the file or flag that gave it


Entries = dict[str, Entry]  # by dotted key


def parse_toml(text: str, label: str) -> Entries:
    try:
        entries = entries_of(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), label)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label}: this is not valid TOML: {error}. Text needs quotes, and a number a point."
        ) from None
    version = entries["format"].value if "format" in entries else FORMAT
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{label}, format: {version} is newer than this feederplan reads ({FORMAT}). Upgrade it.")
    return entries


def entries_of(values: Mapping[str, Any], origin: str) -> Entries:
    """Keys may be dotted, nested or both. None stands for "none"."""

    def flat(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in table.items():
            key = f"{prefix}{name}".casefold() if f"{prefix}{name}".startswith("growth.") else f"{prefix}{name}"
            yield from flat(value, f"{key}.") if isinstance(value, Mapping) else [(key, value)]

    entries: Entries = {}
    for key, value in flat(values, ""):
        if key in entries:
            raise InputError(f"{origin}, {key}: this key is given twice. Keep one.")
        entries[key] = Entry("none" if value is None else value, origin)
    return entries


def parse_assignment(text: str) -> tuple[str, Any]:
    """One `--set KEY=VALUE`. Text needs no quotes."""
    key, equals, raw = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f'--set {text}: write KEY=VALUE, as in "--set finance.discount_rate=0.05".')
    try:
        value = tomllib.loads(f"value = {raw}")["value"]
    except (ValueError, RecursionError):
        try:
            value = float(raw)
        except ValueError:
            value = raw
    return key, raw if key in KEYS and KEYS[key].kind is str and not isinstance(value, str) else value


def read_settings(entries: Entries, default_name: str, faults: list[str]) -> Settings:
    """A key with a fault keeps its default."""
    values: dict[str, dict[str, Any]] = {"": {"format": FORMAT, "name": default_name}, "growth": {}}
    values |= {section: {} for section in SECTIONS}
    if entries.get("format", Entry("none", "")).value == "none":
        faults.append(f"study.toml, format: this key is missing. Add the line `format = {FORMAT}` at the top.")
    for key, entry in entries.items():
        section, _, name = key.partition(".") if "." in key else ("", "", key)
        column = GROWTH if section == "growth" else KEYS.get(key)
        try:
            if column is None:
                raise ValueError(f"this key is unknown.{_hint(key)}")
            if not (isinstance(entry.value, str) and entry.value == "none"):
                values[section][name] = checked(entry.value, column)
            if values[""]["format"] != FORMAT:
                raise ValueError(
                    f"{values[''].pop('format')} is not a format that this feederplan reads. Write {FORMAT}."
                )
        except ValueError as error:
            values[""]["format"] = FORMAT
            faults.append(f"{entry.origin}, {key}: {error}")

    sections: dict[str, Any] = {section: kind(**values[section]) for section, kind in SECTIONS.items()}
    settings = Settings(**values[""], **sections, growth=values["growth"])
    if settings.network.min_vm_pu > settings.network.max_vm_pu:
        key = "network.min_vm_pu" if "network.min_vm_pu" in entries else "network.max_vm_pu"
        faults.append(f"{entries[key].origin}, {key}: min_vm_pu is above max_vm_pu. Widen the band.")
    return settings


def _hint(key: str) -> str:
    if key == "base":
        return " Only a study.toml can name a base."
    last = key.rpartition(".")[2]
    for known in (*KEYS, "base"):
        if known.rpartition(".")[2] == last:
            return f' Did you mean "{known}"?' + " It belongs above the first [section]." * ("." not in known)
    return suggestion(key, [*KEYS, "base", f"growth.{last}"], "Remove it.")
