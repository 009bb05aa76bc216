"""The report of `fe-fish verify`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_fish.io.output.summaries import CheckEntry, InformationEntry, VerificationSummary
from fe_fish.plotting.panels import legend, side_by_side
from fe_fish.report.check_tables import theorems_table
from fe_fish.report.page import Page, Section, version_footer


def _curves_figure(plot: dict[str, Any]) -> Figure:
    """Return a figure of the curves in a check's "plot". Bounds and expected orders are dashed."""
    figure, (axes,) = side_by_side(1)
    (x, y, logarithmic) = plot["axes"]
    axes.set(xlabel=x, ylabel=y, position=(0.11, 0.15, 0.6, 0.8))
    lines = [
        axes.plot(*np.array(curve, float), "--" if name.startswith(("bound", "order")) else ".-")[0]
        for name, curve in plot["curves"].items()
    ]
    axes.set(xscale="log" if "x" in logarithmic else "linear", yscale="log" if "y" in logarithmic else "linear")
    if "y" in logarithmic and np.divide(*axes.get_ylim()) < 0.1:  # the powers of ten are labels enough
        axes.tick_params(which="minor", labelleft=False)
    legend(axes, lines, list(plot["curves"]))
    return figure


def _format_number(value: float | None) -> str:
    """Return a number as text to three figures, or "NaN" if it is missing."""
    return "NaN" if value is None else f"{value:.3g}"


def _check_row(check: CheckEntry) -> tuple[str, str, str, str]:
    """Return a check's four table cells: the measured value, the bound, the slack, and the outcome.

    The slack is empty unless the check has a companion. It then gives the factor by which the bound is met, and the
    name of that sharper check.
    """
    slack = ""
    if "slack" in check:
        factor = "unlimited" if check["slack"] is None else f"{check['slack']:.2g} times"
        slack = f"{factor}; see '{check['companion']}'"
    return (
        _format_number(check["measured"]),
        f"{check['relation']} {_format_number(check['bound'])}",
        slack,
        "passed" if check["passed"] else "FAILED",
    )


def verification_page(summary: VerificationSummary) -> Page:
    """Return the report of `fe-fish verify`: a table of all checks, then each with its statement and its plot."""
    checks = summary["checks"]
    shown: list[tuple[InformationEntry, tuple[str, ...]]] = [(check, _check_row(check)) for check in checks]
    shown += [(item, (_format_number(item["measured"]), "", "", "information")) for item in summary["information"]]
    header = ("Measured", "Bound", "Slack", "Outcome")
    failed = [check["name"] for check in checks if not check["passed"]]
    details = [
        Section(
            item["name"],
            item["statement"],
            [_curves_figure(item["plot"])] if item["plot"]["curves"] else [],
            [header, cells],
        )
        for item, cells in shown
    ]
    scope = Section("Which theorems apply", table=theorems_table(summary))
    return Page(
        f"The theorems, checked on {summary['title']}",
        "Each check uses the coefficients of the case's first month, on a coarse mesh. Orders use built-in problems. "
        "A theorem's bound can be too slack to catch an error, so each has a sharp companion.",
        [
            *([scope] if summary["theorems"] else []),
            Section("All checks", table=[("Check", *header), *((item["name"], *cells) for item, cells in shown)]),
            *details,
        ],
        [(f"{len(checks) - len(failed)} of {len(checks)}", "checks passed")],
        [f"Failed: {name}" for name in failed],
        version_footer(summary),
    )
