"""A report: one HTML file that needs no other."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from fe_fish.io.output.folder import write_output


@dataclass(frozen=True)
class Section:
    """One part of a report, under a heading."""

    heading: str
    text: str = ""
    figures: Sequence[Figure] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is the header
    listing: str = ""


@dataclass(frozen=True)
class Page:
    """A report's contents. All text is plain, and is escaped when it is written."""

    title: str
    lead: str
    sections: Sequence[Section]
    headlines: Sequence[tuple[str, str]] = ()  # a figure, and what it is
    warnings: Sequence[str] = ()
    footer: str = ""
    explorer: Callable[[], dict[str, Any]] | None = None  # gives the contents of a map with a time slider

    def write(self, path: Path) -> None:
        write_output(path, _rendered("page.html", self).encode())

    def in_brief(self, sections: int) -> str:
        """HTML for a notebook: the headlines, the warnings, and the first so many sections."""
        return _rendered("contents.html", replace(self, sections=self.sections[:sections], explorer=None))


def _rendered(template: str, page: Page) -> str:
    templates = jinja2.Environment(loader=jinja2.PackageLoader("fe_fish.report"), autoescape=True)
    templates.filters["png"] = _png
    return templates.get_template(template).render(page=page)


def paper_defaults(summary: dict[str, Any]) -> list[Section]:
    """The section on the parameters that have kept the values of the model's paper, or no section if none has."""
    if not (kept := summary.get("paper_defaults")):
        return []
    text = (
        "These parameters have the values that the model's paper gives for skipjack tuna, and are not estimated. "
        "Check that each suits your stock."
    )
    return [Section("Parameters with the paper's skipjack values", text, table=[("Parameter", "Value"), *kept.items()])]


def credits(summary: dict[str, Any]) -> str:
    """The versions that made a summary, for a page's footer."""
    return ", ".join(f"{name} {version}" for name, version in summary["versions"].items())


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
