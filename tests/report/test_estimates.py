import pytest

from fe_fish.report.text import in_years

DAY = 86400


@pytest.mark.parametrize(
    ("value", "unit", "spelled"),
    [
        (2 * 365.25 * DAY, "s", "2 years (+- 0.2)"),
        (0.004 / DAY, "1/s", "1.461 /year (+- 0.15)"),
        (0.0004 / DAY, "m/s", "0.1461 m/year (+- 0.015)"),
        (0.5, "m/s", ""),  # a swimming speed
        (0.4, "m", ""),
    ],
)
def test_ages_and_slow_rates_are_also_given_in_years(value, unit, spelled):
    assert in_years({"value": value, "sd": value / 10, "unit": unit}) == spelled


def test_an_estimate_without_a_standard_error_has_no_brackets():
    assert in_years({"value": 365.25 * DAY / 4, "sd": None, "unit": "s"}) == "0.25 years"
