"""Telling sea from land in a mask variable, according to its attributes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError

_LAND = re.compile(r"land|lake|river|ground|continent|inland|shelf_ice|ice_shelf")
_SEA = re.compile(r"sea|ocean|water|wet|marine")
# Words such as "1 = land", "land: 1" or "1 over land" in a description.
_SAYS_ONE_IS_LAND = re.compile(r"\b1(\.0?)? ?(=|:|-|is|for|over|on)? ?\(?land|\bland(?: points?)? ?(=|:|is) ?1\b")
_SAYS_ZERO_IS_LAND = re.compile(r"\b0(\.0?)? ?(=|:|-|is|for|over|on)? ?\(?land|\bland(?: points?)? ?(=|:|is) ?0\b")


def sea_of(values: Array, labels: Mapping[str, Any], sea: Sequence[float] | None = None) -> Array:
    """Return where a mask has sea, as booleans in the shape of its `values`. `labels` are the variable's attributes.

    The values in `sea` overrule the labels. Without either, all but zero and missing are sea. Raises InputError if the
    mask has none of the values in `sea`. A mask that gives the fraction of sea or of land is split at one half.
    """
    if sea:
        if not np.isin(values, sea).any():
            raise InputError(f"sea: the mask has none of these values in the domain, only {np.unique(values)[:12]}")
        return np.isin(values, sea)
    if "flag_meanings" in labels and (flagged_sea := _sea_from_flags(values, labels)) is not None:
        return flagged_sea
    standard_name = str(labels.get("standard_name", ""))
    whole = 100.0 if str(labels.get("units", "")).strip() in ("%", "percent") else 1.0
    described = " ".join(str(labels.get(name, "")) for name in ("long_name", "comment", "description")).lower()
    says_land = _SAYS_ONE_IS_LAND.search(described) and not _SAYS_ZERO_IS_LAND.search(described)
    if standard_name in ("land_binary_mask", "land_area_fraction") or says_land or labels.get("option_1") == "land":
        missing = whole if (values == 0).any() else 0.0  # a mask without zeros leaves its sea missing
        return np.nan_to_num(values, nan=missing) < whole / 2
    if standard_name in ("sea_binary_mask", "sea_area_fraction"):
        return np.nan_to_num(values) >= whole / 2
    return np.nan_to_num(values) != 0


def _sea_from_flags(values: Array, labels: Mapping[str, Any]) -> Array | None:
    """Return booleans for the sea in a mask's `values`, by the CF flag values or bit masks in its attributes `labels`.

    The result is None if the flags' meanings name neither land nor sea. Missing values are not sea. Raises InputError
    if the flags and their meanings differ in number.
    """
    meanings = str(labels["flag_meanings"]).lower().split()
    are_bits = "flag_values" not in labels
    flags = labels.get("flag_masks" if are_bits else "flag_values", ())
    codes = np.array(re.findall(r"-?\d+", flags) if isinstance(flags, str) else flags, int).ravel()
    if len(codes) != len(meanings):
        raise InputError("its flag_meanings do not match its flags; say which values are sea with sea = [...]")
    integers = np.nan_to_num(values).astype(int)
    land = list[Array]()
    sea = list[Array]()
    for code, meaning in zip(codes, meanings, strict=True):
        has_flag = (integers & code != 0) if are_bits else integers == code
        is_negated = bool(re.match(r"no[tn]?_", meaning))
        if _LAND.search(meaning):
            (sea if is_negated else land).append(has_flag)
        elif _SEA.search(meaning):
            (land if is_negated else sea).append(has_flag)
    if not (land or sea):
        return None
    not_land = np.isfinite(values) & ~np.any(land, axis=0)
    return not_land & np.any(sea, axis=0) if sea else not_land
