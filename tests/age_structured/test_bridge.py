"""Whole models of Stock Synthesis: what is carried over, what is refused, and that program's own answers."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies

import fe_fish
from benchmarks.stock_synthesis import compared

OTHERS = "Simple_with_Discard", "skj-io", "hke-p", "bass-north", "alb-io", "alb-natl", "two_morph_seas_areas", "bet-io"
FILES = "starter.ss", "data.ss", "control.ss", "forecast.ss"


@pytest.fixture
def simple(real_data, tmp_path):
    """A folder with a copy of NOAA's test model `Simple`."""
    for name in FILES:
        shutil.copyfile(real_data(f"stock-synthesis/Simple/{name}"), tmp_path / name)
    return tmp_path


def edit(path, label, change):
    """Apply `change` to the words of the first line of values that has this label, and return the line's number."""
    lines = path.read_text().splitlines()
    number = next(n for n, line in enumerate(lines) if label in line and not line.startswith("#"))
    lines[number] = " ".join(change(lines[number].split()))
    path.write_text("\n".join(lines))
    return number + 1


@pytest.mark.slow
def test_the_case_frees_the_same_parameters_and_has_the_same_b0(simple, real_data, command):
    command("convert", simple / "starter.ss", simple / "case")
    case = fe_fish.load(simple / "case/case.toml")
    answer = real_data("stock-synthesis/Simple/answer/ss_summary.sso").read_text()
    theirs = re.findall(r"^(\S+) (\S+) \S+ Act", answer, re.MULTILINE)
    assert len(case.settings.estimate.parameters) == 1 + sum(
        "RecrDev" not in name for name, _ in theirs if "Fore" not in name
    )
    assert "GUESS" not in (simple / "case/case.toml").read_text()
    # This control file starts from an earlier fit, whose B0 is within a thousandth of the answer's.
    b0 = float(re.search(r"^SSB_Virgin (\S+)", answer, re.MULTILINE)[1])
    assert fe_fish.run(case).summary["reference_points"]["b0_t"] == pytest.approx(b0, rel=1e-3)


@pytest.mark.parametrize(
    ("label", "value", "name"),
    [("hermaphroditism option", "1", "hermaphroditism"), ("F_Method", "1", "Pope"), ("N_platoons", "3", "platoons")],
)
def test_an_option_that_would_change_the_answer_is_refused_by_name(simple, label, value, name):
    line = edit(simple / "control.ss", label, lambda words: [value, *words[1:]])
    with pytest.raises(fe_fish.InputError, match=rf"control\.ss, line {line}\b.*{name}"):
        fe_fish.from_stock_synthesis(simple / "starter.ss", simple / "case")
    assert not (simple / "case/case.toml").exists()


def damage(simple, real_data, name, share, word):
    """Cut a file short at a share of its values, or put a `word` there. Assert that any refusal gives file and line."""
    for each in FILES:
        shutil.copyfile(real_data(f"stock-synthesis/Simple/{each}"), simple / each)
    lines = [line.partition("#")[0].split() for line in (simple / name).read_text().splitlines()]
    filled = np.flatnonzero(list(map(len, lines)))
    number, place = divmod(share * len(filled), 1)
    words = lines[filled[int(number)]]
    words[int(place * len(words))] = word or ""
    (simple / name).write_text("\n".join(map(" ".join, lines if word else lines[: filled[int(number)]])))
    try:
        fe_fish.from_stock_synthesis(simple / "starter.ss", simple / "case", force=True)
    except fe_fish.InputError as error:
        assert re.search(r"\.ss, line \d+", str(error)), error
    else:
        assert word or name in ("starter.ss", "forecast.ss"), "only the unread ends of these two may be cut off"
        fe_fish.load(simple / "case/case.toml")


DAMAGE = {
    "name": strategies.sampled_from(FILES),
    "share": strategies.integers(0, 9799).map(lambda n: n / 1e4),
    "word": strategies.sampled_from([None, "x", "-7", "0", "2", "0.5", "1e9", "nan", "3 3"]),
}


@pytest.mark.slow
@settings(max_examples=15, suppress_health_check=list(HealthCheck))
@given(**DAMAGE)
def test_a_damaged_model_is_converted_or_refused_with_its_file_and_line(simple, real_data, name, share, word):
    damage(simple, real_data, name, share, word)


@pytest.mark.long
@pytest.mark.timeout(1200)
@settings(max_examples=600, suppress_health_check=list(HealthCheck))
@given(**DAMAGE)
def test_many_damaged_models_are_converted_or_refused_with_file_and_line(simple, real_data, name, share, word):
    damage(simple, real_data, name, share, word)


@pytest.mark.long
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("name", ["Simple", *OTHERS])
def test_a_fit_from_the_starting_values_gives_the_programs_answer(real_data, name):
    found = compared(real_data(f"stock-synthesis/{name}/starter.ss").parent)
    assert max(abs(found[key]) for key in ("B0", "MSY", "SSB")) < 0.05
    assert abs(found["final SSB/B0"]) < 0.03
