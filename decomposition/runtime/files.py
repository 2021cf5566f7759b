"""Writes that a kill or a full disk cannot leave half done."""

import os
from contextlib import suppress
from pathlib import Path

PARTIAL = ".partial"  # ends the name of a file that is still being written


def write_atomically(path: Path, data: bytes, keep_old_as: Path | None = None) -> None:
    partial = path.with_name(path.name + PARTIAL)
    try:
        partial.write_bytes(data)
        publish(partial, path, keep_old_as)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def publish(partial: Path, path: Path, keep_old_as: Path | None = None) -> None:
    """Gives a finished file its name, once it is on the disk."""
    with partial.open("rb") as file:
        os.fsync(file.fileno())
    if keep_old_as and path.exists():
        keep_old_as.unlink(missing_ok=True)
        try:
            keep_old_as.hardlink_to(path)  # so that there is no moment without a file at `path`
        except OSError:
            path.replace(keep_old_as)
    partial.replace(path)
