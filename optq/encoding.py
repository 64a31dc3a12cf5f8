"""Detects the text encoding of a study, a model file or a file of records."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from optq import limits
from optq.errors import InputError, notice

# The longer marks come first, since UTF-32's starts with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),  # Windows
    *("gbk", "cp932", "cp949", "cp950", "euc_jp"),  # East Asia
    *("mac_roman", "cp850", "cp437", "cp852", "cp866", "iso8859_2", "iso8859_15", "koi8_r"),  # older systems
)
STRAY_BYTES = "optq.stray_bytes"  # an error handler for `decode`, which reads invalid bytes as Windows-1252
_ASCII_IN_UTF16 = re.compile(rb"\x00[\s!-~]|[\s!-~]\x00")  # one of its two bytes is zero


def detect_encoding(data: bytes, words: Sequence[str] = ()) -> str:
    """UTF-8, unless the bytes show another. `words` that the text should hold tell one code page from another."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    opening = data[:200]
    if _ASCII_IN_UTF16.match(opening) or opening.count(0) > len(opening) / 4:
        return "utf-16-be" if opening[::2].count(0) > opening[1::2].count(0) else "utf-16-le"
    # Digits and separators are the same in every code page, so it matters only for the words that are looked for.
    foreign = [_folded(word) for word in words if not word.isascii()]
    if not foreign:
        return "utf-8"
    for encoding in ("utf-8", *CODE_PAGES):
        text = _folded(data.decode(encoding, STRAY_BYTES))
        if all(word in text for word in foreign):
            return encoding
    return "utf-8"


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _as_windows_letters(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows_letters)


def read_text(path: Path) -> str:
    """The text of a file, in whatever encoding it was saved, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path.", str(path)) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES:,} bytes. Is it the right file?", str(path))
    encoding = detect_encoding(data)
    text = _decoded(data, encoding)
    if text is None and encoding == "utf-8":
        text = _decoded(data, "cp1252")
        if text is not None:
            notice(f"{path} is not UTF-8, so it is read as Windows-1252. If letters look wrong, save it as UTF-8.")
    if text is None:
        raise InputError("is not a text file. Save the study as plain text, in UTF-8.", str(path))
    return unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", text))


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return None
    return None if re.search("[\0-\x08]", text) else text
