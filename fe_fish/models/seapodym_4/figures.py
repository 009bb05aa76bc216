"""The report of the model seapodym-4, which says what its grid does to the answer."""

import dataclasses

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.models.seapodym_4.comparison import BOX
from fe_fish.models.seapodym_4.summary import SeapodymSummary
from fe_fish.plotting.results import figure_by_place, month_names
from fe_fish.report.life_stages import LIFE_STAGE_FIGURES, life_stages_page
from fe_fish.report.page import Page, Section
from fe_fish.report.text import format_tonnes


def _reading_figures(data: xr.Dataset) -> list[Figure]:
    """Return a figure for the young and one for the adults, each with three maps of the last month's biomass.

    They show, in t/km^2, the "published" solution on SEAPODYM's upwinded grid, the "converged" one on a finer mesh, and
    the first minus the second.
    """
    figures = []
    for stock in data["stock"].values:
        published, converged = (
            (1e3 * data[name][-1].sel(stock=stock) / data["sea_area"]).values
            for name in ("published_biomass", "stock_biomass")
        )
        most = float(np.nanquantile([published, converged], 0.995)) or 1.0
        titles = [f"{stock}: {what}" for what in ("published", "converged", "published less converged")]
        maps = np.array([published, converged, published - converged])
        figures.append(figure_by_place(data, maps, titles, "t / km²", "RdBu_r", Normalize(-most, most)))
    return figures


def _grid_section(result: StoredResult[SeapodymSummary]) -> list[Section]:
    """Return the section on the error that SEAPODYM's grid causes, or an empty list if the summary has none.

    A converged run gets maps and a table of how far the solution on SEAPODYM's grid differs from it. A run on that grid
    gets the fraction of its diffusion that upwinding adds.
    """
    summary = result.summary
    if differences := summary.get("readings_differ"):
        rows = [
            (name, f"{difference['cells']:.1%}", f"{difference['boxes']:.1%}", f"{difference['total']:+z.1%}")
            for name, difference in differences.items()
        ]
        text = (
            f"How far the published reading is from this converged one in {month_names(result.data)[-1]}. That is the "
            "error of SEAPODYM's grid. Its parameters were fitted with that error, and partly make up for it, so the "
            "converged map is not the better estimate until they are fitted again."
        )
        header = "Biomass", "Summed over cells", f"Over boxes of {BOX:g} degrees", "In total"
        return [Section("What the grid hides", text, _reading_figures(result.data), [header, *rows])]
    if "upwind_diffusion" not in summary:
        return []
    text = (
        "This is the published reading, which has SEAPODYM's upwind diffusion. That is "
        f"{summary['upwind_diffusion']:.0%} of all the diffusion of the biomass. Run it with --set reading=converged "
        "to solve the equations without that; the report then maps how far the two differ."
    )
    return [Section("What the grid hides", text)]


def _stock_section(data: xr.Dataset) -> Section:
    """Return the section with the last month's young and adult biomass, as SEAPODYM's own files count them."""
    last = data["stock_biomass"][-1].sum(["lat", "lon"])
    rows = [(str(stock), format_tonnes(float(last.sel(stock=stock)) / 1e3)) for stock in data["stock"].values]
    text = (
        "The DYM files weigh the fish at a month's end before they age, as SEAPODYM does. All other biomass on this "
        "page is of the same fish after that, with the weight of their next class, and so is greater."
    )
    return Section("As SEAPODYM counts", text, table=[("Biomass", month_names(data)[-1]), *rows])


def seapodym_page(result: StoredResult[SeapodymSummary]) -> Page:
    """Return the report of a run: sections on SEAPODYM's stocks and grid, then those of any model of age classes.

    SEAPODYM's sections are left out if the run has no stock, as with tags alone.
    """
    usual = life_stages_page(result)
    if not result.data["stock_biomass"].any():  # as with tags alone
        return usual
    return dataclasses.replace(usual, sections=[_stock_section(result.data), *_grid_section(result), *usual.sections])


FIGURES = LIFE_STAGE_FIGURES
PAGE = seapodym_page
