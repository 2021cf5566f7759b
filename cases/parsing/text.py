"""Text files, in whatever encoding they were saved."""

import codecs
from pathlib import Path

from cases.validation.limits import MOST_BYTES
from planning.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, label: str) -> bytes:
    try:
        if path.is_file() and (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(f"{label}: the file has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:g} MB.")
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(MOST_BYTES // 10)
    except OSError as error:
        raise InputError(f"{label}: the file cannot be read: {error.strerror}.") from None


def read_text(path: Path, label: str, warnings: list[str] | None = None) -> str:
    """Bytes that are not Unicode are taken for Windows-1252, with a warning."""
    data = read_bytes(path, label)
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1] or ["utf-8", "cp1252"]
    if len(encodings) > 1 and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and warnings is not None:
                warnings.append(f"{label}: read as Windows-1252. If its names look wrong, save it as UTF-8.")
            return text.lstrip("\ufeff").removesuffix("\x1a")
    raise InputError(f"{label}: this is not a text file, or its encoding is damaged. Save it as UTF-8 text.")
