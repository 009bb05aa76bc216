"""The hindcast of the Pacific's purse seiners: its score, its rivals, and a coarse fit."""

import numpy as np
import pandas as pd
import pytest

from demos.pacific import data, fit, rivals
from fe_fish.advice.ensemble.members import members_of


def test_the_deviance_takes_each_months_total_as_given():
    cells = pd.DataFrame({"year": 2000, "month": [1, 1, 2], "tonnes": [3000.0, 1000.0, 500.0]})
    assert rivals.deviance(cells, np.array([1.0, 1.0, 7.0])) == pytest.approx(2 * (3 * np.log(1.5) + np.log(0.5)))


def test_the_exponent_of_fishing_days_is_recovered():
    days = np.random.default_rng(0).uniform(5, 500, 60)
    cells = pd.DataFrame({"year": np.arange(60) // 3, "month": 1, "west": np.arange(60) % 3, "south": 0, "days": days})
    assert rivals.best_exponent(cells.assign(tonnes=(1 + cells["west"]) * days**1.2)) == pytest.approx(1.2, abs=1e-3)


def test_an_even_stock_forecasts_as_days_alone_do(real_data):
    real_data("interannual")
    fitted, held_out = fit.split(1996, 1997)
    even = members_of(data.load({"time.months": 12, "spin_up.years": 0}))[-1].case
    assert fit.score(even, held_out) == pytest.approx(rivals.scores(fitted, held_out)["days"], rel=1e-3)


@pytest.mark.long
def test_a_map_of_catchability_predicts_later_years_better_than_days_alone(real_data, tmp_path):
    real_data("interannual")
    unwanted = (f"ensemble.axes.structure.{name}" for name in ("recruitment-map", "catchability-map", "no-dynamics"))
    scores = fit.main(1998, tmp_path, {"domain.resolution": "6 degree", **dict.fromkeys(unwanted)})
    assert scores["the model: power-of-days"] < scores["days"]
