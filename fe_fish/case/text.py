"""Decoding of the text files that users bring."""

import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from fe_fish.errors import InputError

LARGEST = 500e6  # bytes of a text file or table, after unpacking

_WESTERN = "cp1252"
_CANDIDATES = ["utf_8", "utf_16", "utf_32", _WESTERN]
_CURE = 'save it as UTF-8 or, for a table or a case file, name its code page, such as encoding = "cp932"'


class Decoded(NamedTuple):
    """A file's text, and its code page if that had to be assumed."""

    text: str  # with plain line ends and spaces
    guess: str = ""  # empty for Unicode, and for a code page that was stated


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes. Raises InputError if it cannot be read, or is larger than LARGEST."""
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f"{path} is larger than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    """Return the text of a file in Unicode or the Western code page, with plain line ends.

    It is decoded as by `decode`. Raises InputError if the file cannot be read, is too large, or is not text.
    """
    return decode(read_bytes(path), path).text


def decode(raw: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Decode a file's bytes in `encoding`, or else in Unicode or the Western code page. Errors name `path`.

    Returns the text, and as `guess` "cp1252" if that code page had to be assumed, or else "". Line ends and no-break
    spaces are made plain, and null bytes and Markdown's code fences are removed. Raises InputError for an unknown
    encoding, or for bytes that are not text in it.
    """
    used = encoding or _detected(raw)
    try:
        text = raw.decode(used).removeprefix("\N{BYTE ORDER MARK}")
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: this is not {used}; {_CURE}") from None
    except (LookupError, ValueError):
        raise InputError(f"encoding: '{used}' is not a code page; try cp932, gbk, big5, cp949 or cp1251") from None
    if text.count("\0") > len(text) / 4 or re.search("[\x01-\x08]", text[:1000]):
        raise InputError(f"{path} does not read as text; if it is text, {_CURE}")
    text = unicodedata.normalize("NFC", text.replace("\0", "")).replace("\N{NO-BREAK SPACE}", " ")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```\w*$", "", text)  # copied with its code fence
    return Decoded(text, used if used == _WESTERN and not encoding else "")


def _detected(raw: bytes) -> str:
    """Return the first of the candidate encodings in which the bytes are valid, or "UTF-8" if there is none.

    charset_normalizer also judges whether text reads as a language, and so misreads valid UTF-8 in tables. It is
    therefore given only one byte to judge.
    """
    match = from_bytes(
        raw, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_CANDIDATES, preemptive_behaviour=False
    ).best()
    return match.encoding if match else "UTF-8"
