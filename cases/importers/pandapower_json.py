"""Loads a pandapower JSON file as data alone, and gives the rows of its tables.

pandapower's own reader imports the modules and calls the classes that a file names. This one takes only
the tables, and only plain values in them.
"""

import json
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from cases.parsing.text import read_text
from planning.errors import InputError

_SCALAR_FIELDS = ("name", "f_hz", "sn_mva", "version", "format_version")
_PLAIN_DTYPES = ("bool", "boolean", "float64", "Float64", "int32", "int64", "Int32", "Int64", "uint32", "uint64")
_SKIPPED_PREFIXES = ("res_", "_")  # of the tables that hold results, or pandapower's internal state


class Element(NamedTuple):
    """One row of a pandapower table."""

    number: int  # its index in the table
    name: str  # unique within the table
    cells: dict[str, Any]  # those that are not blank


def load_net(path: Path) -> Any:
    """Returns the file's pandapower network, in the format of the installed version."""
    try:
        import pandapower
    except ImportError:
        raise InputError(
            f'{path}: reading it takes pandapower. In the clone, run: pip install ".[pandapower]"'
        ) from None
    try:
        content = json.loads(read_text(path, str(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}.") from None
    try:
        net = empty_net()
        _fill(net, content)
        # The controllers stay JSON text, on which the conversion of an older file would fail.
        controllers = net["controller"]
        net["controller"] = controllers.iloc[:0].copy()
        pandapower.convert_format(net)
        net["controller"] = controllers
    except Exception as error:  # whatever pandas or pandapower make of a malformed table
        raise InputError(f"{path}: this is no pandapower network, or it is damaged ({error!r:.200}).") from None
    return net


def empty_net() -> Any:
    """Returns a new network without elements. Copying one is twenty times as fast as making one."""
    return deepcopy(_template())


@cache
def _template() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def elements(net: Any, kind: str) -> list[Element]:
    """Returns the rows of a table. If their own names are blank or repeat, all are named after their indices."""
    table = net[kind]
    prefix = "" if kind == "bus" else kind
    names = [str(name).strip() for name in table["name"].where(table["name"].notna(), "")]
    if not all(names) or len(set(names)) < len(names):
        names = [f"{prefix}{index}" for index in table.index]
    elif all(name.isdigit() for name in names):
        names = [prefix + name for name in names]
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [
        Element(index, name, {column: value for column, value in row.items() if value is not None})
        for index, name, row in zip(table.index, names, rows, strict=True)
    ]


def plain(stored: Any) -> Any:
    """Returns the numbers, lists and attributes in a stored object, without the classes that wrap them."""
    if isinstance(stored, list):
        return [plain(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "_object" not in stored:
        return {name: plain(value) for name, value in stored.items()}
    content = stored["_object"]
    is_json = isinstance(content, str) and content.startswith(("{", "["))
    return plain(json.loads(content) if is_json else content)


def _fill(net: Any, content: Any) -> None:
    # The network may stand at the top or under "_object", and there it may be JSON text in its turn.
    content = content.get("_object", content)
    if isinstance(content, str):
        content = json.loads(content)
    for name in _SCALAR_FIELDS:
        if isinstance(content.get(name), str | int | float):
            net[name] = content[name]
    net["format_version"] = content.get("format_version", net.version)
    net["bus"] = _data_frame(content["bus"])  # which fails for a file that is no network
    net.update(_data_frames(content))
    net["profiles"] = _data_frames(content.get("profiles") or {})


def _data_frames(content: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _data_frame(stored)
        for name, stored in content.items()
        if _is_data_frame(stored) and not name.startswith(_SKIPPED_PREFIXES)
    }


def _is_data_frame(stored: Any) -> bool:
    return isinstance(stored, dict) and "DataFrame" in str(stored.get("_class")) and stored.get("orient") == "split"


def _data_frame(stored: dict[str, Any]) -> Any:
    """Rebuilds a table. A cell that holds an object or a list stays JSON text."""
    import pandas

    split = json.loads(stored["_object"])
    rows = [[json.dumps(cell) if isinstance(cell, dict | list) else cell for cell in row] for row in split["data"]]
    table = pandas.DataFrame(rows, index=split["index"], columns=split["columns"])
    dtypes = stored.get("dtype")
    if isinstance(dtypes, dict):
        for column, dtype in dtypes.items():
            if dtype in _PLAIN_DTYPES and column in table:
                table[column] = table[column].astype(dtype)
    return table
