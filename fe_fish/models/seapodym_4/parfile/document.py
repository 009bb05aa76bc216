"""A parameter file as a tree, which remembers the elements that have been asked for."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from fe_fish.case.text import read_text
from fe_fish.errors import InputError

_INCLUSION = "{http://www.w3.org/2001/XInclude}"


def parse(path: Path) -> Element:
    """Return the root element of a parameter file, with its comments.

    Raises InputError unless the file is well-formed XML with the root <par>. Entities and external references are
    refused too, since they could make the text grow or read another file.
    """
    text = read_text(path).lstrip()
    parser = DefusedXMLParser(target=TreeBuilder(insert_comments=True), forbid_dtd=True)
    refusal = InputError(
        f"{path} has a DOCTYPE, an entity or an external reference. These are refused, since they can read other "
        "files; write their contents out"
    )
    try:
        parser.feed(re.sub(r"^<\?xml[^>]*>", "", text))  # whose encoding has been dealt with
        root = parser.close()
    except DefusedXmlException:
        raise refusal from None
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from None
    if any(str(element.tag).startswith(_INCLUSION) for element in root.iter()):
        raise refusal
    if root.tag != "par":
        raise InputError(f"{path} is no parameter file of SEAPODYM: its root is <{root.tag}>, not <par>")
    return root


def elements_at(root: Element, path: str) -> list[Element]:
    """Return all elements at a path of plain names below the root, such as "eF_habitat/epi"."""
    elements = [root]
    for name in path.split("/"):
        elements = [child for parent in elements for child in parent if child.tag == name]
    return elements


class Document:
    """A parameter file, whose elements are asked for by their paths below the root.

    A value that is missing or malformed raises an InputError, but a missing one takes its `default` if it has one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = parse(path)
        self._asked: set[str] = set()

    def wrong(self, element: str, problem: str) -> InputError:
        """Return, for the caller to raise, an InputError that names the file and the element with this problem."""
        return InputError(f"{self.path.name}, <{element}>: {problem}")

    def has(self, element: str) -> bool:
        """Return whether the file has the element. This does not count as asking for it."""
        return bool(elements_at(self._root, element))

    def _find(self, element: str) -> Element | None:
        """Return the element at a path, or None, and note that it has been asked for. It must not be there twice."""
        self._asked.add(element)
        found = elements_at(self._root, element)
        if len(found) > 1:
            raise self.wrong(element, f"it is there {len(found)} times; keep one")
        return found[0] if found else None

    def text(self, element: str, attribute: str = "value", default: str | None = None) -> str:
        """Return the text of an element's attribute, without the spaces around it.

        An empty attribute counts as missing.
        """
        found = self._find(element)
        text = "" if found is None else found.get(attribute, "").strip()
        if not text and default is None:
            raise self.wrong(element, "it is missing" if found is None else f"it needs the attribute {attribute}")
        return text or default or ""

    def number(self, element: str, attribute: str = "value", default: float | None = None) -> float:
        """Return an element's attribute as a finite number."""
        return self._as_number(element, self.text(element, attribute, None if default is None else repr(default)))

    def whole(self, element: str, attribute: str = "value", default: int | None = None) -> int:
        """Return an element's attribute as an integer. Raises InputError for a fraction, or beyond +-1,000,000."""
        return self._as_whole(element, self.number(element, attribute, default))

    def is_on(self, element: str, attribute: str = "value", default: bool = False) -> bool:
        """Return whether a switch is on, or `default` if it is missing. The element's attribute must be 0 or 1."""
        if (value := self.whole(element, attribute, int(default))) not in (0, 1):
            raise self.wrong(element, f"{attribute} must be 0 or 1, but is {value}")
        return bool(value)

    def is_marked(self, element: str) -> bool:
        """Return whether an element has use="true", which marks its parameter for estimation."""
        if (use := self.text(element, "use", "false")) not in ("true", "false"):
            raise self.wrong(element, f'use must be "true" or "false", but is "{use}"')
        return use == "true"

    def has_words(self, element: str) -> bool:
        """Return whether the element is there and holds any text. SEAPODYM takes an empty list as a missing one."""
        return bool(self._words_in(element))

    def _words_in(self, element: str) -> list[str]:
        """Return all the words between an element's tags, without comments; none if the element is missing."""
        found = self._find(element)
        return [] if found is None else " ".join([found.text or "", *(child.tail or "" for child in found)]).split()

    def words(self, element: str, count: int, default: str | None = None) -> list[str]:
        """Return the first `count` words of an element's text. As in SEAPODYM, there may be more.

        Without any words, the result is `count` times the `default` if there is one. Too few raise an InputError.
        """
        words = self._words_in(element)
        if not words and default is not None:
            return [default] * count
        if not self.has(element):
            raise self.wrong(element, "it is missing")
        if len(words) < count:
            raise self.wrong(element, f"it needs {count} entries, but has {len(words)}")
        return words[:count]

    def numbers(self, element: str, count: int, default: float | None = None) -> list[float]:
        """Return the first `count` words of an element's text as numbers. Without words, any `default` is repeated."""
        words = self.words(element, count, None if default is None else repr(default))
        return [self._as_number(element, word) for word in words]

    def wholes(self, element: str, count: int, default: int | None = None) -> list[int]:
        """Return the first `count` words of an element's text as integers. Without words, any `default` is repeated."""
        return [self._as_whole(element, number) for number in self.numbers(element, count, default)]

    def _as_number(self, element: str, word: str) -> float:
        """Convert a word to a finite number, or raise an InputError that names its element."""
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) or not math.isfinite(float(word)):
            raise self.wrong(element, f"'{word}' is not a number")
        return float(word)

    def _as_whole(self, element: str, number: float) -> int:
        """Convert a number to an integer, or raise an InputError if it has a fraction or exceeds a million."""
        if number % 1 or abs(number) > 1e6:
            raise self.wrong(element, f"{number:g} must be a whole number, of a million at most")
        return int(number)

    def unasked(self) -> list[str]:
        """Return the paths of the outermost elements in which nothing has been asked for."""
        reached = {path[: found.start()] for path in self._asked for found in re.finditer("/|$", path)}

        def below(parent: Element, prefix: str) -> Iterator[str]:
            """Yield the path of each outermost unread element inside `parent`, whose own path is `prefix`."""
            for child in (child for child in parent if isinstance(child.tag, str)):  # not comments
                path = prefix + child.tag
                yield from below(child, f"{path}/") if path in reached else [path]

        return list(dict.fromkeys(below(self._root, "")))
