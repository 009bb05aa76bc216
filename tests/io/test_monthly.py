"""Keeping monthly fields in memory and in a temporary file."""

import numpy as np
import pytest
from mpi4py import MPI

from fe_fish.case.months import Month
from fe_fish.io.grids import monthly


class ReadCountingField:
    reads = 0

    def key(self, month):
        return month

    def read(self, month):
        self.reads += 1
        return np.full((1, 100), float(month.index))


@pytest.mark.parametrize("in_memory", [1e9, 4000])
def test_a_fit_reads_each_month_once_however_many_there_are(monkeypatch, in_memory):
    monkeypatch.setattr(monthly, "_IN_MEMORY", in_memory)
    months, field = [Month(2000, 1) + n for n in range(40)], ReadCountingField()
    fields = monthly.MonthlyFields(MPI.COMM_SELF, {"f": field}, months, lambda rows: rows[:, :50], revisits=True)
    for month in [*months, *reversed(months), *months]:
        np.testing.assert_array_equal(fields.at(month)["f"], np.full((1, 50), month.index))
    assert field.reads == 40
