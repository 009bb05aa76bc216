import hypothesis
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from fe_fish import cases
from fe_fish.case.reading import declared, parse_override
from fe_fish.case.units import conversion, magnitude, to_si
from tests.helpers import uniform_sea


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("40 cm", "m", 0.4),
        ("40cm", "m", 0.4),
        ("0.35e-9 / m^3 / s", "1/m^3/s", 0.35e-9),
        ("293.15 K", "degC", 20),
        ("0.35 / degC", "1/K", 0.35),
        ("0.8 / year", "1/s", 0.8 / 365.25 / 86400),
        ("111.19492664 km", "degree", 1),
        ("30 arcminute", "degree", 0.5),
        ("5 percent", "1", 0.05),
        (3, "1", 3),
    ],
)
def test_written_quantities_convert_to_the_declared_unit(written, unit, value):
    assert magnitude(written, unit) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("spelling", "unit", "scale"),
    [("m s-1", "m/s", 1), ("m s**-1", "m/s", 1), ("cm.s-1", "m/s", 0.01), ("M/S", "m/s", 1), ("Deg C", "degC", 1)],
)
def test_netcdf_spellings_of_units_convert(spelling, unit, scale):
    assert conversion(spelling, unit) == pytest.approx((scale, 0))


def test_new_parameters_become_si():
    assert to_si("2 km / hour") == (pytest.approx(2 / 3.6), "m/s")
    assert to_si("25 degC") == (25, "degC")
    assert to_si("5 thousand g/kg") == (pytest.approx(5), "1")
    assert to_si(4) == (4, "1")


def test_overrides_need_no_quotes():
    assert parse_override("time.step=2 day") == ("time.step", "2 day")
    assert parse_override('time.step="2 day"') == ("time.step", "2 day")
    assert parse_override("size.cells = 8") == ("size.cells", 8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.swim_sped": "1 m/s"}, r"parameters.swim_sped: unknown key. Did you mean 'swim_speed'"),
        ({"time.boundary": "neumann"}, "time.boundary: unknown key. It belongs at the top"),
        ({"forcing.forage.varible": "x"}, "forcing.forage.varible: .*'variable'"),
        ({"fleets.purse_seine.efort": 1}, "fleets.purse_seine.efort: .*'effort'"),
        ({"parameters.swim_speed": "1 kg"}, "parameters.swim_speed: .*'kg' cannot be converted to 'm/s'"),
        ({"parameters.swim_speed": 1}, 'needs a unit, such as "1 m/s"'),
        ({"parameters.swim_speed": "1,5 m/s"}, "comma"),
        ({"parameters.swim_speed": "1 m^9^9^9"}, "not a unit"),
        ({"parameters.forage_exponent": True}, "not a quantity"),
        ({"parameters.forage_exponent": float("nan")}, "not a quantity"),
        ({"parameters.natural_mortality": "-1 / year"}, "natural_mortality: must be at least 0"),
        ({"forcing.forage.file": "none.nc"}, "forcing.forage.file: there is no file"),
        ({"size.range": ["1 m", "40 cm"]}, "size: range must go"),
        ({"size.cells": 2.5}, "size.cells: should be a valid integer"),
        ({"time.months.x": 2}, "is a value, not a table"),
        ({"time.start": "2000-13"}, "time.start: .* not a month"),
        ({"domain.box.north": -40}, "south must be less than north"),
        ({"fleets.gill.catchability": "1 / s"}, "fleets.gill: give its effort"),
        ({"fleets.purse_seine.selectivity": "dome"}, "dome selectivity takes peak and width"),
        ({"parameters.recruit_length": "30 cm"}, "no fish would be born"),
        ({"model": "ocean_size"}, "Did you mean 'ocean-size'"),
    ],
)
def test_a_mistake_in_a_case_is_refused_with_its_key(changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.load("box-basin", changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_written_case_reads_back_in_any_encoding(small, tmp_path, encoding):
    case = small.with_entries({"title": "Océan Indien"})
    (tmp_path / "c.toml").write_bytes(case.to_toml().replace("\n", "\r\n").encode(encoding))
    assert fe_fish.load(tmp_path / "c.toml").settings == case.settings


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "c.toml").write_text('model = "ocean-size"\n[size]\nrange = 40 cm\n')
    with pytest.raises(fe_fish.InputError, match="line 3"):
        fe_fish.load(tmp_path / "c.toml")


@given(st.sampled_from(["atlantic-bigeye", "three-stage", "indian-ocean"]), st.data())
def test_a_damaged_case_file_loads_or_is_explained(tmp_path_factory, name, data):
    source = cases.locate(name)
    text, path = source.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.toml"
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
    path.write_bytes(
        text[:at]
        + data.draw(st.binary(max_size=4) | st.sampled_from([b'"', b"-", b"0", b"[", b"."]))
        + text[at + cut :]
    )
    assert_reads_back_or_is_explained(lambda: fe_fish.load(path, folder=source.parent), path)


VALUES = st.recursive(
    st.booleans() | st.integers(-3, 3) | st.floats() | st.text(max_size=6) | st.sampled_from(["1 m", "2 / s", "*"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["file", "law", "x"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.slow
@hypothesis.settings(max_examples=400)
@given(st.sampled_from(["atlantic-bigeye", "three-stage", "indian-ocean"]), st.data())
def test_any_value_for_any_key_is_taken_or_explained(tmp_path_factory, name, data):
    case = fe_fish.load(name)
    key = data.draw(st.sampled_from([path for path, _, _ in declared(type(case.settings))]))
    change = {key.replace("NAME", "purse_seine"): data.draw(VALUES)}
    assert_reads_back_or_is_explained(
        lambda: case.with_entries(change), tmp_path_factory.getbasetemp() / "changed.toml"
    )


def assert_reads_back_or_is_explained(make, path):
    try:
        case = make()
    except fe_fish.InputError as error:
        assert len(str(error)) > 15
    else:
        path.write_text(case.to_toml(), encoding="utf-8")
        assert fe_fish.load(path).settings.all_parameters() == case.settings.all_parameters()


def test_a_case_file_runs_no_code(tmp_path):
    with pytest.raises(fe_fish.InputError, match="not a unit"):
        fe_fish.load("box-basin", {"time.step": f"1 __import__('pathlib').Path('{tmp_path}/ran').touch()"})
    assert not (tmp_path / "ran").exists()


def test_keys_and_choices_may_be_in_any_letter_case(tmp_path):
    source = cases.locate("atlantic-bigeye")
    text = source.read_text().replace('model = "age-size"', 'Model = "Age-Size"').replace('"dome"', '"Dome"')
    (tmp_path / "case.toml").write_text(text.replace("[time]\nstart", "[TIME]\nStart"))
    assert fe_fish.load(tmp_path).settings == fe_fish.load(source).settings
    with pytest.raises(fe_fish.InputError, match="TIME: unknown key"):  # rather than lose one of the two tables
        fe_fish.load(tmp_path, {"time.months": 3})


@pytest.mark.parametrize(("title", "page"), [("Треска", "cp1251"), ("鰹の漁獲表", "cp932"), ("鲣鱼围网", "gbk")])
def test_a_case_in_a_code_page_is_read_with_its_key_and_asks_for_it_without(tmp_path, title, page):
    text = f'title = "{title}"\n' + cases.locate("three-stage").read_text().replace("\ntitle", "\n# title")
    (tmp_path / "case.toml").write_bytes(text.encode(page))
    try:
        said = fe_fish.run(fe_fish.load(tmp_path, folder=cases.locate("three-stage").parent)).summary["warnings"]
    except fe_fish.InputError as error:
        said = [str(error)]
    assert any('encoding = "' in sentence for sentence in said)
    (tmp_path / "case.toml").write_bytes(f'encoding = "{page}"\n{text}'.encode(page))
    stated = fe_fish.run(fe_fish.load(tmp_path, folder=cases.locate("three-stage").parent)).summary
    assert stated["title"] == title
    assert not any("UTF-8" in warning for warning in stated["warnings"])


@pytest.mark.parametrize("name", ["~nobody-here.nc", "~nobody-here*.nc"])
def test_a_tilde_that_names_no_home_is_part_of_a_files_name(tmp_path, name):
    (tmp_path / "~nobody-here.nc").touch()
    case = uniform_sea(tmp_path, {"forcing.temperature": {"file": name}})
    assert case.settings.files() == [tmp_path / "~nobody-here.nc"]


def test_a_folder_without_a_case_toml_is_refused_with_the_cases_that_it_holds(tmp_path):
    with pytest.raises(fe_fish.InputError, match=r"has no case\.toml\.$"):
        fe_fish.load(tmp_path)
    (tmp_path / "fitted.toml").touch()
    with pytest.raises(fe_fish.InputError, match=r"Did you mean .*/fitted\.toml\?"):
        fe_fish.load(tmp_path)
