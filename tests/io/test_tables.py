"""Tables in any encoding, separator, archive and notation of numbers and dates."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fe_fish import InputError
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.output import table_writing
from fe_fish.io.tables import cells as sheets

PLAIN = "fleet,year,month,lon,lat,catch_t\nSenne é,2000,1,62.5,-2.5,1234.5\nSenne é,2000,2,67.5,2.5,\nx,2000,2,1,1,0\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
DATED = PLAIN.replace("year,month", "date").replace("2000,1,", "{},").replace("2000,2,", "{},").format


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def write_and_read(content, fleet="Senne é", **keys):
        content(path) if callable(content) else path.write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_fishery(
            FisheryTable.model_validate({"file": path, "cell": "5 degree"} | keys), "catch", fleet, [], ["x"]
        )

    return write_and_read


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the first sheet"])
    sheet = book.create_sheet()
    for row in (
        ["Catches"],
        [],
        ["Date", "Lon", "Lat", "Catch (t)"],
        [datetime.datetime(2000, 1, 9), 62.5, -2.5, 1234.5],
    ):
        sheet.append(row)
    sheet.append([datetime.datetime(2000, 2, 9), 67.5, 2.5])
    book.save(path)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("readme.txt", "about")
        archive.writestr("data/t.CSV", PLAIN)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , ").upper(),
        PLAIN.replace("\n", ",,\n\n"),
        PLAIN.replace("1234.5", '"1,234.5"').replace("2.5,\n", "2.5,NA\n"),
        PLAIN.replace("2000,1,", "2000,Jan,").replace("-", "\N{MINUS SIGN}"),
        "Catches by year, 2000\n\n# a comment\n" + PLAIN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1234,5", "1.234,5"),
        EUROPEAN.replace("1234,5", "1 234,5"),
        DATED("2000-01", "2000-02", "2000-02"),
        DATED("15/01/2000", "01/02/2000", "01/02/2000"),
        DATED("01/15/2000", "02/01/2000", "02/01/2000"),
        DATED("9.1.2000", "3 Feb 2000", "20000203"),
        DATED("2000-01-31T23:30:00-05:00", "1. 2. 2000", "200002"),
        DATED("2000-01-02", "13/02/2000", "02.2000"),
        gzip.compress(PLAIN.encode(), mtime=0),
        workbook,
        zipped,
    ],
)
def test_every_way_to_save_a_table_reads_the_same(read, content):
    rows = read(content)[["first", "months", "west", "east", "south", "north", "value"]]
    np.testing.assert_array_equal(rows, [[24000, 1, 60, 65, -5, 0, 1234500], [24001, 1, 65, 70, 0, 5, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1234.5", "12x"), "line 2: catch_t '12x' is not a number"),
        (PLAIN.replace("1234.5", "-999"), "line 2: .* is negative"),
        (PLAIN.replace("1234.5", "1234,5"), "line 2: 7 cells, but the header has 6"),
        (PLAIN[:-9], "line 4: .*cut short"),
        (PLAIN.replace("2000,2,67", "2000,13,67"), "line 3: month '13' is not from 1 to 12"),
        (PLAIN.replace("catch_t", "catch"), "what unit is catch in"),
        (PLAIN.replace("catch_t", "skj"), "no column 'catch'"),
        (PLAIN.replace("Senne é", "Seine"), "no row of the fleet"),
        ("year;lon;lat;catch_t\n2000;1;1;1,234\n", "line 2: .*decimal or thousands"),
        (DATED("01/02/2000", "03/02/2000", "03/02/2000"), "line 2: .*day or the month first"),
        ("", "no header row"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_ambiguous_and_damaged_tables_are_refused_with_the_reason(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2000-Q2"] * 3, "line 2: .*four-digit year and a month"),
        (["2000-01", "Feb-00", "2000-02"], "line 3: .*four-digit year"),
        (["2000-01", "2000", "2000-02"], "line 3: .*and a month"),
        (["2000-01-05", "2000-13-02", "2000-02-01"], "line 3: .*is not a date"),
        (["15/01/2000", "02/15/2000", "01/02/2000"], "line 3: .*other order"),
        (["2000-01-05", "1 2 2000", "2000-02-01"], "line 3: .*day or the month first"),
    ],
)
def test_dates_that_pandas_would_guess_at_are_refused(read, dates, message):
    with pytest.raises(InputError, match=message):
        read(DATED(*dates))


def test_keys_settle_ambiguous_numbers_dates_units_and_positions(read):
    keys = {"decimal": ",", "day_first": True, "unit": "kg", "columns": {"catch": "SKJ"}, "position": "south-west"}
    row = read("date;lon;lat;skj\n01/02/2000;1;1;1,234\n", **keys).iloc[0]
    assert (row["first"], row["west"], row["value"]) == (24001, 1, 1.234)


def test_an_archive_that_unpacks_too_far_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheets, "LARGEST", 1e4)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(PLAIN.encode() * 1000))


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t,", "\t.", "|."]))
def test_numbers_survive_any_separators(read, numbers, marks):
    lines = ["year,lon,lat,catch_kg", *(f"2000,2.5,2.5,{number!r}" for number in numbers)]
    assert list(read("\n".join(lines).translate(str.maketrans(",.", marks)))["value"]) == numbers


@pytest.mark.filterwarnings("ignore:.*(passed over|no effect|not read)")
@given(st.integers(0, len(PLAIN)), st.integers(0, 9), st.binary(max_size=6))
def test_a_mangled_table_is_read_or_explained(read, start, cut, junk):
    try:
        rows = read(PLAIN.encode()[:start] + junk + PLAIN.encode()[start + cut :])
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert not (rows["value"] < 0).any()


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=8).filter(str.isascii))
def test_any_name_is_inert_in_a_cell_and_reads_back(read, name):
    cell = table_writing.safe_cell(name)
    assert not cell.lstrip('"').startswith(("=", "+", "-", "@")) or name.startswith('"')
    assert len(read(f"fleet,year,catch_t\n{cell},2000,1\n", fleet=name, cell=None)) == 1
