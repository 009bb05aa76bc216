"""The report of `fe-fish verify`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_fish.plotting.panels import legend
from fe_fish.report.page import Page, Section, credits


def _plot(plot: dict[str, Any]) -> Figure:
    figure = Figure((7, 2.6))
    (x, y, logarithmic) = plot["axes"]
    axes = figure.add_axes((0.14, 0.2, 0.82, 0.72), xlabel=x, ylabel=y)
    lines = [
        axes.plot(*np.array(curve, float), "--" if name.startswith(("bound", "order")) else ".-")[0]
        for name, curve in plot["curves"].items()
    ]
    axes.set(xscale="log" if "x" in logarithmic else "linear", yscale="log" if "y" in logarithmic else "linear")
    legend(axes, lines, list(plot["curves"]))
    return figure


def _figure(value: float | None) -> str:
    return "NaN" if value is None else f"{value:.3g}"


def _row(check: dict[str, Any]) -> tuple[str, str, str, str]:
    measured = _figure(check["measured"])
    if "passed" not in check:
        return measured, "", "", "information"
    slack = ""
    if "slack" in check:
        factor = "unlimited" if check["slack"] is None else f"{check['slack']:.2g} times"
        slack = f"{factor}; see '{check['companion']}'"
    return measured, f"{check['relation']} {_figure(check['bound'])}", slack, "passed" if check["passed"] else "FAILED"


def verification_page(summary: dict[str, Any]) -> Page:
    """A table of all checks, and then each with its statement and its plot."""
    checks = summary["checks"]
    shown = [*checks, *summary["information"]]
    header = ("Measured", "Bound", "Slack", "Outcome")
    failed = [check["name"] for check in checks if not check["passed"]]
    each = [
        Section(
            item["name"],
            item["statement"],
            [_plot(item["plot"])] if item["plot"]["curves"] else [],
            [header, _row(item)],
        )
        for item in shown
    ]
    return Page(
        f"The theorems, checked on {summary['title']}",
        "Each check uses the coefficients of the case's first month, on a coarse mesh. Orders use built-in problems. "
        "A theorem's bound can be too slack to catch an error, so each has a sharp companion.",
        [Section("All checks", table=[("Check", *header), *((item["name"], *_row(item)) for item in shown)]), *each],
        [(f"{len(checks) - len(failed)} of {len(checks)}", "checks passed")],
        [f"Failed: {name}" for name in failed],
        credits(summary),
    )
