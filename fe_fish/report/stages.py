"""The figures and the report of a model of age classes."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.plotting.panels import Plot, by_month, legend, side_by_side
from fe_fish.plotting.results import OCEAN_FIGURES, month_names, tonnes
from fe_fish.report.page import Page, Section
from fe_fish.report.run import run_page


def _stages(data: xr.Dataset) -> Figure:
    figure, (stages, regions) = side_by_side()
    biomass = data["stage_biomass"] / 1e3
    legend(stages, stages.plot(biomass.sum("region")), list(data["stage"].values))
    legend(regions, regions.plot(biomass.sum("stage")), list(data["region"].values))
    stages.set(title="By stage", ylabel="tonnes")
    regions.set(title="By region")
    by_month(month_names(data), stages, regions)
    return figure


def _flows(data: xr.Dataset) -> list[Section]:
    if "flow" not in data or data.sizes["region"] < 2:
        return []
    names = list(data["region"].values)
    net = data["flow"].sum("time").values / 1e3
    net = np.maximum(net - net.T, 0)
    rows = [(name, *(tonnes(amount) if amount else "" for amount in row)) for name, row in zip(names, net, strict=True)]
    return [
        Section(
            "Flows between regions",
            "Net biomass that moved in the whole period.",
            table=[("From \\ to", *names), *rows],
        )
    ]


def stages_page(result: StoredResult) -> Page:
    return run_page(result, _flows(result.data))


STAGE_FIGURES = {"biomass": OCEAN_FIGURES["biomass"], "stages": Plot("Stages and regions", _stages)} | OCEAN_FIGURES
