"""Reports as a review panel reads them, in a browser of a laptop's size.

The stock is synthetic. It lives across the dateline, and has two fleets, two regions and tags.
"""

import re
from itertools import product

import numpy as np
import pytest

import fe_fish
from fe_fish.report import page
from tests.browser import at_laptop_size
from tests.report.explorer import Explorer
from tests.report.test_later import page_in
from tests.stocks import ON_A_MAP, stock, write_table

pytestmark = [pytest.mark.slow, pytest.mark.pictures]

R0 = "recruitment.unfished"
YEARS, WESTS = (2001, 2002, 2003), (160, 170, 180, -170)
BINS = [(40, 45), (45, 50), (50, 70), (70, 80)]
DATELINE = {
    "domain": {"box": {"west": 160, "east": -160, "south": -10, "north": 10}, "resolution": "10 degree"},
    "regions": {
        "west": {"west": 160, "east": 180, "south": -10, "north": 10},
        "east": {"west": 180, "east": -160, "south": -10, "north": 10},
    },
    "time.months": 36,
    "size.cells": 8,
    "output.grid": "10 degree",
    "fleets.net": {"effort": 1, "catchability": "0.5 / year"},
    "fleets.line": {"effort": 1, "catchability": "0.1 / year"},
}
FIRST_SCREEN = """return [...document.querySelectorAll(".alert, .headlines div, table tr")]
    .filter(each => each.getBoundingClientRect().bottom <= innerHeight).map(each => each.innerText)"""
IMAGES = """return [...document.images].filter(image => image.alt == arguments[0])
    .map(image => [image.src, image.naturalWidth > 0 && image.getBoundingClientRect().right <= innerWidth])"""


def observed_case(folder):
    """Return the stock with made-up data: catches by cell, an index, lengths in unequal bins, and tags by region."""
    cells = [(year, west, west + 10 - 360 * (west == 180), -10, 10) for year, west in product(YEARS, WESTS)]
    rows = [
        (fleet, *cell, level * (1 + n % 4))
        for fleet, level in (("net", 9e3), ("line", 3e3))
        for n, cell in enumerate(cells)
    ]
    rows.append(("net", 1990, 160, 170, -10, 10, 5))
    catch = write_table(folder / "catch.csv", "fleet,year,west,east,south,north,catch_t", rows)
    even = [(year, start, stop, 10 * (stop - start)) for year, (start, stop) in product(YEARS, BINS)]
    lengths = write_table(folder / "lengths.csv", "year,length_cm,length_to_cm,count", even)
    index = write_table(folder / "index.csv", "year,index", zip(YEARS, (10, 1, 8), strict=True))
    header = "event,rel_date,rel_lon,rel_lat,rel_length_cm,tags,recaptured,rec_date,rec_region,rec_gear"
    fates = [(900, 0, "", "", ""), (70, 1, "2001-06-15", "west", "net"), (30, 1, "2001-09-15", "east", "net")]
    tags = write_table(folder / "tags.csv", header, [(1, "2001-02-10", 175, 0, 55, *fate) for fate in fates])
    changes = {f"fleets.{fleet}.catch": catch for fleet in ("net", "line")}
    changes |= {f"fleets.{fleet}.catch_likelihood.sd": sd for fleet, sd in (("net", 0.5), ("line", 1.0))}
    changes |= {"fleets.net.lengths": lengths, "fleets.net.length_likelihood": "multinomial", "tags.file": tags}
    changes |= {"indices.survey": {"file": index, "unit": "t", "sd": 0.05}}
    changes["estimate.parameters"] = [R0, "fleets.net.catchability"]
    return stock(folder, ON_A_MAP, DATELINE | changes)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    fe_fish.fit(observed_case(folder), folder / "fit")
    return folder / "fit"


@pytest.fixture(scope="module")
def advice(fit):
    projection = {"years": 6, "reference_points": True, "between_zones": False, "draws": 10, "hold": "catch"}
    changes = {f"projection.{key}": value for key, value in projection.items()}
    changes["scenarios.rich"] = {"factors": {R0: 2}, "catch": 0.1}
    fe_fish.project(fe_fish.load(fit / "fitted.toml", changes), fit.parent / "advice")
    return fit.parent / "advice"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fallen")
    fe_fish.run(stock(folder, ON_A_MAP, DATELINE | {"fleets.net.catchability": "3 / year"}), folder / "run")
    return folder / "run"


@pytest.fixture
def laptop(browser):
    with at_laptop_size(browser):
        yield browser


def figures(browser, folder, heading):
    """Return the figures of a report's section, after checking that the browser shows just those, and whole."""
    browser.get((folder / "report.html").as_uri())
    (section,) = (each for each in page_in(folder).sections if each.heading == heading)
    assert browser.execute_script(IMAGES, heading) == [[page._png(figure), True] for figure in section.figures]
    return section.figures


def scale_of(figure):
    norm = figure.axes[0].images[0].norm
    return norm.vmin, norm.vmax


def test_a_fits_first_screen_has_its_verdict_and_its_worst_dataset_first(laptop, fit):
    laptop.get((fit / "report.html").as_uri())
    seen = laptop.execute_script(FIRST_SCREEN)
    assert seen[0].startswith("Converged")
    for label in ("B0", "SSB in 2003", "SSB/B0 in 2003"):
        assert any(re.fullmatch(rf"\S.* \(.+ to .+\)\n{label}", each) for each in seen), seen
    rows = [each.split("\t") for each in seen if "\t" in each][1:]
    assert rows[0][0] == "indices.survey"
    assert {"fleets.net.catch", "fleets.line.catch", "fleets.net.lengths", "tags.counts"} <= {row[0] for row in rows}
    misfits = [float(row[2]) for row in rows if row[2][0].isdigit()]
    assert misfits == sorted(misfits, reverse=True)
    laptop.find_element("link text", "Selectivity").click()
    assert laptop.execute_script("return document.querySelector(':target').innerText") == "Selectivity"


def test_a_fit_that_has_not_converged_says_so_first_and_gives_no_interval(laptop, tmp_path):
    fe_fish.fit(observed_case(tmp_path).with_entries({"estimate.max_iterations": 0}), tmp_path / "fit")
    laptop.get((tmp_path / "fit/report.html").as_uri())
    alert, verdict, *rest = laptop.execute_script(FIRST_SCREEN)
    assert "has not converged" in alert
    assert verdict.startswith("Not converged")
    assert not re.search(r"\(.+ to .+\)", "".join(rest))


def test_a_warning_counts_rows_out_of_the_fleets_own(laptop, fit):
    laptop.get((fit / "report.html").as_uri())
    text = laptop.find_element("id", "warnings").get_attribute("textContent")
    assert "fleets.net.catch: 12 of its 13 rows are used. Left out: 1 " in text


def test_residual_maps_share_a_scale_and_regional_recaptures_stay_regional(laptop, fit):
    net, line = (figures(laptop, fit, f"fleets.{fleet}.catch")[-1] for fleet in ("net", "line"))
    assert scale_of(net) == scale_of(line)
    assert net.axes[0].get_xlim() == pytest.approx((160, 200), abs=2)
    (maps,) = figures(laptop, fit, "Tagged fish")
    assert [len(axes.images) for axes in maps.axes if axes.images] == [1]  # of the releases
    rows = [row.text.split() for row in laptop.find_elements("xpath", "//h2[.='Tagged fish']/following::table[1]//tr")]
    assert [row[:2] for row in rows[1:]] == [["west", "70.0"], ["east", "30.0"]]
    assert float(rows[1][2]) > float(rows[2][2]) > 0  # as the fish were released in the west


def test_even_lengths_in_unequal_bins_have_no_peak(laptop, fit):
    observed = figures(laptop, fit, "fleets.net.lengths")[0].axes[0].patches[0].get_data()
    assert observed.edges == pytest.approx([40, 45, 50, 70, 80])
    assert observed.values == pytest.approx(1 / 40)


def test_the_curves_of_a_fit_are_those_of_its_case(laptop, fit):
    of_fish = [axes for each in figures(laptop, fit, "Growth, maturity and mortality") for axes in each.axes]
    curves = {axes.get_title(): axes.lines[0].get_data() for axes in of_fish if axes.lines}
    years, lengths = curves["Growth"]
    assert lengths[years < 5] == pytest.approx(110 - 70 * np.exp(-0.5 * years[years < 5]), rel=2e-3)
    assert curves["Natural mortality"][1] == pytest.approx(0.8)
    ratio, recruits = figures(laptop, fit, "Stock and recruitment")[0].axes[0].lines[-1].get_data()
    assert np.interp(0.2, ratio, recruits) / np.interp(1, ratio, recruits) == pytest.approx(0.75)


def test_the_kobe_plot_has_a_key_with_the_chance_of_each_quadrant(laptop, advice):
    key = [text.get_text() for text in figures(laptop, advice, "Reference points")[1].legends[0].texts]
    chances = {name: int(found[1]) for name in key if (found := re.search(r": (\d+)% in 2003", name))}
    assert len(chances) == 4
    assert sum(chances.values()) == pytest.approx(100, abs=2)
    status = fe_fish.open_result(advice).summary["status"]
    likeliest = max(chances, key=chances.get)
    assert likeliest.startswith("not overfished") == (status["b_over_bmsy"]["value"] > 1)
    assert ("no overfishing" in likeliest) == (status["f_over_fmsy"]["value"] < 1)


def test_the_advice_says_what_its_status_quo_holds_and_maps_a_stock_above_the_unfished_one(laptop, advice):
    dynamic = figures(laptop, advice, "The dynamic ratio")[1]
    assert scale_of(dynamic)[1] > 150
    seen = laptop.execute_script(FIRST_SCREEN)
    assert any(row.startswith("status quo (constant catch)\t") for row in seen)
    zones = laptop.find_element("xpath", "//h2[.='The zones in 2009']/following::table[1]").text
    assert {"west", "east"} <= set(zones.split())


def test_a_runs_maps_show_the_fall_of_its_stock(laptop, run):
    data = fe_fish.open_result(run).data
    fall = 100 * (data["biomass"][24].sum() / data["biomass"][0].sum() - 1).item()
    assert fall < -75
    (change,) = figures(laptop, run, "Change in biomass")
    image = change.axes[0].images[0]
    assert image.get_array().mean() == pytest.approx(fall, abs=1)
    assert image.norm(fall) < 0.1
    low, high = scale_of(figures(laptop, run, "Biomass")[0])
    assert low == 0 or high < 100 * low


def test_the_map_reads_each_fleet_on_both_sides_of_the_dateline(browser, run):
    explorer, data = Explorer(browser, run / "report.html"), fe_fish.open_result(run).data
    explorer.choose(variable="Catch")
    explorer.slide_to(0)
    for (lon, place), fleet in product({175: "175°E, 5°N", 185: "175°W, 5°N"}.items(), ("net", "line")):
        explorer.choose(fleet=fleet)
        tonnes = data["catch"].sel(fleet=fleet, lon=lon, lat=5)[0].item() / 1e3
        assert (explorer.value_at(lon, 5), explorer.label_at(lon, 5)[1]) == (pytest.approx(tonnes, rel=0.011), place)


def test_the_menus_and_the_map_agree_after_going_back(browser, run, tmp_path):
    """A browser restores the menus when a page has loaded, so this one takes as long to load as a large report."""
    delays = "<script>for (const began = Date.now(); Date.now() - began < 200; );</script>" * 6
    (tmp_path / "report.html").write_text((run / "report.html").read_text() + delays)
    explorer, data = Explorer(browser, tmp_path / "report.html"), fe_fish.open_result(run).data
    sizes = explorer.offered("size")
    explorer.choose(size=sizes[-1])
    (tmp_path / "other.html").write_text("another page")
    browser.get((tmp_path / "other.html").as_uri())
    browser.back()
    explorer.wait()
    chosen = sizes.index(explorer.part("size").find_element("css selector", ":checked").text)
    cell = data.sel(lon=175, lat=5).isel(time=int(explorer.part("month").get_property("value")))
    kg = cell["biomass_by_size"][chosen - 1] if chosen else cell["biomass"]
    assert explorer.value_at(175, 5) == pytest.approx(float(1e3 * kg / cell["sea_area"]), rel=0.011)


def test_the_legends_of_thirty_fleets_and_their_estimates_are_whole(laptop, tmp_path):
    names = [f"fleet_number_{number}" for number in range(30)]
    changes = {f"fleets.{name}": {"effort": 1, "catchability": "0.01 / year"} for name in names}
    changes |= {"estimate": {"parameters": [f"fleets.{name}.catchability" for name in names], "max_iterations": 1}}
    fe_fish.twin(
        stock(tmp_path, ON_A_MAP, changes | {"time.months": 1, "spin_up": {}, "recruitment": None}), tmp_path / "out"
    )
    drawn = figures(laptop, tmp_path / "out", "Convergence")  # which fails if any text is clipped
    texts = {text.get_text() for each in drawn for text in each.findobj(lambda part: hasattr(part, "get_text"))}
    assert [name for name in names if not any(f"{name}." in text for text in texts)] == []
