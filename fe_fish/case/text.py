"""Decoding of the text files that users bring."""

import codecs
import re
import unicodedata
from pathlib import Path

from fe_fish.errors import InputError

LARGEST = 500e6  # bytes of a text file or table, after unpacking

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Western text does not have: a run of accented letters, a character of UTF-8, or a byte that its page lacks.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f"{path} is larger than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(raw: bytes, path: Path) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or else a Western code page, with plain line ends and spaces."""
    encodings = [name for mark, name in _MARKS.items() if raw.startswith(mark)] or ["utf-8-sig", "cp1252"]
    if encodings[0] == "utf-8-sig" and 0 in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        if encoding == "cp1252" and 0 not in raw and (odd := _NOT_WESTERN.search(raw)):
            line = raw.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{path}, line {line}: the file is neither UTF-8 nor in a Western code page; save it as UTF-8"
            )
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                unicodedata.normalize("NFC", text)
                .replace("\r\n", "\n")
                .replace("\r", "\n")
                .replace("\N{NO-BREAK SPACE}", " ")
            )
    raise InputError(f"{path} is not a text file; if it should be, save it as UTF-8")
