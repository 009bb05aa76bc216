"""The figures and the report of a model of age classes, whose biomass is summed by life stage and by region."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.plotting.panels import Plot, label_months, legend, side_by_side
from fe_fish.plotting.results import OCEAN_FIGURES, month_names
from fe_fish.report.page import Page, Section
from fe_fish.report.run import run_page
from fe_fish.report.text import format_tonnes


def _life_stages_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the monthly biomass (t) of each life stage, and of each region."""
    figure, (stages, regions) = side_by_side()
    biomass = data["stage_biomass"] / 1e3
    legend(stages, stages.plot(biomass.sum("region")), list(data["stage"].values))
    legend(regions, regions.plot(biomass.sum("stage")), list(data["region"].values))
    stages.set(title="By stage", ylabel="tonnes")
    regions.set(title="By region")
    label_months(month_names(data), stages, regions)
    return figure


def _flow_sections(data: xr.Dataset) -> list[Section]:
    """Return a section with the net biomass that moved between each two regions, or an empty list if none can."""
    if "flow" not in data or data.sizes["region"] < 2:
        return []
    names = list(data["region"].values)
    net = data["flow"].sum("time").values / 1e3
    net = np.maximum(net - net.T, 0)
    rows = [
        (name, *(format_tonnes(amount) if amount else "" for amount in row))
        for name, row in zip(names, net, strict=True)
    ]
    return [
        Section(
            "Flows between regions",
            "Net biomass that moved in the whole period.",
            table=[("From \\ to", *names), *rows],
        )
    ]


def life_stages_page(result: StoredResult) -> Page:
    """Return the report of a run, with a table of the flows between regions."""
    return run_page(result, _flow_sections(result.data))


LIFE_STAGE_FIGURES = {
    "biomass": OCEAN_FIGURES["biomass"],
    "stages": Plot("Stages and regions", _life_stages_figure),
} | OCEAN_FIGURES
