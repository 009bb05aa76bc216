"""The figures of the age-size model."""

import xarray as xr
from matplotlib.figure import Figure

from fe_fish.plotting.panels import Plot, label_months, legend, side_by_side
from fe_fish.plotting.results import BIOMASS_CAPTION, FISHED_FIGURES, month_names


def _biomass_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the monthly biomass and spawning biomass (t) in each region."""
    figure, panels = side_by_side()
    for axes, name in zip(panels, ("biomass", "spawning_biomass"), strict=True):
        legend(axes, axes.plot(data[name].values / 1e3), list(data["region"].values))
        axes.set(title=name.replace("_", " ").capitalize(), ylabel="tonnes")
    label_months(month_names(data), *panels)
    return figure


def _ages_figure(data: xr.Dataset) -> Figure:
    """Return a figure of the numbers and the mean length at each age, by region, at the end of the run."""
    figure, (numbers, lengths) = side_by_side()
    legend(numbers, numbers.plot(data["age"], data["numbers_at_age"][-1]), list(data["region"].values))
    numbers.set(
        title="Fish at the end", xlabel="age (years)", yscale="log" if data["numbers_at_age"][-1].max() else "linear"
    )
    lengths.plot(data["age"], data["mean_length"][-1])
    lengths.set(title="Their mean length", xlabel="age (years)", ylabel="cm")
    return figure


FIGURES = {
    "biomass": Plot("Biomass", _biomass_figure, BIOMASS_CAPTION),
    "ages": Plot("Ages", _ages_figure),
    **FISHED_FIGURES,
}
