"""Reads text files in whatever encoding they were saved."""

import codecs
from pathlib import Path

from planning.errors import InputError

MOST_BYTES = 500_000_000  # A larger file is refused before it can fill the memory.
_MOST_STREAM_BYTES = MOST_BYTES // 10  # A pipe or a device has no size, and may never end.

# The UTF-32 marks come first, because the little-endian one starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path, label: str) -> bytes:
    """Reads a file, which messages call `label`."""
    try:
        size = path.stat().st_size if path.is_file() else 0
        if size > MOST_BYTES:
            raise InputError(f"{label}: the file has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:g} MB.")
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(_MOST_STREAM_BYTES)
    except OSError as error:
        raise InputError(f"{label}: the file cannot be read: {error.strerror}.") from None


def read_text(path: Path, label: str, warnings: list[str] | None = None) -> str:
    """Reads and decodes a file. Bytes that are not Unicode are taken for Windows-1252, with a warning."""
    data = read_bytes(path, label)
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252" and warnings is not None:
            warnings.append(f"{label}: read as Windows-1252. If its names look wrong, save it as UTF-8.")
        return text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    raise InputError(f"{label}: this is not a text file, or its encoding is damaged. Save it as UTF-8 text.")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows in the zero byte that goes with a first character from ASCII.
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]
