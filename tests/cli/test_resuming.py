"""A job that is resumed never mixes the work of two different jobs, and repeats none of its own."""

import sys

import numpy as np
import pytest

import fe_fish
from fe_fish.estimation.problem import Problem
from tests.stocks import ON_A_MAP, stock, stop_after, write_table, yearly_catch

UNSPUN = {"spin_up": {}, "recruitment": None, "initial.density": "1e-5 / m^3", "time.months": 4}
FLEET = {"effort": 1, "catchability": "0.1 / year"}


def fished(folder, **changes):
    catch = write_table(folder / "landed.csv", "year,month,catch_t", [(2001, m, 900 * m) for m in (1, 2, 3, 4)])
    entries = {"fleets.net": FLEET | {"catch": catch}, "estimate.parameters": ["fleets.net.catchability"]}
    return stock(folder, ON_A_MAP, UNSPUN | entries | changes)


@pytest.mark.parametrize("job", [fe_fish.run, fe_fish.fit])
def test_resuming_refuses_a_changed_law_but_accepts_an_equivalent_one(tmp_path, job):
    case = fished(tmp_path)
    with pytest.raises(fe_fish.Stopped):
        job(case.with_law("mortality", lambda length: 2e-8 * length), tmp_path / "out", progress=stop_after(2))
    with pytest.raises(fe_fish.InputError, match="the code of a law"):
        job(case.with_law("mortality", lambda length: 3e-8 * length), tmp_path / "out", resume=True)
    rate = 2e-8
    job(case.with_law("mortality", lambda length: rate * length), tmp_path / "out", resume=True)


def test_a_finished_job_notices_an_edit_in_a_module_that_its_laws_import(tmp_path, monkeypatch):
    fished(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "laws.py").write_text("import rates\ndef mortality(length):\n    return rates.RATE * length\n")

    def run(rate):
        (tmp_path / "rates.py").write_text(f"RATE = {rate}")
        sys.modules.pop("rates", None)
        return fe_fish.run(fe_fish.load(tmp_path, UNSPUN, laws=tmp_path / "laws.py"), tmp_path / "out", resume=True)

    run("1e-8").data.close()
    with pytest.raises(fe_fish.InputError, match="differs from this one in 'code'"):
        run("3.00e-8")
    del sys.modules["rates"]


@pytest.mark.slow
def test_a_resumed_fit_of_many_estimates_repeats_no_jacobian(tmp_path, monkeypatch):
    places = [(lon, lat) for lon in (55, 65, 75) for lat in (-10, 0, 10)]
    noise = iter(np.random.default_rng(0).lognormal(0, 0.3, 36))
    rows = [(2001, month, *place, 10, 300 * next(noise)) for month in (1, 2, 3, 4) for place in places]
    changes = {
        "fleets.net.catch": write_table(tmp_path / "cells.csv", "year,month,lon,lat,cell,catch_t", rows),
        "varying.recruitment_max": {"by": "place", "sd": 0.4, "range": "16 degree", "spacing": "3 degree"},
        "estimate.parameters": ["fleets.net.catchability", "varying.recruitment_max", "varying.recruitment_max.sd"],
    }
    case = fished(tmp_path).with_entries(changes)
    points, jacobian = [], Problem.jacobian
    monkeypatch.setattr(Problem, "jacobian", lambda self, k, *rest: points.append(k) or jacobian(self, k, *rest))
    whole = fe_fish.fit(case).summary
    assert np.size(whole["estimates"]["varying.recruitment_max"]["value"]) > 100
    needed = len(points)
    for attempt in range(1, 100):
        try:
            resumed = fe_fish.fit(case, tmp_path / "out", resume=True, progress=stop_after(5 * attempt)).summary
            break
        except fe_fish.Stopped:
            continue
    assert attempt > 2
    assert len(points) - needed == needed > 2
    assert resumed["cost"] == pytest.approx(whole["cost"], rel=1e-9)


@pytest.mark.slow
def test_a_retrospective_that_resumes_with_more_iterations_repeats_its_unconverged_fits(tmp_path):
    fleet = FLEET | {"catch": yearly_catch(tmp_path, [9e4, 9.5e4, 9.2e4])}
    estimate = {"parameters": ["recruitment.unfished"], "max_iterations": 1, "interval_runs": 0}
    case = stock(tmp_path, ON_A_MAP, {"time.months": 36, "fleets.net": fleet, "estimate": estimate})
    with pytest.raises(fe_fish.Stopped):
        fe_fish.retrospective(case, tmp_path / "out", peels=1, progress=stop_after(1))
    case = case.with_entries({"estimate.max_iterations": 200})
    resumed = fe_fish.retrospective(case, tmp_path / "out", peels=1, resume=True)
    assert resumed["mohns_rho"] == pytest.approx(fe_fish.retrospective(case, peels=1)["mohns_rho"], abs=1e-6)
    assert not any("NOT converged" in warning for warning in resumed["warnings"])


def test_a_finished_run_with_tags_leaves_no_checkpoints(tmp_path):
    releases = write_table(
        tmp_path / "tags.csv", "event,date,lon,lat,length,tags", [("A", "2001-01-10", 65, 0, 60, 50)]
    )
    case = stock(tmp_path, ON_A_MAP, UNSPUN | {"fleets.net": FLEET, "tags.file": releases})
    fe_fish.run(case, tmp_path / "out").data.close()
    assert not (tmp_path / "out/checkpoint").exists()
