"""The report of a forward run."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from fe_fish.io.output.results import StoredResult
from fe_fish.io.output.summaries import FishedRunSummary
from fe_fish.plotting.panels import Plot
from fe_fish.plotting.results import (
    COMPONENT_FIGURES,
    OCEAN_FIGURES,
    month_names,
    monthly_totals,
    period_word,
    surface_of,
)
from fe_fish.population.registry import module_of
from fe_fish.report.explorer.contents import explorer_contents
from fe_fish.report.page import Page, Section, paper_default_sections
from fe_fish.report.tags import tag_sections
from fe_fish.report.text import format_tonnes
from fe_fish.simulation.accuracy.outcomes import QUANTITIES

_TAG_HEADLINES = {"released": "tagged fish released", "expected": "recaptures expected"}


def figures_of(result: StoredResult[Any]) -> Mapping[str, Plot]:
    """Return the figures of a run's result by the names that `fe_fish.plot` takes, with the main one first.

    They are the FIGURES of the model's module `figures`. A model without one, such as a user's, has those of fish that
    live on a map and grow along length, and those of any components.
    """
    if own := module_of(result.summary["model"], "figures"):
        return own.FIGURES
    figures = {name: plot for name, plot in OCEAN_FIGURES.items() if name != "habitat" or "habitat" in result.data}
    return figures | (COMPONENT_FIGURES if "component" in result.data else {})


def _accuracy_rows(estimates: dict[str, Any] | None) -> list[tuple[str, str]]:
    """Return table rows for the estimated errors in a summary's "accuracy", by their cause and then by quantity.

    There are no rows if `estimates` is None or empty.
    """
    if not estimates:
        return []
    causes = {
        "space": f"{estimates['nodes']:,} nodes",
        "size": f"{estimates['cells']} size cells",
        "time": f"steps of {estimates['step_days']:.2g} days",
    }
    errors = {axis: error for axis, error in estimates["errors"].items() if error is not None}
    by_quantity = estimates.get("quantities", {})
    rows = [(f"Largest estimated error from {causes[axis]}", error) for axis, error in errors.items()]
    rows += [(f"Estimated error of the {QUANTITIES[name].label}", error) for name, error in by_quantity.items()]
    return [(label, f"{error:.1%}") for label, error in rows]


def run_page(result: StoredResult[FishedRunSummary], extra_sections: Sequence[Section] = ()) -> Page:
    """Return the report of a fished population's run: its model's figures, any extra sections, and the checks."""
    data = result.data
    summary = result.summary
    (biomass, catch) = monthly_totals(data)
    months = month_names(data)
    spin_up = summary["spin_up"]
    equilibrium = spin_up.get("equilibrium")
    start = f"after {spin_up['years']} years of spin-up"
    if equilibrium:
        start = f"from the {equilibrium['kind']} equilibrium" + (f", {start}" if spin_up["years"] else "")
    roughness = {
        "Contrast between neighbouring nodes, where the fish are": summary.get("patch_contrast"),
        "Share of diffusion that the scheme adds to stay positive": summary.get("added_diffusion"),
    }
    checks = [
        ("Check", "Value"),
        ("Least density (fish per m² and m of length)", f"{summary['min_density']:.2g}"),
        ("Error in the balance of fish, relative", f"{summary['balance_error']:.1e}"),
        *((label, f"{share:.1%}") for label, share in roughness.items() if share is not None),
        *(("Change in the spin-up's last year", f"{change:.2%}") for change in spin_up["changes"][-1:]),
        *([("Error of the equilibrium start", f"{equilibrium['error']:.2%}")] if equilibrium else []),
        *_accuracy_rows(summary.get("accuracy")),
        ("Back end", summary["solver"].get("backend", "structured")),
        ("Picard passes a step", f"{summary['solver']['picard_passes_per_step']:.1f}"),
        ("Seconds of solving", f"{summary['seconds']['solve']:.1f} on {summary['solver']['ranks']} MPI rank(s)"),
    ]
    left_out = ["catch"] * (not len(catch)) + ["change"] * (len(months) < 2)
    shown = [plot for name, plot in figures_of(result).items() if name not in left_out]
    headlines = [
        (format_tonnes(biomass[-1]), "biomass at the end"),
        (format_tonnes(catch.sum()), "caught in the period"),
    ]
    if tags := summary.get("tags"):
        extra_sections = [*extra_sections, *tag_sections(tags, surface_of(data) if "mesh_nodes" in data else None)]
        if not biomass.any():  # since the tags are alone
            shown = []
            headlines = [(f"{tags[key]:,.0f}", what) for key, what in _TAG_HEADLINES.items()]
    return Page(
        title=data.attrs["title"],
        lead=data.attrs["comment"],
        warnings=summary["warnings"],
        headlines=[
            (f"{months[0]} to {months[-1]}", start),
            *headlines,
            (f"{summary['mesh']['unknowns']:,}", "unknowns"),
        ],
        sections=[
            *(Section(plot.heading, plot.caption, [plot.draw(data)]) for plot in shown),
            *extra_sections,
            *paper_default_sections(summary),
            Section("Numerical checks", table=checks),
            Section("The case, with all defaults", listing=data.attrs["case"]),
        ],
        footer=data.attrs["source"],
        explorer=partial(explorer_contents, data) if shown else None,
        period=period_word(data),
    )
