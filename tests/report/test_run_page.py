import re

import numpy as np
import pytest
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure

import fe_fish
from fe_fish.plotting.maps import add_colour_bar
from tests.stocks import ON_A_MAP, stock


@pytest.mark.pictures
def test_the_report_is_self_contained_and_shows_names_as_text(small, tmp_path):
    fe_fish.run(small.with_entries({"title": "<b>x</b> $\\a$", "fleets": {"_$\\b$": {"effort": 0}}}), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == 7
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert "<b>x</b>" not in page
    assert "too coarse" in page


def test_a_users_section_follows_the_first_section_of_the_report(small, tmp_path):
    result = fe_fish.run(small.with_entries({"time.months": 1}), tmp_path)
    usual = re.findall("<h2.*>(.*)</h2>", (tmp_path / "report.html").read_text())
    fe_fish.write_report(result, str(tmp_path / "report.html"), [fe_fish.Section("Mine", table=[["Key"], ["<i>"]])])
    page = (tmp_path / "report.html").read_text()
    after = usual.index("Biomass") + 1
    assert re.findall("<h2.*>(.*)</h2>", page) == [*usual[:after], "Mine", *usual[after:]]
    assert "<td>&lt;i&gt;</td>" in page


@pytest.mark.slow
def test_of_two_ranks_only_the_first_writes_a_users_report(small, saved, on_ranks, tmp_path):
    script = (
        "import sys, fe_fish; from mpi4py import MPI\n"
        "section = fe_fish.Section(f'From rank {MPI.COMM_WORLD.rank}')\n"
        "path = f'{sys.argv[2]}/report-{MPI.COMM_WORLD.rank}.html'\n"
        "fe_fish.write_report(fe_fish.run(fe_fish.load(sys.argv[1])), path, [section])"
    )
    on_ranks("-c", script, saved(small), tmp_path / "out", ranks=2)
    (report,) = (tmp_path / "out").glob("*.html")
    assert ">From rank 0</h2>" in report.read_text()


def test_plot_draws_the_total_biomass_and_suggests_a_name_for_an_unknown_figure(small):
    result = fe_fish.run(small)
    stock, _ = fe_fish.plot(result, "series").axes
    np.testing.assert_allclose(stock.lines[0].get_ydata(), result.data["biomass"].sum(["lat", "lon"]) / 1000)
    with pytest.raises(fe_fish.InputError, match="Did you mean 'sizes'"):
        fe_fish.plot(result, "size")


def test_a_legend_names_every_fleet_as_it_was_typed(small):
    """Matplotlib gives a meaning of its own to a leading underscore, and to dollars."""
    result = fe_fish.run(small.with_entries({"fleets": {"_$b$": {"effort": 0.1}}}))
    _, catches = fe_fish.plot(result, "series").axes
    assert ("_$b$", False) in [(text.get_text(), text.get_parse_math()) for text in catches.get_legend().get_texts()]


def test_the_report_lists_each_parameter_that_kept_the_papers_value(tmp_path):
    case = stock(tmp_path, ON_A_MAP, {"time.months": 1, "parameters.swim_speed": "2 m/s", "spin_up": {}})
    kept = fe_fish.run(case, tmp_path / "out").summary["paper_defaults"]
    assert {"initial.density", "parameters.maturity_length", "parameters.weight_exponent"} <= kept.keys()
    stated_or_replaced = "swim_speed", "natural_mortality", "growth_decline", "recruitment_max"
    assert not {f"parameters.{name}" for name in stated_or_replaced} & kept.keys()
    page = (tmp_path / "out/report.html").read_text()
    assert all(f"<td>{name}</td>" in page for name in kept)


def test_the_middle_of_a_scale_of_changes_is_zero_without_a_sign():
    figure = Figure()
    scale = FuncNorm((np.log1p, np.expm1), -0.5 - 1e-12, 1)
    add_colour_bar(figure, figure.subplots().imshow([[0]], norm=scale), "change", np.zeros(1))
    assert figure.axes[1].get_yticklabels()[2].get_text() == "0"
