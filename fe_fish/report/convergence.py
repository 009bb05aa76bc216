"""The report of `fe-fish converge`."""

from typing import Any

from fe_fish.report.page import Page, Section, credits

_MEASURES = {"map": "Biomass map", "sizes": "Final sizes", "catch": "Total catch", "catch_map": "Catch map"}


def convergence_page(summary: dict[str, Any]) -> Page:
    """The table of a case's estimated errors."""
    rows = [(axis, *(f"{errors[name]:.2%}" for name in _MEASURES)) for axis, errors in summary["errors"].items()]
    text = (
        "Relative L1 errors of the case as it is given, on its output cells. Each row comes from a run with the "
        "triangles cut in four, the size cells in two, or the time steps in four. "
        "The coast and the forcing stay the same."
    )
    sections = [Section("Estimated errors", text, table=[("Due to", *_MEASURES.values()), *rows])]
    return Page(
        f"Discretisation error: {summary['title']}",
        summary["advice"],
        sections,
        (),
        summary["warnings"],
        credits(summary),
    )
