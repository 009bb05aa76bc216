"""A lognormal catch is fitted in its mean, and a dispersion that the case does not state is estimated."""

import numpy as np
import pytest

import fe_fish
from tests.derivatives import check_derivatives
from tests.marks import slow
from tests.stocks import BY_AGE, OF_ONE_KG, ON_A_MAP, stock, write_table

CATCHABILITY = "fleets.net.catchability"
NOISE = np.random.default_rng(1).lognormal(0, 0.8, 60)
# A stock of 1 Mt that neither dies nor is much fished down, so that every month has the same expected catch.
STEADY = OF_ONE_KG | {
    "time.months": 11,
    "recruitment": {"unfished": "8e8 / year", "steepness": 1},
    "fleets.net": {"effort": 1, "catchability": "1e-3 / year", "catch": "landed.csv"},
    "estimate": {"parameters": [CATCHABILITY], "spin_up": "fixed", "interval_runs": 0},
}


def steady(folder, tonnes, **likelihood):
    """Return the STEADY case with these monthly catches, and these keys in its catch likelihood."""
    rows = [(2001 + month // 12, month % 12 + 1, value) for month, value in enumerate(tonnes)]
    write_table(folder / "landed.csv", "year,month,catch_t", rows)
    changes = {"time.months": len(rows), "fleets.net.catch_likelihood": likelihood}
    return stock(folder, ON_A_MAP, STEADY).with_entries(changes)


@pytest.mark.parametrize("likelihood", [{}, {"sd": 0.8}, slow({"sd": 0.1})])
@pytest.mark.parametrize("zeros", [0, slow(8)])
def test_a_lognormal_fit_removes_the_reported_total_catch(tmp_path, likelihood, zeros):
    tonnes = 100 * np.where(np.arange(24) < zeros, 0, NOISE[:24])
    table = fe_fish.fit(steady(tmp_path, tonnes, **likelihood)).tables["fleets.net.catch"]
    assert table["predicted"].sum() == pytest.approx(1e3 * tonnes.sum(), rel=2e-3)


def test_a_fit_to_the_median_gives_the_geometric_mean_and_warns_of_the_shortfall(tmp_path):
    fit = fe_fish.fit(steady(tmp_path, 100 * NOISE[:24], centre="median", offset="0 t"))
    table = fit.tables["fleets.net.catch"]
    assert table["predicted"].mean() == pytest.approx(1e5 * np.exp(np.log(NOISE[:24]).mean()), rel=2e-3)
    assert any("of the reported total" in warning for warning in fit.summary["warnings"])


def test_an_unstated_sd_equals_the_sample_sd_and_sets_the_errors_and_the_fitted_case(tmp_path):
    fit = fe_fish.fit(steady(tmp_path, 100 * NOISE, centre="median", offset="0 t"), tmp_path / "fit")
    sd = np.log(NOISE).std(ddof=1)
    assert fit.summary["datasets"]["fleets.net.catch"]["dispersion"]["value"] == pytest.approx(sd, rel=1e-3)
    estimate = fit.summary["estimates"][CATCHABILITY]
    assert estimate["sd"] / estimate["value"] == pytest.approx(sd / np.sqrt(60), rel=5e-3)
    fitted = fe_fish.load(tmp_path / "fit/fitted.toml").settings
    assert fitted.fleets["net"].catch_likelihood.sd == pytest.approx(sd, rel=1e-3)
    assert not any("times as much as its likelihood" in warning for warning in fit.summary["warnings"])


@pytest.mark.parametrize("likelihood", ["lognormal", slow("tweedie")])
def test_the_gradient_is_exact_with_an_estimated_dispersion(tmp_path, likelihood):
    case = steady(tmp_path, 100 * NOISE[:14], type=likelihood)
    changes = {CATCHABILITY: "0.5 / year", "estimate.parameters": [CATCHABILITY, "natural_mortality"]}
    check_derivatives(case.with_entries(changes | {"recruitment.unfished": "2e6 / year"}), away=0.02)


@pytest.mark.slow
def test_a_fit_finds_the_equilibrium_of_a_long_lived_stock_with_default_limits(tmp_path):
    rows = [(2001, 2000, 1.0), (2002, 2000, 1.0)]
    table = write_table(tmp_path / "data.csv", "year,catch_t,cpue", rows)
    changes = {
        "parameters.natural_mortality": "0.1 / year",
        "parameters.growth.rate": "0.14 / year",
        "age.max": "25 year",
        "recruitment.unfished": "7.5e6 / year",
        "spin_up": {"equilibrium": "fished", "tolerance": 0.01},
        "fleets.net.catch": table,
        "indices.cpue": {"file": table, "unit": "t", "sd": 0.3},
        "estimate": {"parameters": ["recruitment.unfished"], "interval_runs": 0},
    }
    case = stock(tmp_path, BY_AGE, changes | {"estimate.priors": {"recruitment.unfished": {"sd": "10 %"}}})
    assert fe_fish.fit(case).summary["converged"]
