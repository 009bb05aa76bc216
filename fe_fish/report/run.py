"""The report of a forward run."""

import numpy as np
import xarray as xr

from fe_fish.io.results import Result
from fe_fish.report.figures import FISHED, month_names, totals
from fe_fish.report.page import Page, Section

_ROUGHNESS = {
    "patch_contrast": "Contrast between neighbouring nodes, where the fish are",
    "added_diffusion": "Share of diffusion that the scheme adds to stay positive",
}
_SECTIONS = {
    "biomass": ("Biomass", "Tonnes are comparable with a real stock's only in a calibrated case."),
    "habitat": ("Habitat", "Fish swim up the slope of this index."),
    "catch": ("Catch", "All fleets together."),
    "stages": ("Stages and regions", ""),
    "ages": ("Ages", ""),
    "sizes": ("Sizes", ""),
    "series": ("Through time", ""),
    "mesh": ("Mesh", ""),
}


def tonnes(amount: float) -> str:
    scale, unit = next(pair for pair in ((1e9, "Gt"), (1e6, "Mt"), (1e3, "kt"), (1, "t")) if max(amount, 1) >= pair[0])
    return f"{round(amount, 3) / scale:.3g} {unit}"


def _flows(data: xr.Dataset) -> list[Section]:
    if "flow" not in data or data.sizes["region"] < 2:
        return []
    names, net = list(data["region"].values), data["flow"].sum("time").values / 1e3
    net = np.maximum(net - net.T, 0)
    rows = [(name, *(tonnes(amount) if amount else "" for amount in row)) for name, row in zip(names, net, strict=True)]
    return [
        Section(
            "Flows between regions",
            "Net biomass that moved in the whole period.",
            table=[("From \\ to", *names), *rows],
        )
    ]


def run_page(result: Result) -> Page:
    data, summary = result.data, result.summary
    (biomass, catch), months, spin_up = totals(data), month_names(data), summary["spin_up"]
    checks = [
        ("Check", "Value"),
        ("Least density (fish per m² and m of length)", f"{summary['min_density']:.2g}"),
        ("Error in the balance of fish, relative", f"{summary['balance_error']:.1e}"),
        *((label, f"{summary[key]:.1%}") for key, label in _ROUGHNESS.items() if key in summary),
        *(("Change in the spin-up's last year", f"{change:.2%}") for change in spin_up["changes"][-1:]),
        ("Picard passes a step", f"{summary['solver']['picard_passes_per_step']:.1f}"),
        ("Seconds of solving", f"{summary['seconds']['solve']:.1f} on {summary['solver']['ranks']} MPI rank(s)"),
    ]
    shown = {name: draw for name, draw in FISHED[summary["model"]].items() if len(catch) or name != "catch"}
    return Page(
        title=data.attrs["title"],
        lead=data.attrs["comment"],
        warnings=summary["warnings"],
        headlines=[
            (f"{months[0]} to {months[-1]}", f"after {spin_up['years']} years of spin-up"),
            (tonnes(biomass[-1]), "biomass at the end"),
            (tonnes(catch.sum()), "caught in the period"),
            (f"{summary['mesh']['unknowns']:,}", "unknowns"),
        ],
        sections=[
            *(Section(*_SECTIONS[name], [draw(data)]) for name, draw in shown.items()),
            *_flows(data),
            Section("Numerical checks", table=checks),
            Section("The case, with all defaults", listing=data.attrs["case"]),
        ],
        footer=data.attrs["source"],
    )
