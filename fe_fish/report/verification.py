"""The report of `fe-fish verify`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_fish.report.figures import legend
from fe_fish.report.page import Page, Section, credits


def _plot(plot: dict[str, Any]) -> Figure:
    figure, (x, y, logarithmic) = Figure((7, 2.6)), plot["axes"]
    axes = figure.add_axes((0.14, 0.2, 0.82, 0.72), xlabel=x, ylabel=y)
    lines = [
        axes.plot(*np.array(curve, float), "--" if name.startswith(("bound", "order")) else ".-")[0]
        for name, curve in plot["curves"].items()
    ]
    axes.set(xscale="log" if "x" in logarithmic else "linear", yscale="log" if "y" in logarithmic else "linear")
    legend(axes, lines, list(plot["curves"]))
    return figure


def _row(check: dict[str, Any]) -> tuple[str, str, str]:
    measured, bound = (f"{value:.3g}" if value is not None else "NaN" for value in (check["measured"], check["bound"]))
    return measured, f"{check['relation']} {bound}", "passed" if check["passed"] else "FAILED"


def verification_page(summary: dict[str, Any]) -> Page:
    checks, header = summary["checks"], ("Measured", "Bound", "Outcome")
    failed = [check["name"] for check in checks if not check["passed"]]
    each = [
        Section(check["name"], check["statement"], [_plot(check["plot"])], [header, _row(check)]) for check in checks
    ]
    return Page(
        f"The theorems, checked on {summary['title']}",
        "Each check uses the coefficients of the case's first month, on a coarse mesh. Orders use built-in problems.",
        [
            Section("All checks", table=[("Check", *header), *((check["name"], *_row(check)) for check in checks)]),
            *each,
        ],
        [(f"{len(checks) - len(failed)} of {len(checks)}", "checks passed")],
        [f"Failed: {name}" for name in failed],
        credits(summary),
    )
