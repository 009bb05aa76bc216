"""The report of the model seapodym-4, which says what its grid does to the answer."""

import dataclasses

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.models.seapodym_4.comparison import BOX
from fe_fish.plotting.results import in_places, month_names, tonnes
from fe_fish.report.page import Page, Section
from fe_fish.report.stages import stages_page


def _readings(data: xr.Dataset) -> list[Figure]:
    """For each stock: its last map in both readings, and the difference of those."""
    figures = []
    for stock in data["stock"].values:
        published, converged = (
            (1e3 * data[name][-1].sel(stock=stock) / data["sea_area"]).values
            for name in ("published_biomass", "stock_biomass")
        )
        most = float(np.nanquantile([published, converged], 0.995)) or 1.0
        titles = [f"{stock}: {what}" for what in ("published", "converged", "published less converged")]
        maps = np.array([published, converged, published - converged])
        figures.append(in_places(data, maps, titles, "t / km²", "RdBu_r", Normalize(-most, most)))
    return figures


def _grid_section(result: StoredResult) -> list[Section]:
    summary = result.summary
    if differences := summary.get("readings_differ"):
        rows = [
            (name, f"{by['cells']:.1%}", f"{by['boxes']:.1%}", f"{by['total']:+.1%}")
            for name, by in differences.items()
        ]
        text = (
            f"How far the published reading is from this converged one in {month_names(result.data)[-1]}. That is the "
            "error of SEAPODYM's grid. Its parameters were fitted with that error, and partly make up for it, so the "
            "converged map is not the better estimate until they are fitted again."
        )
        header = "Biomass", "Summed over cells", f"Over boxes of {BOX:g} degrees", "In total"
        return [Section("What the grid hides", text, _readings(result.data), [header, *rows])]
    if "upwind_diffusion" not in summary:
        return []
    text = (
        "This is the published reading, which has SEAPODYM's upwind diffusion. That is "
        f"{summary['upwind_diffusion']:.0%} of all the diffusion of the biomass. Run it with --set reading=converged "
        "to solve the equations without that; the report then maps how far the two differ."
    )
    return [Section("What the grid hides", text)]


def _stock_section(data: xr.Dataset) -> Section:
    last = data["stock_biomass"][-1].sum(["lat", "lon"])
    rows = [(str(stock), tonnes(float(last.sel(stock=stock)) / 1e3)) for stock in data["stock"].values]
    text = (
        "The DYM files weigh the fish at a month's end before they age, as SEAPODYM does. All other biomass on this "
        "page is of the same fish after that, with the weight of their next class, and so is greater."
    )
    return Section("As SEAPODYM counts", text, table=[("Biomass", month_names(data)[-1]), *rows])


def page(result: StoredResult) -> Page:
    usual = stages_page(result)
    if not result.data["stock_biomass"].any():  # as with tags alone
        return usual
    return dataclasses.replace(usual, sections=[_stock_section(result.data), *_grid_section(result), *usual.sections])
