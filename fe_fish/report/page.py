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
from fe_fish.io.output.summaries import CommonSummary


@dataclass(frozen=True)
class Section:
    """One part of a report, under a heading.

    It shows its plain `text`, then its `table` (rows of text, with the header first), then its matplotlib `figures`. A
    `listing` is preformatted text that the reader can unfold.
    """

    heading: str
    text: str = ""
    figures: Sequence[Figure] = ()
    table: Sequence[Sequence[str]] = ()
    listing: str = ""


@dataclass(frozen=True)
class Page:
    """A report's contents. All text is plain, and is escaped when it is written."""

    title: str
    lead: str
    sections: Sequence[Section]
    headlines: Sequence[tuple[str, str]] = ()  # pairs of a number as text and its label
    warnings: Sequence[str] = ()
    footer: str = ""
    explorer: Callable[[], dict[str, Any]] | None = None  # gives the contents of a map with a time slider
    period: str = "month"  # what that slider goes by
    alert: str = ""  # a reason not to use the results, which comes before them
    opening: int = 0  # the number of sections that come before the contents and the warnings

    def write(self, path: Path) -> None:
        """Write the report as one HTML file."""
        write_output(path, _rendered("page.html", self).encode())

    def in_brief(self, sections: int) -> str:
        """Return HTML for a notebook: the headlines, the warnings, and only the first `sections` sections."""
        return _rendered("contents.html", replace(self, sections=self.sections[:sections], explorer=None))


def _rendered(template: str, page: Page) -> str:
    """Return the HTML of a page, from the template with this file name."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader("fe_fish.report"), autoescape=True)
    templates.filters["png"] = _png
    anchors = {section.heading: f"section-{number}" for number, section in enumerate(page.sections, 1)}
    return templates.get_template(template).render(page=page, anchors=anchors)


def paper_default_sections(summary: CommonSummary) -> list[Section]:
    """Return a section on the parameters that kept the values of the model's paper, or an empty list if none did."""
    if not (kept := summary.get("paper_defaults")):
        return []
    text = (
        "These parameters have the values that the model's paper gives for skipjack tuna, and are not estimated. "
        "Each has an effect in this case, so check that it suits your stock. The manual's page on the model cites the "
        "paper and gives the equations."
    )
    return [Section("Parameters with the paper's skipjack values", text, table=[("Parameter", "Value"), *kept.items()])]


def version_footer(summary: CommonSummary) -> str:
    """Return the names and versions of the software that made a summary, as the text of a page's footer."""
    return ", ".join(f"{name} {version}" for name, version in summary["versions"].items())


def _png(figure: Figure) -> str:
    """Return a figure as a PNG image in a data URL."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
