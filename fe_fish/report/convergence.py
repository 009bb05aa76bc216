"""The report of `fe-fish converge`."""

from fe_fish.io.output.summaries import ConvergenceSummary
from fe_fish.report.page import Page, Section, version_footer
from fe_fish.simulation.accuracy.outcomes import QUANTITIES


def convergence_page(summary: ConvergenceSummary) -> Page:
    """Return the report of `fe-fish converge`: a table of each quantity's estimated error from space, size and time."""
    errors = summary["errors"]
    rows = [
        (quantity.label.capitalize(), *(f"{by_quantity.get(name, 0.0):.2%}" for by_quantity in errors.values()))
        for name, quantity in QUANTITIES.items()
        if any(name in by_quantity for by_quantity in errors.values())
    ]
    text = (
        "Relative L1 errors of the case as it is given, on its output cells. Each column comes from a run with the "
        "triangles cut in four, the size cells in two, or the time steps in four. "
        "The coast and the forcing stay the same."
    )
    sections = [Section("Estimated errors", text, table=[("Quantity", *(f"Due to {axis}" for axis in errors)), *rows])]
    return Page(
        f"Discretisation error: {summary['title']}",
        summary["advice"],
        sections,
        (),
        summary["warnings"],
        version_footer(summary),
    )
