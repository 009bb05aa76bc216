"""The report of a sensitivity analysis."""

import numpy as np
from matplotlib.figure import Figure

from fe_fish.io.output.summaries import SensitivitySummary
from fe_fish.plotting.maps import WIDTH
from fe_fish.plotting.panels import shortened
from fe_fish.report.page import Page, Section, version_footer
from fe_fish.report.text import format_number


def sensitivity_page(summary: SensitivitySummary) -> Page:
    """Return the report of a sensitivity analysis, with the most influential parameters first."""
    by_kind = {kind: values for kind, values in summary["sensitivity"].items() if kind != "bounds"}
    names = sorted(
        next(iter(by_kind.values())), key=lambda name: -max(abs(values[name]) for values in by_kind.values())
    )
    height = 0.24 * len(names) + 1
    figure = Figure((WIDTH, height))
    margins = {"left": 0.3, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.4 / height}
    panels = figure.subplots(1, len(by_kind), sharey=True, gridspec_kw=margins, squeeze=False)[0]
    for axes, (kind, values) in zip(panels, by_kind.items(), strict=True):
        axes.barh(-np.arange(len(names)), [values[name] for name in names])
        axes.set_xscale("symlog", linthresh=0.01)
        axes.xaxis.get_major_locator().set_params(numticks=5)
        axes.set_title(kind.capitalize())
    panels[0].set_yticks(-np.arange(len(names)), [shortened(name, 42) for name in names], parse_math=False, fontsize=9)
    text = "The change, in percent, of the sum of squared predictions when a parameter rises by one percent."
    rows = [(name, *(format_number(values[name], ".3g") for values in by_kind.values())) for name in names]
    sections = [
        Section("Relative sensitivities", text, [figure]),
        Section("Values", table=[("Parameter", *by_kind), *rows]),
    ]
    if bounds := summary["sensitivity"].get("bounds"):
        rows = [
            (name, format_number(ends["lower"], ".3g"), format_number(ends["upper"], ".3g"))
            for name, ends in bounds.items()
        ]
        text = "The relative rise of the cost with one parameter at a bound; none where the solver fails there."
        sections.append(Section("Cost at the bounds", text, table=[("Parameter", "Lower", "Upper"), *rows]))
    return Page(
        f"Sensitivity: {summary['title']}", "", sections, warnings=summary["warnings"], footer=version_footer(summary)
    )
