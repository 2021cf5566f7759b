"""Turns the keys and values of study.toml and of `--set` into a study's settings."""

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
    "A yearly growth rate g, which multiplies by (1+g)^(t-1) in year t. In place of a profile, the name may be "
    "`all_loads`, `all_fleets`, `carbon_price` or `emission_cap`, or `all_generation` for the existing units of all "
    "generators.",
    0.0,
    RATE,
)
_TOP_KEYS = {column.name: column for column in columns_of(Settings)}
_SECTION_KEYS = {f"{name}.{column.name}": column for name, kind in SECTIONS.items() for column in columns_of(kind)}
KEYS = _TOP_KEYS | _SECTION_KEYS

UNSET = "none"  # the value that gives a key its default back, since TOML has no null
_TOP = ""  # the section of the keys that stand above the first [section]


@dataclass(frozen=True)
class Entry:
    """The value of one key, before any check."""

    value: Any
    origin: str  # the file or flag that gave it

    @property
    def is_unset(self) -> bool:
        return isinstance(self.value, str) and self.value == UNSET


Entries = dict[str, Entry]  # by dotted key, such as "finance.discount_rate"


def parse_toml(text: str, label: str) -> Entries:
    """Parses a study.toml. One in a newer format is refused here, before its keys can be reported as unknown."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        entries = entries_of(tomllib.loads(text), label)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label}: this is not valid TOML: {error}. Text needs quotes, and a number a point."
        ) from None
    version = entries["format"].value if "format" in entries else FORMAT
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{label}, format: {version} is newer than this feederplan reads ({FORMAT}). Upgrade it.")
    return entries


def entries_of(values: Mapping[str, Any], origin: str) -> Entries:
    """Flattens a mapping whose keys are dotted, nested or both. A value of None unsets its key."""
    entries: Entries = {}
    for key, value in _flattened(values, prefix=""):
        if key in entries:
            raise InputError(f"{origin}, {key}: this key is given twice. Keep one.")
        entries[key] = Entry(UNSET if value is None else value, origin)
    return entries


def _flattened(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        key = f"{prefix}{name}"
        if key.startswith("growth."):
            key = key.casefold()  # it names a profile, and those are in lower case
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{key}.")
        else:
            yield key, value


def parse_assignment(text: str) -> tuple[str, Any]:
    """Parses one `--set KEY=VALUE`. The value is read as TOML, except that text needs no quotes."""
    key, equals, written = map(str.strip, text.partition("="))
    if not equals or not key:
        raise InputError(f'--set {text}: write KEY=VALUE, as in "--set finance.discount_rate=0.05".')
    value = _parse_value(written)
    takes_text = key in KEYS and KEYS[key].kind is str
    if takes_text and not isinstance(value, str):  # as in name=2030
        return key, written
    return key, value


def _parse_value(written: str) -> Any:
    try:
        return tomllib.loads(f"value = {written}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(written)  # TOML does not allow numbers such as .5
    except ValueError:
        return written


def read_settings(entries: Entries, default_name: str, faults: list[str]) -> Settings:
    """Checks every entry, and builds the settings. A key with a fault keeps its default."""
    if "format" not in entries or entries["format"].is_unset:
        faults.append(f"study.toml, format: this key is missing. Add the line `format = {FORMAT}` at the top.")

    by_section: dict[str, dict[str, Any]] = {section: {} for section in (_TOP, "growth", *SECTIONS)}
    by_section[_TOP].update(format=FORMAT, name=default_name)
    for key, entry in entries.items():
        section, name = key.split(".", 1) if "." in key else (_TOP, key)
        column = GROWTH if section == "growth" else KEYS.get(key)
        if column is None:
            faults.append(f"{entry.origin}, {key}: this key is unknown.{_hint(key)}")
        elif not entry.is_unset:
            try:
                by_section[section][name] = _checked_setting(entry.value, key, column)
            except ValueError as error:
                faults.append(f"{entry.origin}, {key}: {error}")

    sections: dict[str, Any] = {section: kind(**by_section[section]) for section, kind in SECTIONS.items()}
    settings = Settings(**by_section[_TOP], **sections, growth=by_section["growth"])
    if settings.network.min_vm_pu > settings.network.max_vm_pu:
        key = "network.min_vm_pu" if "network.min_vm_pu" in entries else "network.max_vm_pu"
        faults.append(f"{entries[key].origin}, {key}: min_vm_pu is above max_vm_pu. Widen the band.")
    return settings


def _checked_setting(value: Any, key: str, column: Column) -> Any:
    value = checked(value, column)
    if key == "format" and value != FORMAT:
        raise ValueError(f"{value} is not a format that this feederplan reads. Write {FORMAT}.")
    return value


def _hint(key: str) -> str:
    """Advises on an unknown key. A known name in the wrong section is tried before a misspelling."""
    if key == "base":
        return " Only a study.toml can name a base."
    name = key.rpartition(".")[2]
    for known in (*KEYS, "base"):
        if known == name:
            return f' Did you mean "{known}"? It belongs above the first [section].'
        if known.endswith(f".{name}"):
            return f' Did you mean "{known}"?'
    return suggestion(key, [*KEYS, "base", f"growth.{name}"], "Remove it.")
