"""Writes a benchmark's figures to its folder, as JSON and as CSV."""

import json
import platform
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpc.bench.runner import Row, cores
from planning.results.tables import csv_text
from planning.results.versions import versions

FORMAT = 1
JSON = "bench.json"
CSV = "bench.csv"


def machine() -> dict[str, Any]:
    """Describes the hardware and the software that the figures were measured on."""
    processor = platform.processor()
    with suppress(OSError, StopIteration):  # Linux names the model only in this file
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": processor,
        "cores": cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions(),
    }


def write(folder: Path, rows: Sequence[Row], **more: Any) -> None:
    """Both files get the rows. The further keys go only into the JSON record."""
    record = {"format": FORMAT, "machine": machine(), "rows": rows, **more}
    (folder / JSON).write_text(json.dumps(record, indent=2) + "\n")
    columns = dict.fromkeys(name for row in rows for name in row)
    table = {name: [row.get(name) for row in rows] for name in columns}
    (folder / CSV).write_text(csv_text(table, digits=10), "utf-8")
