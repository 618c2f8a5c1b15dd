"""Text files in the encodings that editors and spreadsheets write."""

import codecs
from pathlib import Path

from aircomp._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, largest_bytes: int, code_page: str | None = None) -> str:
    """With plain line ends. `code_page` is tried if the file is not Unicode."""
    try:
        with open(path, "rb") as file:
            data = file.read(largest_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > largest_bytes:
        raise InputError(f"{path} is past the size limit of {largest_bytes // 2**20} MiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or code_page is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path} is not valid {encoding.upper()} at line {line}. Save it as UTF-8") from error
        text = data.decode(code_page, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\r\n", "\n")  # as Python's CSV writers leave it on Windows, in a file opened as text
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
