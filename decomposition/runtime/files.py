"""Writes files so that a killed process or a full disk cannot leave one half written."""

import os
from contextlib import suppress
from pathlib import Path

PARTIAL = ".partial"  # ends the name of a file that is still being written


def write_atomically(path: Path, data: bytes, keep_old_as: Path | None = None) -> None:
    """Replaces the file at `path` in one step. Given `keep_old_as`, the old file lives on under that name."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        partial.write_bytes(data)
        publish(partial, path, keep_old_as)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def publish(partial: Path, path: Path, keep_old_as: Path | None = None) -> None:
    """Flushes a finished file to the disk, and then renames it to `path`."""
    with partial.open("rb") as file:
        os.fsync(file.fileno())
    if keep_old_as and path.exists():
        keep_old_as.unlink(missing_ok=True)
        try:
            keep_old_as.hardlink_to(path)  # so that there is no moment without a file at `path`
        except OSError:  # the file system has no hard links
            path.replace(keep_old_as)
    partial.replace(path)
