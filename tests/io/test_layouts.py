"""The publishers' layouts: on made-up rows, and on their own files where those are at hand."""

import numpy as np
import pandas as pd
import pytest

from fe_fish import InputError
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.foreign.layouts import EDGES
from tests.io.sample_tables import IATTC_BILLFISH, IATTC_LONGLINE, IATTC_SETS, ICCAT, IOTC_LONG, IOTC_WIDE, WCPFC_YEARLY

MARCH_2001, NAN = 12 * 2001 + 2, np.nan


@pytest.mark.parametrize(
    ("text", "kind", "keys", "unit", "values"),
    [
        (IATTC_SETS, "catch", {"species": "YFT", "sets": ["OBJ"]}, "kg", [7000]),
        (IATTC_SETS, "effort", {"sets": ["obj"]}, "", [2]),
        (IATTC_BILLFISH, "catch", {"species": "BUM"}, "fish", [3]),
        (IATTC_LONGLINE, "effort", {}, "", [50000, 40000, 100]),
        (IATTC_LONGLINE, "effort", {"columns": {"effort": "Hooks"}}, "", [50000, 40000, 100]),
        (IATTC_LONGLINE, "catch", {"species": "BET"}, "kg", [9000, 7000, NAN]),
        (IATTC_LONGLINE, "catch", {"species": "BETmt"}, "kg", [9000, 7000, 0]),
        (IATTC_LONGLINE, "catch", {"species": "BET", "unit": "fish"}, "fish", [200, 150, 5]),
        (WCPFC_YEARLY, "effort", {"columns": {"effort": "hhooks"}}, "", [1200]),
        (WCPFC_YEARLY, "effort", {"unit": "hooks"}, "", [120_000]),
        (WCPFC_YEARLY, "catch", {"species": "yft", "fleet": "AA"}, "kg", [24000]),
        (IOTC_WIDE, "catch", {"species": "YFT"}, "kg", [2000, 0, NAN]),
        (IOTC_WIDE, "catch", {"species": "YFT", "unit": "fish"}, "fish", [NAN, 0, 120]),
        (IOTC_LONG, "catch", {"unit": "t"}, "kg", [90000, NAN, 30000]),
        (IOTC_LONG, "catch", {"unit": "fish", "species": "SKJ"}, "fish", [NAN, 3000, 9000]),
        (ICCAT, "catch", {"species": "BFT"}, "kg", [700, NAN]),
        (ICCAT, "catch", {"species": "BFT", "unit": "nr"}, "fish", [10, 6]),
        (ICCAT, "effort", {"unit": "D.FISH"}, "", [3, 4]),
        (ICCAT, "effort", {"select": {"GearCode": "LL"}}, "", [900]),
    ],
)
def test_each_layout_gives_its_amounts_and_their_unit(fishery, text, kind, keys, unit, values):
    rows = fishery(text, kind, **keys)
    np.testing.assert_array_equal(rows["value"], values)
    assert rows.attrs["unit"] == unit
    assert len(rows) + sum(rows.attrs["passed_over"].values()) == text.count("\n") - 1


@pytest.mark.parametrize(
    ("text", "species", "expected"),
    [
        (IATTC_BILLFISH, "BUM", [[MARCH_2001, 1, -111, -110, 5, 6]]),
        (WCPFC_YEARLY, "YFT", [[24000, 12, 155, 160, 0, 5]]),
        (IOTC_LONG, "SKJ", [[24000, 1, 50, 55, -10, -5]] * 2 + [[24001, 2, 50, 55, -10, -5]]),
        (ICCAT, "BFT", [[12 * 1990 + 3, 3, -30, -20, -10, -5], [12 * 1990 + 6, 6, 8, 9, -1, 0]]),
    ],
)
def test_each_layout_gives_its_places_and_periods(fishery, text, species, expected):
    assert fishery(text, species=species)[["first", "months", *EDGES]].to_numpy().tolist() == expected


def test_a_commissions_table_of_lengths_is_read(fishery):
    text = "Year,Month,LatC5,LonC5,Species,FL,Fish\n2001,3,2.5,-92.5,BUM,200,4\n2001,3,2.5,-92.5,SWO,100,1\n"
    rows = fishery(text, "lengths", species="BUM", bin="5 cm", columns={"length": "FL", "count": "Fish"})
    assert rows[["west", "shortest", "longest", "value"]].to_numpy().tolist() == [[-95, 2, 2.05, 4]]


@pytest.mark.parametrize(
    ("text", "kind", "keys", "message"),
    [
        (IATTC_BILLFISH, "catch", {"species": "BUM", "unit": "t"}, "in 'fish', not in 't'"),
        (IATTC_BILLFISH, "catch", {"species": "BUM", "sets": ["OBJ"]}, "not give its catch by type of set"),
        (IATTC_SETS, "catch", {"species": "YFT", "sets": ["FAD"]}, "sets: no row has 'FAD'"),
        (IATTC_SETS, "catch", {"species": "YFT", "cell": "5 degree"}, "another size"),
        (IATTC_SETS, "catch", {"species": "YFT", "position": "south-west"}, "centres of cells"),
        (IATTC_SETS, "catch", {"species": "COD"}, "no catch of 'COD'. Choose from: SKJ, YFT"),
        (WCPFC_YEARLY, "catch", {"species": "YFT", "unit": "kg"}, "in 'fish', 't', not in 'kg'"),
        (WCPFC_YEARLY, "effort", {"unit": "days"}, "in '100 hooks', not in 'days'"),
        (IOTC_WIDE, "effort", {"sets": ["LS"]}, "not give its effort by type of set"),
        (ICCAT, "effort", {}, "effort in d.fish, no.hooks; choose"),
    ],
)
def test_what_a_layout_cannot_give_is_refused(fishery, text, kind, keys, message):
    with pytest.raises(InputError, match=message):
        fishery(text, kind, **keys)


IOTC_2023 = "IOTC-DATASETS-2023-04-24-CE-{}_1950-2021.csv".format


@pytest.mark.parametrize(
    ("name", "keys", "titles", "rows", "scale", "first"),
    [
        ("EF_RAW.csv", {}, "^EFFORT$", None, 1, (1996, 3, 1, 113, -26)),
        (IOTC_2023("Coastal"), {"species": "SKJ"}, "SKJ.MT", None, 1e3, (2017, 9, 1, 51, 0)),
        (IOTC_2023("Longline"), {"species": "SBF", "unit": "fish"}, "SBF.NO", None, 1, (1992, 2, 1, 140, -40)),
        (IOTC_2023("Surface"), {"species": "SKJ"}, "^SKJ", None, 1e3, (1996, 9, 1, 43, 0)),
        ("PublicLLTunaBillfishMt.csv", {"species": "BET", "unit": "fish"}, "BETn", None, 1, (1954, 10, 1, -145, 5)),
        ("PublicPSBillfishSetType.csv", {}, "NumSets", None, 1, (1993, 1, 1, -86, -15)),
        ("PublicPSTunaFlag.csv", {"species": "YFT"}, "YFT", None, 1e3, (1958, 12, 1, -115, 18)),
        ("PublicPSTunaSetType.csv", {"species": "YFT", "sets": ["NOA"]}, "YFT", "SetType == 'NOA'", 1e3, None),
        ("WCPFC_L_PUBLIC_BY_FLAG_MON.csv", {"species": "YFT"}, "yft_c", None, 1e3, (1950, 6, 1, 140, 5)),
        ("WCPFC_L_PUBLIC_BY_YY_MM_FLAG.csv", {}, "HHOOKS", None, 1, (1950, 6, 1, 140, 5)),
        ("WCPFC_L_YR.csv.gz", {"species": "BET", "fleet": "KR"}, "bet_c", "flag_id == 'KR'", 1e3, None),
        ("WCPFC_L_YR.csv.gz", {}, "hhooks", None, 1, (1950, 1, 12, 130, 0)),
        ("WCPFC_S_PUBLIC_BY_YR_MON.csv", {"species": "SKJ"}, "^skj", None, 1e3, (1967, 12, 1, 135, 0)),
        ("t2ce_bySchool.csv", {"species": "SKJ"}, "^SKJ", None, 1, (1991, 1, 1, 3, 1)),
        ("t2ce_noSchool.csv", {"species": "BFT"}, "BFT", "CatchUnit == 'kg'", 1, (1950, 1, 12, -6, 36)),
        ("t2ce_noSchool.csv", {"unit": "NO.TRAPS"}, "Eff1$", "CatchUnit == 'kg' and GearCode == 'TRAP'", 1, None),
    ],
)
def test_the_publishers_own_files_give_the_totals_that_pandas_finds(
    real_data, fishery, name, keys, titles, rows, scale, first
):
    path = real_data(f"published/{name}")
    found, plain = fishery(path, "catch" if "species" in keys else "effort", **keys), pd.read_csv(path)
    chosen = plain.query(rows) if rows else plain
    assert found["value"].sum() == pytest.approx(scale * np.nansum(chosen.filter(regex=titles)))
    assert len(found) + sum(found.attrs["passed_over"].values()) == len(plain)
    if first:
        year, month, *rest = first
        assert found[["first", "months", "west", "south"]].iloc[0].tolist() == [12 * year + month - 1, *rest]
    if name.startswith("WCPFC"):
        assert found["withheld"].sum() == (chosen.filter(regex="(?i)^(hhooks|days)$") == 0).to_numpy().sum()


def test_the_wcpfcs_rows_of_negative_effort_are_counted(tmp_path):
    (tmp_path / "a.csv").write_text("yy,mm,lat5,lon5,days,skj_c_una\n2013,1,05N,125E,-15,9\n2013,1,05N,130E,4,9\n")
    rows = read_fishery(FisheryTable(file=tmp_path / "a.csv"), "effort", "seine", [])
    assert rows["value"].tolist() == [4]
    assert rows.attrs["passed_over"]["with_negative_effort"] == 1
