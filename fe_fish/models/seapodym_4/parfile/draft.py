"""The entries of a case while they are gathered from a parameter file."""

import os
from pathlib import Path
from typing import Any

from fe_fish.errors import warn
from fe_fish.models.seapodym_4.parfile.document import Document
from fe_fish.models.seapodym_4.parfile.links import Link

HOME = "SEAPODYM_HOME"  # the variable that stands in the paths of published files


class Draft:
    """`entries` go by their dotted names. `bounds` has those of each parameter that the file frees."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.species = document.words("sp_name", 1)[0]
        self.entries: dict[str, Any] = {}
        self.bounds: dict[str, list[str | float]] = {}
        self.idle: set[str] = set()  # elements that this file's own switches leave without effect

    def folder(self, element: str) -> str:
        """That of fishery data or of tags, which is by default that of the forcing."""
        return self.document.text(element, default=self.document.text("strdir", default=""))

    def path(self, *parts: str) -> Path:
        """As SEAPODYM joins one, with nothing between its parts."""
        written = "".join(parts)
        return Path(written.replace(f"${{{HOME}}}", os.environ[HOME]) if HOME in os.environ else written)

    def files(self, folder: str, element: str) -> list[Path]:
        """Those that an element such as `file_tag_data` lists."""
        document = self.document
        count = document.whole(f"{element}/nb_files", self.species)
        names = (document.text(f"{element}/{self.species}", f"file{n}") for n in range(1, count + 1))
        return [self.path(self.folder(folder), name) for name in names]

    def marked_range(self, element: str) -> tuple[float, float] | None:
        """The bounds that an element such as `variable` gives, if it asks for estimation."""
        document = self.document
        return (
            (document.number(element, "min"), document.number(element, "max")) if document.is_marked(element) else None
        )

    def take(self, link: Link, bounds: tuple[float, float] | None, default: float | None = None) -> None:
        """Add a parameter, which is free if it has `bounds`. SEAPODYM moves a free one into those."""
        number = self.document.number(link.element, link.attribute, default)
        if bounds:
            low, high = bounds
            if low >= high:
                raise self.document.wrong(link.element, f"its min of {low:g} must be below its max of {high:g}")
            if not low <= number <= high:
                inside = min(0.001, (high - low) / 100)
                moved = low + inside if number < low else high - inside
                warn(f"<{link.element}> is {number:g}, outside its bounds. As in SEAPODYM, it is taken as {moved:g}.")
                number = moved
            self.bounds[link.name] = [link.written(end) for end in (bounds[::-1] if link.is_inverse else bounds)]
        self.entries[link.entry] = link.written(number)
