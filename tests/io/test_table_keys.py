"""Nothing that a table or its entry gives is ignored."""

import io

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_fish import InputError
from fe_fish.case.tables import FisheryTable
from fe_fish.io.tables import rows as tables
from tests.io.sample_tables import CATCHES, IATTC_SETS, ICCAT, IOTC_LONG, IOTC_WIDE, LENGTHS, WCPFC_YEARLY

BY_SPECIES = "year,month,species,catch_t\n2000,1,SKJ,100\n2000,1,YFT,900\n2000,2,SKJ,100\n2000,2,YFT,900\n"
LOGBOOK = "year,month,lon,lat,cell,gear,effort,catch_t\n2000,1,2.5,2.5,5,PS,3,1.5\n2000,2,2.5,2.5,5,LL,4,2\n"
SAMPLES = "year,length_cm,count\n2000,40,1\n2000,42,2\n"
READINGS = [
    (LOGBOOK, "catch", {}),
    (LOGBOOK, "effort", {}),
    ("year,effort\n2000,3\n", "effort", {}),
    (SAMPLES, "lengths", {}),
    (IATTC_SETS, "catch", {"species": "YFT"}),
    (IATTC_SETS, "effort", {}),
    (WCPFC_YEARLY, "effort", {}),
    (IOTC_WIDE, "catch", {"species": "YFT"}),
    (IOTC_LONG, "catch", {}),
    (ICCAT, "catch", {"species": "BFT"}),
    (CATCHES, "catch", {"fleet": "S5"}),
    (CATCHES, "effort", {"fleet": "S5"}),
    (LENGTHS, "lengths", {"fleet": "S5"}),
]
# For each key, values that are true of none of those tables as they are read above.
CHANGED_KEYS = {
    "sheet": ["Sheet2"],
    "encoding": ["utf-16", "klingon"],
    "columns": [{"month": "year"}, {"region": "gear"}, {"catch": "effort"}, {"length": "count"}],
    "species": ["BET", "COD"],
    "select": [{"gear": "PS"}, {"year": 1999}, {"Gear": ["LL", "XX"]}],
    "ignore": [["vessel"], ["year"]],
    "day_first": [True],
    "fleet": ["BBB", "P1"],
    "unit": ["lb", "mm", "1000 hooks", "fish", "weeks"],
    "cell": ["2 degree"],
    "bin": ["3 cm"],
    "sets": [["OBJ"], ["LS"]],
    "add_up": [["vessel"]],
    "position": ["south-west"],
}


def test_the_changed_keys_cover_every_key_of_the_reader():
    used_later = {"climatology", "zero_outside"}
    assert FisheryTable.model_fields.keys() - CHANGED_KEYS.keys() == {"file", "decimal", *used_later}


@settings(max_examples=500)
@given(st.sampled_from(READINGS), st.sampled_from([(k, v) for k, values in CHANGED_KEYS.items() for v in values]))
def test_every_accepted_key_changes_the_reading_or_is_warned_of(fishery, reading, change):
    (text, kind, keys), (key, value) = reading, change
    if text == WCPFC_YEARLY and key == "position":  # which is true of it
        return
    before = fishery(text, kind, **keys)
    try:
        after = fishery(text, kind, **keys | {key: value})
    except InputError:
        return
    is_named = key in after.attrs["warnings"] and after.attrs["warnings"] != before.attrs["warnings"]
    assert is_named or not after.equals(before)


def test_species_are_never_added_up(fishery):
    with pytest.raises(InputError, match="several species in its column 'species': 'SKJ', 'YFT'"):
        fishery(BY_SPECIES)
    for keys in ({"species": "skj"}, {"select": {"species": "SKJ"}}):
        rows = fishery(BY_SPECIES, **keys)
        assert (rows["value"].tolist(), sum(rows.attrs["passed_over"].values())) == ([1e5, 1e5], 2)
    assert fishery(BY_SPECIES, add_up=["species"])["value"].sum() == 2e6
    assert fishery("year,SKJ (t),YFT (t)\n2000,1,2\n", species="YFT")["value"].tolist() == [2000]


@given(
    st.from_regex(r"x[a-z]{2,6}", fullmatch=True), st.lists(st.tuples(st.integers(1, 3), st.integers(0, 1)), min_size=1)
)
def test_a_sum_is_warned_of_exactly_when_its_rows_differ_in_an_unread_column(fishery, title, rows):
    text = f"year,month,{title},catch_t\n" + "".join(f"2000,{month},{label},1\n" for month, label in rows)
    is_parted = len(set(rows)) > len({month for month, _ in rows})
    assert (f"added up, though they differ in '{title}'" in fishery(text).attrs["warnings"]) == is_parted
    assert fishery(text, add_up=[title]).attrs["warnings"] == ""


def test_rows_of_a_misspelt_fleet_and_of_totals_are_counted(fishery):
    rows = fishery("fleet,year,catch_t\na,2000,1\nb,2000,2\naa,2001,4\nTotal,,7\n")
    assert rows.attrs["passed_over"] == {"of_totals": 1, "of_other_fleets": 2}
    assert rows.attrs["warnings"] == "1 rows are passed over, since the case has no fleet 'aa'."


@pytest.mark.parametrize("title", ["lat_mid", "Grid", "Month of catch", "start_date"])
def test_a_place_or_period_under_an_unknown_title_is_not_spread_out(fishery, title):
    text = f"year,{title},catch_t\n2000,3,1\n"
    with pytest.raises(InputError, match=f"'{title}' seems to give"):
        fishery(text)
    assert len(fishery(text, add_up=[title])) == 1


@pytest.mark.parametrize(
    ("title", "cell", "keys", "kg"),
    [
        ("catch", "100", {"unit": "mt"}, 1e5),
        ("catch", "100", {"unit": "MT"}, 1e5),
        ("catch", "100 t", {}, 1e5),
        ("Catch (1000 t)", "0.1", {"unit": "kilotonne", "columns": {"catch": "Catch (1000 t)"}}, 1e5),
        ("Catch ('000 t)", "0.1", {}, 1e5),
        ("catch_kt", "0.1", {}, 1e5),
        ("Landed weight 2010 [tonnes]", "100", {"columns": {"catch": "Landed weight 2010 [tonnes]"}}, 1e5),
        ("CT", "100", {"unit": "t", "columns": {"catch": "CT"}}, 1e5),
    ],
)
def test_a_catchs_unit_is_read_from_its_title_its_cells_or_the_case(fishery, title, cell, keys, kg):
    assert fishery(f"year,{title}\n2000,{cell}\n", **keys)["value"].tolist() == [pytest.approx(kg)]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,catch\n2000,1\n", {"unit": "tons"}, "metric, short or long"),
        ("year,catch_t\n2000,1\n", {"unit": "kg"}, "in 't', not in 'kg'"),
        ("year,catch_n\n2000,1\n", {"unit": "t"}, "in 'n', not in 't'"),
        ("year,catch_t\n,kg\n2000,1\n", {}, "in 't' and also in 'kg'"),
        ("year,Thousand x t\n2000,1\n", {"columns": {"catch": "Thousand x t"}}, "what unit"),
    ],
)
def test_units_that_disagree_are_refused(fishery, text, keys, message):
    with pytest.raises(InputError, match=message):
        fishery(text, **keys)


def test_a_catch_beyond_any_fisherys_is_warned_of(fishery):
    assert "check the unit" in fishery("year,catch\n2000,100\n", unit="Mt").attrs["warnings"]


@pytest.mark.parametrize(
    ("starts", "widths"),
    [
        ([76, 78, 80, 84, 88], [2, 2, 4, 4, 4]),
        ([10, 20, 30, 35, 40, 42], [10, 10, 5, 5, 2, 2]),
        ([40, 42, 44, 50, 52, 60], [2] * 6),
    ],
)
def test_uneven_bins_keep_their_widths_and_empty_ones_leave_gaps(fishery, starts, widths):
    rows = fishery("year,length_cm,count\n" + "".join(f"2000,{start},1\n" for start in starts), "lengths")
    np.testing.assert_allclose(100 * (rows["longest"] - rows["shortest"]), widths)
    assert "length_to" in rows.attrs["warnings"]


def test_each_end_of_a_bin_has_its_own_unit(fishery):
    rows = fishery("year,length_cm,length_to_mm,count\n2000,40,425,1\n", "lengths")
    assert rows[["shortest", "longest"]].to_numpy().tolist() == [[0.4, 0.425]]


NAMES = {"cp932": "まき網表", "gbk": "围网", "big5": "圍網", "cp949": "선망", "cp1251": "Невод", "koi8_r": "Невод"}


@pytest.mark.parametrize(("page", "name"), NAMES.items())
def test_a_code_page_is_read_with_its_key_and_asked_for_without(fishery, page, name):
    by_fleet = f"fleet,year,catch_t\n{name},2000,1\n".encode(page)
    assert fishery(by_fleet, name=name, encoding=page)["value"].tolist() == [1000]
    with pytest.raises(InputError, match='encoding = "'):
        fishery(by_fleet, name=name)


@pytest.mark.parametrize("name", ["Ü", "ÉÈ", "≥70", "°µ²", *NAMES.values()])
def test_valid_utf8_is_never_taken_for_a_code_page(fishery, name):
    assert len(fishery("fleet,year,catch_t\n" + f"{name},2000,1\n" * 200, name=name)) == 200


@pytest.mark.parametrize("date", ["36585", "36585.75", "2000年2月29日", "2000년 2월", "２０００-０２-２９"])  # noqa: RUF001
def test_day_numbers_and_east_asian_dates_are_read(fishery, date):
    assert fishery(f"date,catch_t\n{date},1\n")["first"].tolist() == [12 * 2000 + 1]


def test_a_workbook_keeps_its_date_origin_and_needs_a_choice_of_like_sheets(fishery):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.epoch = openpyxl.utils.datetime.MAC_EPOCH
    for sheet, catch in ((book.active, 1), (book.create_sheet("later"), 2)):
        sheet.append(["date", "catch_t"])
        sheet.append([36585 - 1462, catch])
    book.save(saved)
    with pytest.raises(InputError, match="'Sheet', 'later', which look alike; choose one with sheet"):
        fishery(saved.getvalue())
    first, second = (fishery(saved.getvalue(), sheet=name) for name in ("Sheet", "later"))
    assert first[["first", "value"]].to_numpy().tolist() == [[12 * 2000 + 1, 1000]]
    assert (second["value"].tolist(), second.attrs["warnings"]) == ([2000], "")


def test_a_decimal_comma_elsewhere_makes_a_point_the_mark_of_thousands(fishery):
    assert fishery("year\tlon\tlat\tcell\tcatch_kg\n2000\t2,5\t2,5\t5\t1.234\n")["value"].tolist() == [1234]


def test_a_later_decimal_comma_counts_in_a_file_of_commas_too(fishery):
    assert fishery('year,catch_kg\n2000,1.200\n2001,"12,5"\n')["value"].tolist() == [1200, 12.5]


def old_workbook(rows):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("catch")
    for (row, column), cell in np.ndenumerate(np.array(rows, object)):
        sheet.write(row, column, cell)
    book.save(saved)
    return saved.getvalue()


def new_workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("workbook", [old_workbook, new_workbook])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.200", "12,5", 1.234, "1\N{NO-BREAK SPACE}300"], [1200, 12.5, 1.234, 1300]),
        (["1.200", "12.5", 1.234, "1,300.5"], [1.2, 12.5, 1.234, 1300.5]),
    ],
)
def test_a_workbooks_stored_numbers_stand_whatever_marks_its_typed_ones_have(fishery, workbook, cells, expected):
    rows = [["date", "catch_kg"], *([36526 + 31 * month, cell] for month, cell in enumerate(cells))]
    table = fishery(workbook(rows))
    assert table["value"].tolist() == expected
    assert table["first"].tolist() == [24000, 24001, 24002, 24003]


def test_too_many_rows_are_refused(fishery, monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        fishery(BY_SPECIES)


def test_seapodyms_files_take_a_unit_and_skip_yearly_samples_and_extra_counts(fishery):
    assert fishery(CATCHES, fleet="S5", unit="kg")["value"].tolist() == [30.5]
    assert fishery(CATCHES, fleet="S5", unit="fish").attrs["unit"] == "fish"
    text = "1 1 2\n1 160 180 -10 10\n3 30 10\ntitles\n2001 0 6 L1 1 1 1 1\n2001 1 2 L1 1 4 9 2 7 7\n"
    rows = fishery(text, "lengths", fleet="L1")
    assert (rows["value"].tolist(), rows.attrs["passed_over"]) == ([4, 9, 2], {"of_whole_years": 3})
