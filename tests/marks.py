"""Cases of a parametrised test that `make test` leaves to `make test-slow`."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(values, *quick):
    return [value if value in quick else slow(value) for value in values]
