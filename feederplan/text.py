"""Plain text for a terminal or a log."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

WARNING_PREFIX = "Warning: "  # a process that relays the log of its ranks knows a warning by this


def say(text: str) -> None:
    """Writes progress to standard error. If nobody reads that any more, the run goes on without it."""
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def warn(text: str) -> None:
    say(WARNING_PREFIX + text)


def show(*lines: str) -> None:
    """Writes a command's answer to standard output."""
    print(printable("\n".join(lines)), flush=True)


def printable(text: str) -> str:
    """Escapes control characters, so that a user's name stays text and cannot steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def aligned(rows: Iterable[Sequence[Any]], sides: str, indent: str = "  ") -> list[str]:
    """The lines of a table. `sides` has a < for each column that is aligned left, and a > for each other."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)]
        lines.append(indent + "  ".join(padded).rstrip())
    return lines
