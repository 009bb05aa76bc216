"""Estimates are shown in the units in which their case wrote them."""

import pytest

import fe_fish
from fe_fish.report.text import format_parameter
from tests.advice.test_ensemble import R0, surveyed

DAY = 86400


@pytest.mark.parametrize(
    ("value", "unit", "written", "spelled"),
    [
        (2 * 365.25 * DAY, "s", None, "2 years (+- 0.2)"),
        (2 * 365.25 * DAY, "s", "quarter", "8 quarter (+- 0.8)"),
        (0.004 / DAY, "1/s", None, "1.461 /year (+- 0.15)"),
        (0.004 / DAY, "1/s", "/ s", "1.461 /year (+- 0.15)"),
        (0.004 / DAY, "1/s", "/ day", "0.004 / day (+- 0.0004)"),
        (1 / DAY, "1/m^3/s", None, "365.2 /m^3/year (+- 37)"),
        (0.0004 / DAY, "m/s", None, "0.1461 m/year (+- 0.015)"),
        (0.5, "m/s", None, "0.5 m/s (+- 0.05)"),  # a swimming speed
        (0.4, "m", "cm", "40 cm (+- 4)"),
        (20.0, "degC", "degF", "68 degF (+- 3.6)"),
        (0.3, "1", None, "0.3 (+- 0.03)"),
    ],
)
def test_an_estimate_has_the_unit_of_its_case_but_never_seconds(value, unit, written, spelled):
    assert format_parameter({"value": value, "sd": value / 10, "unit": unit, "case_unit": written}) == spelled


def test_the_terminal_the_report_and_the_fitted_case_keep_the_cases_unit(tmp_path, command):
    case = surveyed(tmp_path, {"ensemble": None})
    (tmp_path / "mine.toml").write_text(
        case.to_toml().replace(f'"{case.settings.recruitment.unfished} /s"', '"1e5 / month"')
    )
    printed = command("fit", tmp_path / "mine.toml", "--out", tmp_path / "out").stdout
    fitted = fe_fish.load(tmp_path / "out/fitted.toml")
    a_month = fitted.settings.recruitment.unfished * 365.25 * DAY / 12
    assert f"{R0} = {a_month:.4g} / month (+- " in printed
    assert f"<td>{a_month:.4g}</td><td>/ month</td>" in (tmp_path / "out/report.html").read_text()
    assert fe_fish.fit(fitted).summary["estimates"][R0]["case_unit"] == "/ month"
