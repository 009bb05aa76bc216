"""Otolith readings from plain tables and from DATRAS downloads."""

import numpy as np
import pytest

import fe_fish
from fe_fish.case.tables import OtolithTable
from fe_fish.errors import collecting_warnings
from fe_fish.io.fishery.otoliths import read_otoliths

AGES = "RecordType,Quarter,HaulNo,Year,SpecCode,LngtCode,LngtClass,PlusGr,AgeRings,CANoAtLngt,ValidAphiaID\n"
HAULS = "RecordType,Quarter,HaulNo,Year,Month,Day\n" + "".join(f"HH,1,{n},2009,2,{n % 28 + 1}\n" for n in range(70))
LENGTHS = "RecordType,Quarter,HaulNo,Year,SpecCode,LngtCode,LngtClass,HLNoAtLngt\nHL,1,9,2009,126436,1,40,12\n"
COD = "CA,1,9,2009,126436,1,40,-9,3,2,126436\nCA,1,99,2009,164712,.,550,-9,4,3,126436\n"
SAMPLES = "1,.,200,1,30\n1,.,200,2,1\n1,.,350,1,1\n1,.,350,2,30\n1,.,480,2,2\n1,.,480,3,20\n"


def read(tmp_path, text, **keys):
    (tmp_path / "t.csv").write_text(text)
    with collecting_warnings() as warnings:
        return read_otoliths(OtolithTable(file=tmp_path / "t.csv", **keys)), " ".join(warnings)


def likelihood(tmp_path, text, **keys):
    (tmp_path / "t.csv").write_text(text)
    entries = {"otoliths": {"file": str(tmp_path / "t.csv")} | keys, "resolution": {"cells": 200, "steps": 50}}
    (tmp_path / "case.toml").write_text('model = "cohort"')
    case = fe_fish.load(tmp_path, entries)
    return fe_fish.run(case).summary["negative_log_likelihood"]


@pytest.mark.parametrize("order", [(HAULS, LENGTHS, AGES + COD), (AGES + COD, HAULS, LENGTHS)])
def test_a_whole_download_gives_its_age_records_with_the_dates_of_their_hauls(tmp_path, order):
    rows, warnings = read(tmp_path, "".join(order))
    expected = [[(31 + 9.5) / 365.25, 40, 3, 2], [0.125, 55, 4, 3]]
    np.testing.assert_allclose(rows[["date", "length", "rings", "value"]], expected)
    assert "1 age records have no dated haul" in warnings


@pytest.mark.parametrize("species", ["126436", 164712])
def test_either_code_of_a_species_finds_all_its_fish(tmp_path, species):
    rows = read(tmp_path, AGES + COD + "CA,1,9,2009,126437,1,30,-9,3,7,126437\n", species=species)[0]
    assert (rows["value"].sum(), rows.attrs["passed_over"]) == (5, {"of_other_species": 1})


def test_old_and_new_datras_titles_give_the_same_likelihood(tmp_path):
    old = likelihood(tmp_path, "Quarter,LngtCode,LngtClass,Age,CANoAtLngt\n" + SAMPLES)
    new = "Quarter,LengthCode,LengthClass,IndividualAge,NumberAtLength\n" + SAMPLES
    advised = {"columns": {"length": "LengthClass", "rings": "IndividualAge"}, "unit": "mm"}
    assert likelihood(tmp_path, new) == likelihood(tmp_path, new, **advised) == old == pytest.approx(72.03, abs=0.01)


def test_counts_under_an_unknown_title_are_warned_of(tmp_path):
    assert "'NumFish' holds" in read(tmp_path, "Quarter,LngtCode,LngtClass,Age,NumFish\n" + SAMPLES)[1]


def test_a_plus_group_has_the_chance_of_that_many_rings_or_more(tmp_path):
    def chance(rings, mark):
        anchor = "CA,1,9,2009,1,1,130,-9,9,1e-9,1\n"  # which fixes the oldest age
        return np.exp(-likelihood(tmp_path, f"{AGES}{anchor}CA,1,9,2009,1,1,100,{mark},{rings},1,1\n"))

    assert chance(6, "+") == pytest.approx(chance(6, -9) + chance(7, "+"), rel=1e-3)
    assert chance(6, "+") > 1.1 * chance(6, -9)


def test_classes_wider_than_the_bin_are_counted(tmp_path):
    rows = read(tmp_path, AGES + COD + "CA,1,9,2009,126436,5,40,-9,3,2,126436\n")[0]
    assert rows.attrs["passed_over"] == {"in_classes_wider_than_the_bin": 1}


def test_real_zipped_datras_downloads_are_read(real_data):
    with collecting_warnings():
        cod = read_otoliths(OtolithTable(file=real_data("published/BITS_2009.zip"), species="126436"))
        older = read_otoliths(OtolithTable(file=real_data("published/Exchange3.zip"), species="164712"))
    assert (len(cod), cod["rings"].notna().sum(), len(older)) == (11_345, 9_110, 1_469)
    assert cod["date"].nunique() > 20  # those of the hauls, not of two quarters
