"""Read text as any editor or spreadsheet saves it."""

import codecs
import re
from pathlib import Path

#: No header or list is longer. Reading a mistaken data file as text would take minutes.
MAX_TEXT_BYTES = 2**26


def read_lines(path: Path) -> list[str]:
    """Return the lines of a text file in any common encoding.

    Blank lines are kept, so that line numbers stay correct. Unusual space characters become
    ordinary spaces.
    """
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(
            f"it is too large for a text file. The limit is {MAX_TEXT_BYTES >> 20} MiB."
        )
    text = _decoded(path.read_bytes())
    text = re.sub("[\ufeff\u200b\x1a\0]", "", re.sub(r"[^\S\t\r\n]", " ", text))
    return re.split(r"\r*\n|\r", text)


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if content[:64].count(0) > len(content[:64]) / 4:  # This is UTF-16 without a byte order mark.
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    # Bytes that are not UTF-8 are read as Windows-1252. A wrong guess affects only names.
    return re.sub(
        "[\udc80-\udcff]",
        lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"),
        content.decode("utf-8", "surrogateescape"),
    )
