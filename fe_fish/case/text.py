"""Decoding of the text files that users bring."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from fe_fish.errors import InputError

LARGEST = 500e6  # bytes of a text file or table, after unpacking

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WESTERN = "cp1252"
# Japanese, Chinese, Korean, Taiwanese and Cyrillic. All keep the separators, the quotation mark and the line ends.
_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1251", "koi8_r", "cp866")
# What Western text does not have: a run of accented letters, or a byte that its page lacks.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_UNDECODED = re.compile("[\udc80-\udcff]")  # bytes that are not UTF-8, as the handler "surrogateescape" leaves them
_SAMPLE = 200_000  # bytes from which a code page is guessed


def checked_encoding(name: str) -> str:
    """The name of a code page, which is refused unless Python knows it."""
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"'{name}' is not a code page; try cp932, gbk, big5, cp949, cp1251 or cp1252") from None
    return name


class Decoded(NamedTuple):
    """A file's text, and its code page if that had to be guessed."""

    text: str  # with plain line ends and spaces
    guess: str = ""  # the code page, if nothing proved it


def read_bytes(path: Path) -> bytes:
    """A file's bytes. One that cannot be read, or is larger than LARGEST, is refused."""
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f"{path} is larger than {LARGEST / 1e6:.0f} MB; cut it down to what the case needs")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text with plain line ends, in this encoding or else in the one that its bytes suggest."""
    return decode(read_bytes(path), path, encoding).text


def decode(raw: bytes, path: Path, encoding: str | None = None, expected: Collection[str] = ()) -> Decoded:
    """The text of a file in Unicode or in a code page. Finding one of the `expected` names proves which page it is."""
    unicode = _unicode_form(raw)
    encoding = encoding and checked_encoding(encoding)
    if encoding and unicode and codecs.lookup(encoding).name[:5] != unicode[:5]:
        raise InputError(f"{path} is in {unicode.removesuffix('-sig')}, not in {encoding}; remove `encoding`")
    try:
        if known := unicode or encoding:
            text = raw.decode(known)
            guess = ""
        else:
            text, guess = _guessed(raw, expected)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: this is not {unicode or encoding}; save the file as UTF-8") from None
    if text.count("\0") > len(text) / 4 or re.search("[\x01-\x08]", text[:1000]):
        raise InputError(f"{path} is not a text file; if it should be, save it as UTF-8")
    text = unicodedata.normalize("NFC", text.replace("\0", "")).replace("\N{NO-BREAK SPACE}", " ")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```\w*$", "", text)  # copied with its code fence
    return Decoded(text, guess)


def _unicode_form(raw: bytes) -> str:
    """The form of Unicode that a file's first bytes prove, if any."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "")
    if not marked and 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return marked


def _guessed(raw: bytes, expected: Collection[str]) -> tuple[str, str]:
    """The text, and the code page if it is only a guess."""
    as_utf8 = raw.decode("utf-8", "surrogateescape")
    stray = len(_UNDECODED.findall(as_utf8))
    if not stray:
        return as_utf8, ""
    possible = [page for page in (WESTERN, *_CODE_PAGES) if _decodes(raw, page)]
    foreign = [name.casefold() for name in expected if not name.isascii()]
    found = {page: sum(name in raw.decode(page).casefold() for name in foreign) for page in possible if foreign}
    if max(found.values(), default=0) > sum(name in as_utf8.casefold() for name in foreign):
        return raw.decode(max(found, key=found.__getitem__)), ""
    if len(re.findall("[\xc0-\xff]", as_utf8)) >= stray:  # Western UTF-8, with a letter typed into it elsewhere
        return _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(WESTERN, "replace"), as_utf8), "utf-8"
    page = WESTERN if WESTERN in possible and not _NOT_WESTERN.search(raw) else _likeliest(raw, possible)
    return raw.decode(page), page


def _decodes(raw: bytes, page: str) -> bool:
    try:
        raw.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _likeliest(raw: bytes, pages: list[str]) -> str:
    """The likeliest of these code pages, judged by the words that are not ASCII, which the rest would drown."""
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", raw[: 50 * _SAMPLE]))
    others = [page for page in pages if page != WESTERN]
    if "cp949" in others and re.search("[^\x00-\x7f\uac00-\ud7a3]", b"".join(words).decode("cp949", "replace")):
        others.remove("cp949")  # most bytes can be read in it, but Korean is written in Hangul
    best = from_bytes(b" ".join(words)[:_SAMPLE], cp_isolation=others, threshold=1.0, enable_fallback=False).best()
    return best.encoding if best and best.encoding in others else others[0]
