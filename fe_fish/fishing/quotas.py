"""Catches that fleets must take: each fleet's, and those of all fleets in a month side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.memo import Memo


@cache
def whole_sea(cells: int) -> sparse.csr_array:
    """Return the matrix (1, cell) of one zone with all cells. It is always the same object, which caches recognise."""
    return sparse.csr_array(np.ones((1, cells)))


@dataclass(frozen=True, eq=False)
class Quota:
    """The catch that one fleet must take in one month, and where it may take it."""

    zones: sparse.csr_array  # (zone, cell)
    catch: Array  # in each zone
    grounds: Array  # how effort is spread over the cells of a zone
    allowed: Array | float = 1.0  # the share of each cell that is open
    displaced: bool = False  # whether what is open must yield the whole catch
    unit: str = KG  # of the catch: KG or FISH


@dataclass(frozen=True, eq=False)
class QuotaFleets:
    """The fleets that have quotas in a month."""

    numbers: Array  # among all fleets
    in_kg: Array  # (fleet, 1, 1): whether the quota is a weight


@dataclass(frozen=True, eq=False)
class Quotas:
    """The quotas of some fleets. Arrays have a row for each of those, and zones are listed fleet after fleet.

    A zone is the set of cells that one catch is taken from, and a fleet's `grounds` weight the cells by how its effort
    is spread.
    """

    of_fleet: Mapping[str, Quota]
    fleets: QuotaFleets
    catch: Array  # (zone)
    grounds: Array  # (fleet, cell)
    zones: QuickMatrix  # (zone, fleet and cell)

    def over_zones(self, by_cell: Array) -> Array:
        """Return the sums (..., zone) of values (..., fleet, cell), weighted by the fleets' grounds.

        Each zone's sum is over its own fleet's values in its cells.
        """
        return self.zones.of((self.grounds * by_cell).reshape(*by_cell.shape[:-2], -1))

    def on_grounds(self, by_zone: Array) -> Array:
        """Return values (..., zone) spread over the cells as the grounds are, with the shape (..., fleet, cell).

        A cell gets the values of its fleet's zones that hold it, times its `grounds`. This is the transpose of
        `over_zones`.
        """
        return self.grounds * self.zones.transposed_of(by_zone).reshape(*by_zone.shape[:-1], *self.grounds.shape)


class QuotaStacker:
    """A function that converts the quotas of single fleets to one Quotas, and reuses the arrays that do not change.

    `fleets` has the number of each fleet, by its name.
    """

    def __init__(self, fleets: Mapping[str, int]) -> None:
        self._numbers = fleets
        self._fleets = cache(self._fleets_of)
        self._grounds = Memo(lambda *each: np.array(each))
        self._zones = Memo(_block_diagonal)

    def _fleets_of(self, names: tuple[str, ...], units: tuple[str, ...]) -> QuotaFleets:
        """Return the row numbers of some named fleets, and whether each one's quota, in these `units`, is a weight.

        A unit is KG or FISH.
        """
        return QuotaFleets(np.array([self._numbers[name] for name in names]), (np.array(units) == KG)[:, None, None])

    def __call__(self, quotas: Mapping[str, Quota]) -> Quotas:
        """Return the quotas of several fleets, given by name, as one set of arrays."""
        each = quotas.values()
        return Quotas(
            quotas,
            self._fleets(tuple(quotas), tuple(quota.unit for quota in each)),
            np.concatenate([quota.catch for quota in each]),
            self._grounds(*[quota.grounds for quota in each]),
            self._zones(*[quota.zones for quota in each]),
        )


def _block_diagonal(*blocks: sparse.csr_array) -> QuickMatrix:
    """Return the matrix that has these blocks on its diagonal."""
    return QuickMatrix(sparse.block_diag(blocks))
