import pytest

import fe_fish
from fe_fish import cases
from fe_fish.simulation.case_warnings import case_warnings


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("box-basin", "time.months", 10**8),
        ("box-basin", "spin_up.years", 10**7),
        ("box-basin", "size.cells", 10**9),
        ("box-basin", "projection.years", 10**7),
        ("box-basin", "projection.draws", 10**9),
        ("box-basin", "output.size_bins", "1e-9 m"),
        ("atlantic-bigeye", "age.max", "1e6 year"),
        ("atlantic-bigeye", "age.steps_per_month", 10**6),
        ("layered-basin", "ages.months", [1, 1, 1, 10**8]),
        ("simulated-otoliths", "resolution.cells", 10**9),
    ],
)
def test_a_count_beyond_its_limit_is_refused_on_reading(name, key, value):
    with pytest.raises(fe_fish.InputError, match=f"{key.split('.')[0]}.* at most"):
        fe_fish.load(name, {key: value})


def test_a_map_of_too_many_cells_is_refused(small):
    with pytest.raises(fe_fish.InputError, match=r"output\.grid: .*20,000,000 cells"):
        fe_fish.run(small.with_entries({"output.grid": "0.001 degree"}))


@pytest.mark.parametrize("name", cases.names())
def test_no_bundled_case_has_an_unused_key_or_an_unusual_value(name):
    assert case_warnings(fe_fish.load(name)) == []


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("domain.inside", [60, 0]),
        ("domain.coast_detail", "2 degree"),
        ("spin_up.max_years", 20),
        ("estimate.jitter", 0.5),
        ("estimate.priors.swim_speed", {"sd": "10 %"}),
        ("fleets.purse_seine.catch_likelihood.dispersion", 2),
        ("fleets.purse_seine.length_likelihood.sample_size", 20),
        ("laws.parameters.unasked", "1 m"),
    ],
)
def test_a_key_without_effect_is_named(small, key, value):
    (warning,) = case_warnings(small.with_entries({key: value}))
    assert warning.startswith(f"{key} has no effect: ")


def test_the_warnings_of_a_case_reach_its_summary(small):
    case = small.with_entries({"spin_up.max_years": 20, "forcing.forage.unit": "mg"})
    warnings = fe_fish.run(case).summary["warnings"]
    assert sum("has no effect" in warning for warning in warnings) == 2
