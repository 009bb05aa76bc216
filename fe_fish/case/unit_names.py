"""Units as fisheries scientists and oceanographers spell them, put into the words that pint knows.

pint alone reads "mt" as a millitonne, "k" as Boltzmann's constant and "degree" as a plain 0.017. So each word is
first looked up here, and one that has two meanings at sea is refused.
"""

import hashlib
import re
import sys
from functools import cache
from typing import Any

import pint

from fe_fish.caches import filled_once
from fe_fish.errors import InputError

_NO_UNIT = r"|no ?units?|none|unitless|dimensionless|n/a|-"
_PHRASES = {
    r"\bdeg(rees?)?[ _.]*c(elsius|entigrade)?\b|° ?c\b|\bcelsius\b": "degC",
    r"\bdeg(rees?)?[ _.]*k(elvin)?\b|° ?k\b|\bkelvins?\b": "K",
    r"\bdeg(rees?)?[ _.]*f(ahrenheit)?\b|° ?f\b": "degF",
    r"\b(metric |m\.)t(on(ne)?s?)?\b\.?": "tonne",
    r"\b(short|long) tons?\b": r"\1_ton",
    r"\bnautical miles?\b|\bn\.? ?miles?\b|\bn\. ?mi?\b\.?": "nautical_mile",
    r"\bstatute miles?\b": "statute_mile",
    r"\b(sq\.?|square) ([a-z_]+)": r"\2^2",
    r"\barc[ -]?min(ute)?s?\b": "arcminute",
    r"\bper\b": "/",
}
# Words whose meaning depends on their capitals, with pint's name for each.
_EXACT_WORDS = {
    "K": "kelvin",
    "C": "degC",
    "NM": "nautical_mile",
    "Mt": "megatonne",
    "Gt": "gigatonne",
    "uM": "micromolar",
    "μM": "micromolar",
    "mM": "millimolar",
    "Gg": "gigagram",
    "Mg": "megagram",
    "Tg": "teragram",
} | {name: name for name in ("kB", "MB", "GB", "TB", "MiB", "GiB", "degC", "degF", "delta_degC")}
# Words that mean the same in upper and lower case, with pint's name for each.
_WORDS = {
    "k": "kelvin",
    "c": "degC",
    "mt": "tonne",
    "kn": "knot",
    "kts": "knot",
    "y": "year",
    "yrs": "year",
    "mo": "month",
    "quarter": "trimester",
    "quarters": "trimester",
    "kgs": "kilogram",
    "statute_mile": "mile",
    "fish": "dimensionless",
    "individuals": "dimensionless",
    "ind": "dimensionless",
    "psu": "dimensionless",
}
_AMBIGUOUS_WORDS = {
    "tons?": "could be metric, short or long; write 't', 'short ton' or 'long ton'",
    "miles?|mi": "could be nautical or statute; write 'nmi' or 'statute mile'",
    "nm": "is a nanometre to some and a nautical mile to others; write 'nmi'",
    "fm": "is a femtometre to some and a fathom to others; write 'fathom'",
    "gr": "is a grain to some and a gram to others; write 'g'",
    "kt": "could be knots or kilotonnes here; write 'knot' or 'kilotonne'",
}
_FACTORS = {r"'?000'?s?|thousands?": 1e3, r"millions?": 1e6, r"hundreds?": 1e2}
_WORD = re.compile(r"[^\W\d²³¹⁰-⁹]+")


@cache
def registry() -> Any:
    """Return the package's one registry of pint's units, which is built on first use.

    pint takes longer to parse its definitions than the rest of loading a case does, so they are kept in the cache.
    """
    installation = hashlib.sha256(f"{pint.__file__} {pint.__version__} {sys.version}".encode()).hexdigest()[:12]
    try:
        parsed = filled_once(f"units-{installation}", lambda folder: pint.UnitRegistry(cache_folder=folder))
        units: Any = pint.UnitRegistry(cache_folder=parsed)
    except Exception:  # the cache cannot be written, or is damaged, in which case unpickling can raise anything
        units = pint.UnitRegistry()
    units.define("trimester = year / 4")  # since pint's quarter is a weight
    return units


def split_factor(text: str) -> tuple[float, str]:
    """Split a unit into its leading factor and the rest: "1000 t" gives (1000.0, "t"), and "kg" gives (1.0, "kg").

    The factor is a power of ten, in digits or in words such as "thousand".
    """
    text = re.sub(r"^(in |[x*\N{MULTIPLICATION SIGN}] ?(?=1))", "", text.strip(), flags=re.IGNORECASE)
    for pattern, factor in _FACTORS.items():
        if match := re.fullmatch(rf"(?:{pattern})(?![\da-z])\s*(?:of )?(.*)", text, re.IGNORECASE):
            return factor, match[1]
    if match := re.fullmatch(r"(?:10(?:\^|\*\*)|1e)([-+]?\d{1,2})(?![\d^*.])\s*(.*)", text, re.IGNORECASE):
        return 10.0 ** int(match[1]), match[2]
    if match := re.fullmatch(r"(10+|1(?:[, ]000)+)'?s?(?![\d^*.,])\s*(?:of )?(.*)", text):
        return 10.0 ** match[1].count("0"), match[2]
    return 1.0, text


def parse_unit(text: str, kt: str = "") -> Any:
    """Return the pint unit that a text names. A temperature inside a compound unit is a difference.

    `kt` is pint's name for what the word "kt" means here, "knot" or "kilotonne". If it is empty, that word is refused.
    Raises InputError for a unit that is unknown or ambiguous.
    """
    try:
        spelled = _in_pints_spelling(text, kt)
        if re.search(r"(\^|\*\*)[\s(+-]*[\d.]+[\s)]*(\^|\*\*)", spelled):
            raise ValueError("a tower of powers can take for ever to evaluate")
        return registry().parse_units("1" + spelled if spelled.startswith("/") else spelled)
    except InputError:
        raise
    except Exception:  # pint passes on whatever its tokenizer raises
        raise InputError(f"'{text}' is not a unit that is known; write units like 'cm', 'm/s' or '1/day'") from None


def _in_pints_spelling(text: str, kt: str) -> str:
    """Return a unit's text in the spelling that pint parses. `kt` is pint's name for the word "kt", if it has one."""
    spelled = " ".join(text.replace("\N{MICRO SIGN}", "μ").replace("\N{DEGREE CELSIUS}", "degC").split())
    if re.fullmatch(_NO_UNIT, spelled, re.IGNORECASE):
        return "1"
    spelled = re.sub(r"\w+_\w+", lambda name: name[0] if name[0] in registry() else name[0].replace("_", " "), spelled)
    for pattern, meant in _PHRASES.items():
        spelled = re.sub(pattern, meant, spelled, flags=re.IGNORECASE)
    spelled = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", spelled)  # UDUNITS writes "m s-1"
    spelled = re.sub(r"\.(?=[^\W\d])", " ", spelled)
    spelled = _WORD.sub(lambda word: _in_pints_words(word[0], text, kt), spelled)
    return spelled if spelled == "degC" else re.sub(r"\bdegC\b", "kelvin", spelled)


def _in_pints_words(word: str, text: str, kt: str) -> str:
    """Return pint's name for one `word` of the unit `text`, with `kt` for "kt". Refuse a word with two meanings."""
    if word in _EXACT_WORDS:
        return _EXACT_WORDS[word]
    lower = word.lower()
    if lower == "kt" and kt:
        return kt
    for pattern, problem in _AMBIGUOUS_WORDS.items():
        if re.fullmatch(pattern, lower):
            where = f" in the unit {text!r}" if word != text else ""
            raise InputError(f"'{word}'{where} {problem}")
    if lower in _WORDS:
        return _WORDS[lower]
    is_shouted = word.isupper() and word not in ("W", "J", "N")  # as in "M/S"
    return lower if is_shouted or word not in registry() or lower in ("km", "kg", "ml") else word
