"""Whatever a summary counts as used is in the objective function, for every kind of observation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from tests.stocks import ON_A_MAP, examples, stock, write_table, yearly_catch

CATCHABILITY = "fleets.net.catchability"
UNSPUN = {"recruitment": None, "spin_up": {}, "time.months": 11, "domain.resolution": "10 degree"}
UNSPUN |= {"fleets.net": {"effort": 1, "catchability": "0.3 / year"}, "estimate.parameters": [CATCHABILITY]}
RELEASES = [("A", "2001-01-10", 60, 0, 60, 500), ("B", "2001-02-20", 70, 0, 60, 500)]

# A first month, and a last one. Rows that end after November are beyond the case.
periods = st.tuples(st.integers(1, 12), st.integers(0, 3)).map(lambda each: (each[0], min(12, sum(each))))


def tagged(folder, header, recaptures, **changes):
    """Return a case that fits only tags: RELEASES, and these rows of recaptures under this CSV header."""
    tags = {
        "file": write_table(folder / "releases.csv", "event,date,lon,lat,length,tags", RELEASES),
        "recaptures": write_table(folder / "back.csv", header, recaptures),
        "alone": True,
    }
    return stock(folder, ON_A_MAP, UNSPUN | {"tags": tags} | changes)


def powers_of_two(rows):
    """Append a different power of two to each row, so that the bits of a sum show which rows it includes."""
    return [(*row, 2**number) for number, row in enumerate(rows)]


@pytest.mark.slow
@examples(25)
@given(
    rows=st.lists(st.tuples(st.sampled_from("AB"), periods, st.booleans(), st.booleans()), min_size=1, max_size=6),
    mixing=st.integers(0, 2),
)
def test_exactly_the_recapture_rows_counted_as_used_are_fitted(tmp_path_factory, rows, mixing):
    written = [
        (event, 2001, *period, *((66, 1) if has_place else ("", "")), "net" * has_fleet)
        for event, period, has_place, has_fleet in rows
    ]
    header = "event,year,month,last_month,lon,lat,fleet,tags"
    changes = {"tags.mixing": mixing, "estimate.max_iterations": 0}
    try:
        fit = fe_fish.fit(tagged(tmp_path_factory.mktemp("tags"), header, powers_of_two(written), **changes))
    except fe_fish.InputError as error:
        assert " 0 used" in str(error)
        return
    observed = fit.tables["tags.counts"]["observed"].sum()
    assert observed == round(observed)
    assert round(observed).bit_count() == fit.summary["rows"]["tags.recaptures"]["used"]


@examples(15)
@given(rows=st.lists(st.tuples(periods, st.sampled_from([55, 65, 75, 120])), min_size=1, max_size=6))
def test_exactly_the_catch_rows_counted_as_used_are_fitted(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("catch")
    written = powers_of_two([(2001, 1, 1, 55, 0, 10), *((2001, *period, lon, 0, 10) for period, lon in rows)])
    table = write_table(folder / "landed.csv", "year,month,last_month,lon,lat,cell,catch_t", written)
    fit = fe_fish.fit(stock(folder, ON_A_MAP, UNSPUN | {"fleets.net.catch": table, "estimate.max_iterations": 0}))
    tonnes = fit.tables["fleets.net.catch"]["observed"].sum() / 1e3
    assert round(tonnes).bit_count() == fit.summary["rows"]["fleets.net.catch"]["used"]
    assert tonnes == pytest.approx(sum(row[-1] for row in written if row[2] < 12 and row[3] < 80))


def test_recaptures_of_march_to_may_are_fitted_in_their_own_period(tmp_path):
    rows = [("A", 2001, 3, 5, 66, 1, "net", 20), ("B", 2001, 6, 8, 74, 1, "net", 10)]
    fit = fe_fish.fit(tagged(tmp_path, "event,year,month,last_month,lon,lat,fleet,tags", rows))
    counts = fit.tables["tags.counts"]
    seen = counts[counts["observed"] > 0]
    assert seen[["event", "months", "observed"]].values.tolist() == [["A", 3, 20], ["B", 3, 10]]
    assert (seen["first"] % 12).tolist() == [2, 5]
    assert counts["predicted"].sum() == pytest.approx(30, rel=0.02)  # as Poisson's likelihood nearly has it


@pytest.mark.parametrize("blank", ["fleet", "date"])
def test_recaptures_without_a_fleet_or_a_date_stay_in_the_totals(tmp_path, blank):
    def estimate(date, fleet):
        rows = [("A", date, 66, 1, fleet, 20), ("B", "2001-04-10", 74, 1, "net", 10)]
        fit = fe_fish.fit(tagged(tmp_path, "event,date,lon,lat,fleet,tags", rows))
        return fit.summary["estimates"][CATCHABILITY]["value"]

    partly_known = estimate("2001-05-10" * (blank != "date"), "net" * (blank != "fleet"))
    assert partly_known == pytest.approx(estimate("2001-05-10", "net"), rel=0.02, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "forecasts"),
    [
        ([(2001, 6, 9.0), (2002, 6, 8.0), (2004, 6, 5.0)], 1),
        ([(2001, 6, 9), (2002, 7, 8), (2003, 6, 6), (2004, 7, 5)], 2),
    ],
)
def test_mase_divides_by_the_last_observation_however_old(tmp_path, rows, forecasts):
    index = {"file": write_table(tmp_path / "index.csv", "year,month,index", rows), "unit": "t", "sd": 0.1}
    changes = {"time.months": 48, "fleets.net.catch": yearly_catch(tmp_path, [4e4] * 4), "indices.survey": index}
    case = stock(tmp_path, ON_A_MAP, changes | {"estimate": {"parameters": ["recruitment.unfished"]}})
    found = fe_fish.retrospective(case, peels=2)["hindcast"]["indices.survey"]
    assert found["observations"] == forecasts
    errors = []
    for year, month, value in rows[-forecasts:]:
        fitted = fe_fish.fit(case.with_entries({"time.months": 12 * (year - 2001)})).case
        table = fe_fish.fit(fitted.with_entries({"time.months": 48, "estimate.max_iterations": 0})).tables
        predicted = table["indices.survey"].set_index("first")["predicted"][12 * year + month - 1]
        errors.append(abs(np.log(value / predicted)))
    naive = abs(np.diff(np.log([value for *_, value in rows])))[-forecasts:]
    assert found["mase"] == pytest.approx(sum(errors) / naive.sum(), rel=1e-2)
