"""The entries of a case while they are gathered from a parameter file."""

import os
from pathlib import Path
from typing import Any

from fe_fish.errors import warn
from fe_fish.models.seapodym_4.parfile.document import Document
from fe_fish.models.seapodym_4.parfile.links import Link

HOME = "SEAPODYM_HOME"  # the variable that stands in the paths of published files


class Draft:
    """The entries of a case that have been gathered from a parameter file so far.

    `entries` has them by their dotted names, and `bounds` has the bounds of each parameter that is to be estimated.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.species = document.words("sp_name", 1)[0]
        self.entries: dict[str, Any] = {}
        self.bounds: dict[str, list[str | float]] = {}
        self.unused: set[str] = set()  # elements that this file's own switches leave without effect

    def folder(self, element: str) -> str:
        """Return the folder that an element such as `strdir_tags` names, by default the folder of the forcing."""
        return self.document.text(element, default=self.document.text("strdir", default=""))

    def path(self, *parts: str) -> Path:
        """Join the parts of a path as SEAPODYM does, with nothing between them, and expand ${SEAPODYM_HOME}.

        If the environment lacks that variable, it is left as written.
        """
        written = "".join(parts)
        return Path(written.replace(f"${{{HOME}}}", os.environ[HOME]) if HOME in os.environ else written)

    def files(self, folder: str, element: str) -> list[Path]:
        """Return the paths of the files that an element such as `file_tag_data` lists.

        `folder` is the element that names their folder. Only this species' files are taken, as many as `nb_files` says.
        """
        document = self.document
        count = document.whole(f"{element}/nb_files", self.species)
        names = (document.text(f"{element}/{self.species}", f"file{n}") for n in range(1, count + 1))
        return [self.path(self.folder(folder), name) for name in names]

    def marked_range(self, element: str) -> tuple[float, float] | None:
        """Return the "min" and "max" of an element such as `variable`, or None unless it is marked for estimation."""
        document = self.document
        return (
            (document.number(element, "min"), document.number(element, "max")) if document.is_marked(element) else None
        )

    def add_parameter(self, link: Link, bounds: tuple[float, float] | None, default: float | None = None) -> None:
        """Read a parameter from the file and add its entry. With `bounds`, in the file's unit, it is estimated.

        As in SEAPODYM, a value outside its bounds is moved just inside them, with a warning. `link` says where the file
        has it, and `default` is taken if it is missing there. The bounds go into `self.bounds`, in the case's unit.
        Raises InputError unless the lower is below the upper.
        """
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
