"""The report of the observer."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fe_fish.io.output.results import StoredResult
from fe_fish.models.observer.summary import ObserverSummary
from fe_fish.plotting.panels import Plot, grid_of_panels, label_years, legend_below
from fe_fish.report.page import Page, Section


def stock_figure(data: xr.Dataset) -> Figure:
    """Return a figure with a panel of the estimated stock for each life stage, and one of the inferred recruitment.

    Each stock has a 95% band, and beside it any `reference` and any estimate with the other kind of fishing rate.
    """
    years = data["year"].values
    figure, panels = grid_of_panels([*map(str, data["stage"].values), "Inferred recruitment"], data.attrs["unit"])
    other = "harvest" if data.attrs["rates"] == "instantaneous" else "instantaneous"
    labels = {
        "stock": "observer",
        "reference": data.attrs["reference"],
        "other_reading": f"observer, were the rates {other}",
    }
    shown = [name for name in labels if name in data]
    for index, axes in enumerate(panels[:-1]):
        stage = data.isel(stage=index)
        lines = [
            axes.plot(years, stage[name], {"stock": "-", "reference": "k.", "other_reading": "--"}[name])[0]
            for name in shown
        ]
        axes.fill_between(years, stage["stock"] - 1.96 * stage["sd"], stage["stock"] + 1.96 * stage["sd"], alpha=0.25)
    panels[-1].bar(years[1:], np.nan_to_num(data["recruits"][1:]))
    label_years(*panels)
    legend_below(figure, lines, [labels[name] for name in shown])
    return figure


def observer_page(result: StoredResult[ObserverSummary]) -> Page:
    """Return the report of the observer: its estimates, and what is known of their convergence."""
    data = result.data
    summary = result.summary
    rows = [("Statement", "Yearly factor on the error", "Outcome")]
    for number, proof in summary["propositions"].items():
        outcome = "holds" if proof["holds"] else "does not hold" if proof["applies"] else "does not apply"
        rows.append((f"Proposition {number}", f"at most {proof['delta']:.3g}" if proof["applies"] else "", outcome))
    for key, label in (("worst_year", "Measured, in the worst year"), ("mean", "Measured, over all years")):
        rows.append(
            (label, f"{summary['contraction'][key]:.3g}", "contracts" if summary["contraction"][key] < 1 else "grows")
        )
    gain = (
        f"The gain (13), over {summary['gramian_window']} years." if summary["gramian_window"] else "The gain is zero."
    )
    bands = " Bands are 95% intervals from the error of the catches alone." * bool(data["sd"].any())
    return Page(
        data.attrs["title"],
        data.attrs["comment"],
        [
            Section("Stock", "The first years depend on the arbitrary start." + bands, [stock_figure(data)]),
            Section("Convergence", gain, table=rows),
            Section("The case, with all defaults", listing=data.attrs["case"]),
        ],
        [
            (f"{amount:.4g} {data.attrs['unit']}", f"{stage} in {data['year'].values[-1]}")
            for stage, amount in summary["final"].items()
        ],
        summary["warnings"],
        data.attrs["source"],
    )


FIGURES = {"stock": Plot("Stock", stock_figure)}
PAGE = observer_page
