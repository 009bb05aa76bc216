"""No reader passes over a column that could be an error or a stratum without naming it."""

import ast
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_fish
from fe_fish import InputError
from fe_fish.case.declare import Measure
from fe_fish.case.months import Month
from fe_fish.case.tables import FisheryTable, OtolithTable, TableFile, ValueTable
from fe_fish.errors import collecting_warnings
from fe_fish.io.fishery.coefficients import CoefficientTable, read_curve
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.fishery.otoliths import read_otoliths
from fe_fish.io.fishery.tags import read_recaptures, read_releases
from tests.io.sample_tables import IATTC_SETS, IOTC_WIDE

SHARE = Measure("1")


def fishery_reader(kind, **fixed):
    return lambda **keys: read_fishery(FisheryTable(**fixed, **keys), kind, "a", [])


def curve(**keys):
    return read_curve(ValueTable(**keys), SHARE, ["length"])


def recaptures(**keys):
    return read_recaptures(TableFile(file=keys["file"]), TableFile(**keys), ["sea"], None)


READERS = [
    ("year,catch_t\n2000,1\n2001,2\n", fishery_reader("catch")),
    ("year,effort\n2000,1\n2001,2\n", fishery_reader("effort")),
    ("year,length_cm,count\n2000,40,2\n2000,50,1\n", fishery_reader("lengths")),
    ("year,index,cv\n2000,1,0.2\n2001,2,0.2\n", fishery_reader("index")),
    (IATTC_SETS, fishery_reader("catch", species="YFT", sets=("OBJ",))),
    ("\n".join(IOTC_WIDE.split("\n")[:3]), fishery_reader("catch", species="YFT", add_up=("Fleet", "Gear"))),
    ("length,value\n40,1\n50,2\n", curve),
    ("age,value\n1,1\n2,2\n", lambda **keys: CoefficientTable(ValueTable(**keys), SHARE, [], [Month(2000, 1)])),
    ("month,length,rings\n1,30,1\n2,40,2\n", lambda **keys: read_otoliths(OtolithTable(**keys))),
    ("event,date,tags\n1,2000-01,5\n2,2000-02,5\n", lambda **keys: read_releases(TableFile(**keys), ["sea"], None)),
    ("event,date,tags\n1,2000-01,5\n2,2000-02,5\n", recaptures),
]
TITLES = st.sampled_from(["se", "SE", "sex", "Sex", "stderr", "lower", "stage", "Geschlecht", "yft_se", "sample_size"])
CELLS = st.sampled_from([("F", "M"), ("F", "F"), ("1", "2"), ("0.1", "0.3"), ("0.2", "0.2"), ("", "M")])


def messages_of(read, **keys):
    """Return the warnings that `read(**keys)` gives, or its one error message."""
    with collecting_warnings() as warnings:
        try:
            read(**keys)
        except InputError as error:
            return [str(error)]
    return warnings


@pytest.mark.parametrize(("text", "read"), READERS, ids=range(len(READERS)))
@settings(max_examples=12)
@given(title=TITLES | st.from_regex("x[a-z]{4,6}", fullmatch=True), cells=CELLS, is_first=st.booleans())
def test_every_reader_names_a_further_column_until_it_is_ignored(tmp_path_factory, text, read, title, cells, is_first):
    path = tmp_path_factory.getbasetemp() / "further.csv"
    lines = zip(text.splitlines(), [title, *cells], strict=True)
    path.write_text("".join(f"{cell},{line}\n" if is_first else f"{line},{cell}\n" for line, cell in lines))
    assert any(f"'{title}'" in sentence for sentence in messages_of(read, file=path))
    assert messages_of(read, file=path, ignore=(title,)) == []


def test_rows_are_made_only_where_their_unread_columns_are_named():
    makers = [
        (path.name, function.name)
        for path in Path(fe_fish.__file__).parent.rglob("*.py")
        if "Rows(" in (source := path.read_text())
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef)
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] == "Rows"
    ]
    assert makers == [("rows.py", "reading_rows")]


def test_the_observer_names_a_further_column(tmp_path):
    case = fe_fish.load("three-stage")
    header, *lines = [line for line in case.settings.data.file.read_text().splitlines() if not line.startswith("#")]
    (tmp_path / "t.csv").write_text("\n".join([f"{header},se", *(f"{line},0.2" for line in lines)]))
    warnings = fe_fish.run(case.with_entries({"data": str(tmp_path / "t.csv")})).summary["warnings"]
    assert any("'se'" in warning for warning in warnings)


def test_empty_columns_row_numbers_and_other_amounts_are_not_named(fishery):
    assert fishery(",year,note,effort,catch_t\n0,2000,,1,2\n1,2001,NA,1,2\n").attrs["warnings"] == ""


def test_a_known_column_that_this_reading_does_not_use_is_named(fishery):
    assert "'set_type'" in fishery("year,set_type,index\n2000,log,1\n2001,free,2\n", "index").attrs["warnings"]


@pytest.mark.parametrize(
    ("rows", "keys", "expected", "is_warned_of"),
    [
        ("2000,5000,0.2\n2001,8000,0.3\n", {}, [0.2, 0.3], False),
        ("2000,5000,1000\n2001,8000,2400\n", {}, np.sqrt(np.log([1.04, 1.09])), False),
        ("2000,0.005,0.001\n2001,0.01,0.003\n", {}, np.sqrt(np.log([1.04, 1.09])), False),
        ("2000,1,0.05\n2001,3,1.5\n", {}, [0.05, 1.5], True),
        ("2000,1,0.2\n2001,2,0.6\n", {"columns": {"sd": "se"}}, [0.2, 0.6], False),
        ("2000,1,0.2\n2001,2,0.6\n", {"columns": {"index_se": "se"}}, np.sqrt(np.log([1.04, 1.09])), False),
    ],
)
def test_an_index_takes_its_errors_from_a_column_se(fishery, rows, keys, expected, is_warned_of):
    table = fishery("year,cpue,se\n" + rows, "index", **keys)
    np.testing.assert_allclose(table["sd"], expected)
    assert ("'se'" in table.attrs["warnings"]) == is_warned_of


@pytest.mark.parametrize(
    ("text", "title"),
    [
        ("sex,age,length,value\nF,1,45,1\nF,2,65,0.8\nM,1,50,2\nM,2,75,1.6\n", "sex"),
        ("morph,length,value\n1,45,1\n1,65,0.8\n2,50,2\n2,75,1.6\n", "morph"),
        ("species,length,value\nSKJ,45,1\nYFT,65,0.8\n", "species"),
        ("age,length,value\n1,40,1\n1,60,2\n2,40,3\n2,60,4\n", "age"),
    ],
)
def test_several_curves_are_not_joined_into_one(tmp_path, text, title):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"'{title}'.*choose|choose by '{title}'"):
        curve(file=tmp_path / "t.csv")
    first = text.split("\n")[1].split(",")[0]
    assert curve(file=tmp_path / "t.csv", select={title: first}).values[0] == 1


def test_labels_and_errors_along_one_curve_do_not_split_it(tmp_path):
    (tmp_path / "t.csv").write_text(
        "stage,se,length,value\nyoung,0.1,20,4\nyoung,0.2,30,3\nold,0.1,40,2\nold,0.2,50,1\n"
    )
    with pytest.warns(UserWarning, match="not read: 'stage', 'se'"):
        assert curve(file=tmp_path / "t.csv").values.tolist() == [4, 3, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("lengths", "is_named"), [((400, 1000), True), ((0.4, 1), True), ((1, 1000), False)])
def test_a_curve_wholly_outside_the_sizes_is_named(small, tmp_path, lengths, is_named):
    (tmp_path / "t.csv").write_text("length,value\n{},2\n{},0.4\n".format(*lengths))
    table = {"file": str(tmp_path / "t.csv"), "unit": "1 / year"}
    warnings = fe_fish.run(small.with_entries({"parameters.natural_mortality": table})).summary["warnings"]
    assert any("no row lies within the model's sizes" in warning for warning in warnings) == is_named


def test_one_table_can_hold_both_the_catch_and_an_index(tmp_path):
    (tmp_path / "both.csv").write_text("year,catch_t,CPUE\n2000,1,5\n2001,2,4\n")
    assert [messages_of(fishery_reader(kind), file=tmp_path / "both.csv") for kind in ("catch", "index")] == [[], []]
