"""Loads a pandapower JSON file as data alone.

pandapower's own reader imports the modules and calls the classes that a file names. This one takes only
the tables, and only plain values in them.
"""

import json
import logging
import warnings
from pathlib import Path
from typing import Any

from cases.parsing.text import read_text
from planning.errors import InputError

_PLAIN = ("name", "f_hz", "sn_mva", "version", "format_version")
_TYPES = ("bool", "boolean", "float64", "Float64", "int32", "int64", "Int32", "Int64", "uint32", "uint64")


def load_net(path: Path) -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            f'{path}: reading it takes pandapower. In the clone, run: pip install ".[pandapower]"'
        ) from None
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    try:
        content = json.loads(read_text(path, str(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}.") from None
    try:
        content = content.get("_object", content)
        content = json.loads(content) if isinstance(content, str) else content
        net = pandapower.create_empty_network()
        net.update({name: content[name] for name in _PLAIN if isinstance(content.get(name), str | int | float)})
        net["format_version"] = content.get("format_version", net.version)
        net.update({"bus": _table(content["bus"])} | _tables(content))
        net["profiles"] = _tables(content.get("profiles") or {})
        with warnings.catch_warnings(action="ignore"):
            pandapower.convert_format(net)
    except Exception as error:  # whatever pandas or pandapower make of a malformed table
        raise InputError(f"{path}: this is no pandapower network, or it is damaged ({error!r:.200}).") from None
    return net


def _tables(content: dict[str, Any]) -> dict[str, Any]:
    frames = {name: v for name, v in content.items() if isinstance(v, dict) and "DataFrame" in str(v.get("_class"))}
    return {
        name: _table(v)
        for name, v in frames.items()
        if v.get("orient") == "split" and not name.startswith(("res_", "_"))
    }


def _table(stored: dict[str, Any]) -> Any:
    import pandas

    split = json.loads(stored["_object"])
    rows = [[json.dumps(cell) if isinstance(cell, dict | list) else cell for cell in row] for row in split["data"]]
    table = pandas.DataFrame(rows, index=split["index"], columns=split["columns"])
    types = stored.get("dtype")
    for name, kind in types.items() if isinstance(types, dict) else ():
        if kind in _TYPES and name in table:
            table[name] = table[name].astype(kind)
    return table
