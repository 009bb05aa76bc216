"""The demo of the Pacific's tags: its score, and the case that it leaves for other releases."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from demos.pacific_tags import fit, folds, rivals

RECAPTURES = pd.DataFrame(
    {
        "event": ["A", "A", "A", "A"],
        "rel_date": "1980-01-20",
        "tags": [3, 1, 50, 70],
        "rec_date": ["1980-04-02", "1980-04-30", "1980-03-31", "1980-04-02"],
        "rec_lon": [151.0, 159.9, 151.0, np.nan],
        "rec_lat": [-0.5, -5.0, -0.5, np.nan],
    }
)


def test_the_score_is_the_mean_log_share_of_the_month_in_each_fishs_cell():
    """The third row is left out because it was recaptured too soon, and the fourth because it has no position."""
    columns = ["event", "year", "month", "west", "south", "expected"]
    cells = [("A", 1980, 4, 150, -5, 2), ("A", 1980, 4, 152.5, -2.5, 4), ("A", 1980, 4, 155, -5, 2)]
    others = [("A", 1980, 5, 150, -5, 9), ("B", 1980, 4, 155, -5, 9)]
    counted = rivals.scored(RECAPTURES)
    weights = rivals.model_weights(pd.DataFrame(cells + others, columns=columns), counted)
    assert rivals.score(weights, counted) == pytest.approx((3 * np.log(0.75) + np.log(0.25)) / 4, abs=2 * rivals.FLOOR)


@pytest.mark.long
def test_the_fitted_case_predicts_other_releases_to_the_end(real_data, tmp_path):
    real_data("tags/ssap_skipjack_tags.csv")
    small = {"domain.resolution": "8 degree", "tags.follow": 6, "varying": {}}
    small["estimate"] = {"parameters": ["diffusion_min"], "max_iterations": 0}
    fit.fit_all(tmp_path, small)

    (tmp_path / "other.csv").write_text("event,rel_date,rel_lon,rel_lat,tags\nnew,1980-03-10,160,-2,1000\n")
    case = fe_fish.load(tmp_path / "fitted.toml", {"tags.file": "other.csv"})
    fe_fish.run(case, tmp_path / "run").data.close()
    expected = pd.read_csv(tmp_path / "run/recaptures.csv")
    assert set(expected["event"]) == {"new"}
    assert set(expected["year"]) == set(range(1980, 1985))
    assert (expected[["west", "south"]] % 5 == 0).all(axis=None)


@pytest.mark.long
def test_a_fold_scores_each_member_and_one_that_diffuses_far_too_fast_loses(real_data, tmp_path):
    real_data("tags/ssap_skipjack_tags.csv")
    small = {"domain.resolution": "8 degree", "tags.follow": 12, "varying": {}}
    small["estimate"] = {"parameters": ["diffusion_min", "tags.other_fleets"]}
    fast = {f"parameters.diffusion_{end}": "1e7 m^2/s" for end in ("min", "max")}
    small["ensemble.axes.structure"] = {"fitted": {}, "fast": {"changes": fast}}
    scores = folds.fold_scores(0, tmp_path, False, small)
    assert scores["the model: fitted"] > scores["the model: fast"] + 0.1
