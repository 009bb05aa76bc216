"""The code of the README and the manual."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIALS = [ROOT / "docs/first-assessment.md", ROOT / "docs/first-form.md"]
_FENCED = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    """A fenced block of code on a page."""

    language: str
    file: str  # the name under which the reader is told to save it, or ""
    text: str


def blocks(page, language=None):
    """Return a page's fenced blocks, or only those in one language."""
    return [Block(*found) for found in _FENCED.findall(page.read_text()) if language in (None, found[0])]


def commands(page):
    """Return the lines of a page's shell blocks, and the commands that are quoted in its sentences."""
    quoted = re.findall("`([^`]+)`", _FENCED.sub("", page.read_text()))
    programs = "fe-fish ", "python -m ", "python scripts/", "pytest ", "make "
    lines = [line for block in blocks(page, "sh") for line in block.text.splitlines()]
    return lines + [text for text in quoted if text.startswith(programs)]
