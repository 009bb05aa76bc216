import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from fe_fish.models.observer import life_stages, observer

TWO_SERIES = {"catch": {"young": {"stages": ["young"]}, "older": {"stages": ["middle", "old"]}}}


@pytest.mark.parametrize(
    ("name", "year", "expected", "within"),
    [
        ("arctic-cod", 2000, [1.56795, 0.21172], 1e-5),
        ("horse-mackerel", 1985, [2513.6, 2189.9, 1090.3, 279.0, 374.3, 129.1, 160.3], 0.06),
    ],
)
def test_the_papers_stocks_have_the_reference_values(command, tmp_path, name, year, expected, within):
    command("run", name, "--out", tmp_path, ranks=1 + (year == 2000))
    assert pd.read_csv(tmp_path / "estimates.csv", index_col="year").loc[year].tolist() == pytest.approx(
        expected, abs=within
    )
    assert "data:image/png" in (tmp_path / "report.html").read_text()


@given(st.integers(0, 2**32), st.integers(1, 7), st.sampled_from(list(life_stages.RECRUITMENT)), st.sampled_from("23"))
def test_the_error_is_within_the_propositions_bound(seed, n, law, number):
    random, years = np.random.default_rng(seed), 12
    natural = random.uniform(0.1, 1, n) if number == "2" else np.full(n, random.uniform(0.1, 1))
    catchability, effort = random.uniform(1, 1.6, n), random.uniform(0.5, 3) * random.uniform(1, 1.5, (years, 1))
    catchability, season = np.sort(catchability) if number == "3" else catchability, random.uniform(0.4, 1)
    while not (proof := observer.propositions(effort * catchability, natural, season)[number])["holds"]:
        effort *= 1.05  # so the bound is tried just where it begins to hold
    fishing = effort * catchability
    transition = life_stages.transitions(fishing, natural, random.random(n - 1), season, random.random() < 0.5)
    output, shape = (fishing * life_stages.caught_share(fishing, natural, season))[:, None], random.uniform(0.1, 0.9, 3)
    stock = life_stages.simulate(transition, random.random(n), lambda x: life_stages.RECRUITMENT[law](x.sum(), *shape))
    found = observer.observe(transition, output, np.einsum("ksn,kn->ks", output, stock), 5 * random.random(n))
    errors = abs(found.stock - stock).sum(axis=1)
    assert (errors <= errors[0] * proof["delta"] ** np.arange(years) + 1e-12).all()
    assert found.contraction()["worst_year"] <= proof["delta"]


def errors_of(changes):
    """Run the three-stage case with some changes, and return the L1 error of each year's estimate, and the result."""
    result = fe_fish.run(fe_fish.load("three-stage", changes))
    return abs(result.data["stock"] - result.data["reference"]).sum("stage").values, result


def test_two_series_with_the_gain_converge_faster_than_the_total():
    (total, _), (split, result) = errors_of({}), errors_of(TWO_SERIES)
    assert result.summary["gain"] == "gramian"
    assert total[8] < total[0] / 10
    assert split[8] < total[8] / 1000


def test_the_inferred_recruitment_is_the_simulated_one():
    data = errors_of({})[1].data
    newborn = data["reference"].values[-2] @ [2, 5, 7]
    assert data["recruits"].values[-1] == pytest.approx(newborn * np.exp(-0.0002 * newborn), rel=1e-6)


def test_the_sd_is_that_of_estimates_from_noisy_catches():
    random = np.random.default_rng(0)
    fishing, natural, catch = random.uniform(0.3, 1, (8, 3)), np.full(3, 0.2), random.uniform(1, 2, (8, 1))
    model = life_stages.transitions(fishing, natural, [0.5, 0.5], 1, True), fishing[:, None]
    drawn = [observer.observe(*model, catch * random.normal(1, 0.1, (8, 1)), np.zeros(3)).stock for _ in range(2000)]
    assert np.allclose(0.1 * observer.observe(*model, catch, np.zeros(3)).sd, np.std(drawn, axis=0), rtol=0.06)


def test_a_harvest_rate_is_catch_over_stock():
    fishing = life_stages.instantaneous(np.array([0.0, 0.3, 0.9]), np.array(0.2), 1)
    assert fishing / (fishing + 0.2) * (1 - np.exp(-fishing - 0.2)) == pytest.approx([0, 0.3, 0.9])


@pytest.mark.parametrize(
    ("rows", "changes", "message"),
    [
        ("1,3\n2,3\n4,3", {}, "gap between 2 and 4"),
        ("1,3\n2,0\n3,3", {}, "in 2 no catch counts the first stage"),
        ("1,3\n2,-1\n3,3", {}, "negative"),
        ("1,3\n2,2\n3,3\n4,1\n5,2", {"gain": "gramian"}, "observability"),
    ],
)
def test_unusable_data_are_refused_with_the_reason(tmp_path, rows, changes, message):
    (tmp_path / "effort.csv").write_text(f"year,effort\n{rows}\n")
    with pytest.raises(fe_fish.InputError, match=message):
        errors_of({"data": str(tmp_path / "effort.csv")} | changes)


def test_negative_estimates_and_missing_guarantees_are_reported():
    warnings = errors_of({"start": [0, 1e5, 1e5], "fishing.fleet.catchability": [0.01, 0.1, 0.2]})[1].summary[
        "warnings"
    ]
    assert "not guaranteed" in warnings[0]
    assert "estimate is negative in 1, 2" in warnings[1]
