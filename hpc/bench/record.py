"""A benchmark's folder."""

import json
import platform
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from hpc.bench.runner import Row, cores
from planning.tables import csv_text

FORMAT = 1
JSON, CSV = "bench.json", "bench.csv"
_PACKAGES = ("feederplan", "highspy", "pyomo", "mpi-sppy", "mpi4py", "mpich", "numpy", "scipy", "power-grid-model")


def machine() -> dict[str, Any]:
    processor, versions = platform.processor(), {"python": platform.python_version()}
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "processor": processor,
        "cores": cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def write(folder: Path, rows: Sequence[Row], **more: Any) -> None:
    record = {"format": FORMAT, "machine": machine(), "rows": rows, **more}
    (folder / JSON).write_text(json.dumps(record, indent=2) + "\n")
    columns = dict.fromkeys(name for row in rows for name in row)
    (folder / CSV).write_text(csv_text({name: [row.get(name) for row in rows] for name in columns}, digits=10), "utf-8")
