"""Fitting many years of maps into a few megabytes. `explorer.js` undoes the coding.

A value becomes a code of 16 bits, which counts steps of 1% in its logarithm. Each map is stored as its change since the
last, and that as its change from cell to cell. Those changes are small, so they compress well. Where that is not
enough, neighbouring cells and months are merged.
"""

import base64
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.report.explorer.variables import MapSeries

CODING = {"missing": 0, "zero": 1, "one": 2**15, "steps": 100, "bias": 128}  # `steps` of the code are a factor of e
_NEGLIGIBLE = 1e-6  # of a layer's largest value in the year


class Grain(NamedTuple):
    """How coarse a series is stored: the number of cells along each axis, and of months, that are merged into one."""

    cells: int
    months: int


_GRAINS = [Grain(1, 1), Grain(2, 1), Grain(2, 3), Grain(3, 3), *(Grain(cells, 12) for cells in (3, 5, 10, 20, 50))]


@dataclass(frozen=True)
class PackedSeries:
    """A series of maps in compressed form, with one layer for each fleet and size, in the order of the fleets."""

    grain: Grain
    layers: list[bytes]

    @property
    def size(self) -> int:
        """The bytes that all layers take."""
        return sum(map(len, self.layers))

    def as_text(self) -> list[str]:
        """Return each layer encoded as base64."""
        return [base64.b64encode(layer).decode() for layer in self.layers]


def packed(series: MapSeries, months: int, room: float) -> PackedSeries:
    """Compress a series of so many `months` at the finest grain that fits in `room` bytes, or else at the coarsest.

    A grain is the number of cells and of months that are merged into one. The coarsest may exceed `room`.
    """
    years = [slice(first, first + 12) for first in range(0, months, 12)]
    sample = series.read(slice(max(0, months - 12), months))
    for grain in _GRAINS:
        is_last = grain == _GRAINS[-1]
        compressed = _pack([sample], grain)
        if len(years) > 1 and (is_last or compressed.size * months / 12 <= room):
            compressed = _pack(map(series.read, years), grain)
        elif len(years) > 1:
            continue
        if compressed.size <= room:
            break
    return compressed


def _pack(years: Iterable[tuple[Array, Array | None]], grain: Grain) -> PackedSeries:
    """Merge, encode and compress a series at one grain. `years` yields the values and weights of each year in turn."""
    streams = []
    layers: list[bytearray] = []
    last = None
    for values, weights in years:
        merged = _merged(values, weights, grain)
        codes = _codes(merged.reshape(merged.shape[0] * merged.shape[1], merged.shape[2], -1))
        if last is None:
            streams = [zlib.compressobj(strategy=zlib.Z_RLE) for _ in codes]
            layers = [bytearray() for _ in codes]
            last = np.zeros_like(codes[:, :1])
        for layer, stream, changes in zip(layers, streams, _changes(codes, last), strict=True):
            layer += stream.compress(changes)
        last = codes[:, -1:]
    return PackedSeries(grain, [bytes(layer) + stream.flush() for layer, stream in zip(layers, streams, strict=True)])


def _merged(values: Array, weights: Array | None, grain: Grain) -> Array:
    """Merge values (fleet, size, month, *place) into the larger cells and longer spans of months of a grain.

    With `weights`, cells are averaged, and without them they are summed. Months are always averaged, and regions are
    never merged.
    """
    if grain == (1, 1):
        return values

    def summed(array: Array, axis: int, count: int) -> Array:
        """Sum each run of `count` neighbours along an axis."""
        return np.add.reduceat(array, np.arange(0, array.shape[axis], count), axis=axis, dtype=float)

    def in_cells(array: Array) -> Array:
        """Sum an array over the grain's cells, unless its places are regions."""
        return summed(summed(array, 3, grain.cells), 4, grain.cells) if array.ndim == 5 else array

    is_known = ~np.isnan(values)
    if weights is None:
        totals = in_cells(np.where(is_known, values, 0))
        counts = in_cells(is_known) > 0
    else:
        totals = in_cells(np.where(is_known, values * weights, 0))
        counts = in_cells(np.where(is_known, weights, 0))
    with np.errstate(invalid="ignore"):  # where nothing is known
        return summed(totals, 2, grain.months) / summed(counts, 2, grain.months)


def _codes(values: Array) -> Array:
    """Return the 16-bit code of each value (layer, time, place): its logarithm in steps of 1%, or zero or missing.

    NaN is missing. A value of up to a millionth of its layer's largest counts as zero, as does a negative one.
    """
    largest = np.fmax.reduce(values, axis=(1, 2), keepdims=True)
    is_shown = values > np.fmax(_NEGLIGIBLE * largest, 1e-100)
    codes = np.rint(CODING["steps"] * np.log(np.where(is_shown, values, 1))) + CODING["one"]
    return np.where(is_shown, codes, np.where(np.isnan(values), CODING["missing"], CODING["zero"])).astype(np.uint16)


def _changes(codes: Array, last: Array) -> Iterator[bytes]:
    """Yield the bytes of each layer of `codes` (layer, time, place), as differences in time and then in place.

    `last` (layer, 1, place) is the map before the first. Each map gives its low bytes and then its high bytes, and all
    differences wrap round at 2^16.
    """
    since_last = np.diff(codes, axis=1, prepend=last)
    changes = np.diff(since_last, axis=2, prepend=np.uint16(0)) + np.uint16(CODING["bias"])
    for layer in changes:
        yield np.stack([layer & 255, layer >> 8], axis=1).astype(np.uint8).tobytes()
